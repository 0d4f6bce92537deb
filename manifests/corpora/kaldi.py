"""A Kaldi data directory: wav.scp, and optionally segments, utt2spk, utt2label and utt2sound."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.corpora.reading import LABEL_SETTINGS, ROW, Reading
from manifests.corpora.table.files import locate_files
from manifests.recording import Label, Recording, sound_name
from manifests.text import decode, read_bytes
from manifests.values import parse_number

log = logging.getLogger("respira")
TO_THE_END = -1
SETTINGS = LABEL_SETTINGS | {"audio", "encoding"}


@dataclass(frozen=True)
class Utterance:
    """`recording` is its id in wav.scp."""

    recording: str
    start: float | None = None
    end: float | None = None


def detect(path: Path) -> bool:
    return (path / "wav.scp").is_file()


def _mapping(path: Path, reading: Reading) -> dict[str, tuple[str, int]]:
    """Each line's first word, to the rest of the line and its number."""
    entries: dict[str, tuple[str, int]] = {}
    text = decode(read_bytes(path, reading.limits), path, reading.data.encoding) if path.is_file() else ""
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.split(maxsplit=1):
            if words[0] in entries:
                raise UserError(f"{path}, row {number}: '{words[0]}' is listed twice. Keep one line.")
            if len(entries) >= reading.limits.table_rows:
                raise UserError(f"{path} has over {len(entries)} rows. If that is right, raise limits.table_rows.")
            entries[words[0]] = ("".join(words[1:]).strip(), number)
    return entries


def _files(path: Path, reading: Reading) -> dict[str, Path]:
    names = {}
    for recording, (name, line) in _mapping(path / "wav.scp", reading).items():
        if name.endswith("|") or name.startswith("|"):
            raise UserError(
                f"{path / 'wav.scp'}, row {line}: this is a command, and respira never runs one. "
                "Give the path of the audio file; any common format is read."
            )
        names[recording] = name.replace("\\", "/")
    if reading.data.audio:
        located = locate_files(path / "wav.scp", names.values(), reading)
        return {recording: Path(located[name]) for recording, name in names.items()}
    # Kaldi's paths are relative to the recipe, which is usually two folders up. One folder serves them all, so that a
    # missing file is not replaced by its namesake in another.
    bases = [path, Path.cwd(), path.parent, path.parent.parent]
    base = max(bases, key=lambda base: sum((base / name).is_file() for name in names.values()))
    reading.note("files", "by their path in wav.scp", detail=f"from {base}")
    return {recording: (base / name).absolute() for recording, name in names.items()}


def _segments(path: Path, files: dict[str, Path], reading: Reading) -> dict[str, Utterance]:
    utterances = {}
    for name, (rest, line) in _mapping(path, reading).items():
        recording, *times = [*rest.split(), "", "", ""][:3]
        start, end = map(parse_number, times)
        if start is None or end is None or not (0 <= start < end or (start >= 0 and end == TO_THE_END)):
            raise UserError(f"{path}, row {line}: write '<utterance> <recording> <start> <end>', in seconds.")
        if recording not in files:
            raise UserError(f"{path}, row {line}: wav.scp lacks '{recording}'. Add it, or remove the row.")
        utterances[name] = Utterance(recording, start, None if end == TO_THE_END else end)
    if unused := files.keys() - {utterance.recording for utterance in utterances.values()}:
        log.warning(f"{path}: {len(unused)} recordings of wav.scp have no segment, such as '{min(unused)}'.")
    return utterances


def _labels(path: Path, reading: Reading) -> dict[str, Label | None]:
    data, file = reading.data, path / f"utt2{reading.data.label or 'label'}"
    if data.label and not file.is_file():
        raise UserError(f"{file} does not exist. Write it, or leave data.label unset to use utt2label.")
    words = _mapping(file, reading) if reading.labels else {}
    texts, lines = [word for word, _ in words.values()], [line for _, line in words.values()]
    values = reading.parse_labels(texts, lambda i: f"{file}, row {lines[i]}")
    if words:
        reading.note("label", file.name, "data.label" if data.label else "")
    return dict(zip(words, values, strict=True))


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    """A segment is a case, unless `data.case=subject`. Without segments the speaker is, unless `data.case=row`."""
    files, labels = _files(path, reading), _labels(path, reading)
    speakers, sounds = _mapping(path / "utt2spk", reading), _mapping(path / "utt2sound", reading)
    has_segments = (path / "segments").is_file()
    utterances = _segments(path / "segments", files, reading) if has_segments else {n: Utterance(n) for n in files}
    is_case = reading.data.case == ROW or (has_segments and reading.data.case != "subject")
    if unused := labels.keys() - utterances.keys():
        log.warning(f"{path}: {len(unused)} labels belong to no utterance, such as that of '{min(unused)}'.")
    for role, file, is_there in (("subject", "utt2spk", speakers), ("sound", "utt2sound", sounds)):
        if is_there:
            reading.note(role, file)
    if has_segments:
        reading.note("time", "seconds", "as in every segments file")
    for name, utterance in utterances.items():
        if speakers and name not in speakers:
            raise UserError(f"{path / 'utt2spk'} lacks '{name}'. Add its speaker.")
        yield Recording(
            subject=speakers[name][0] if speakers else utterance.recording,
            sound=sound_name(sounds[name][0]) if name in sounds else reading.unnamed_sound,
            path=str(files[utterance.recording]),
            label=labels.get(name),
            is_person=bool(speakers),
            case=name if is_case else "",
            start=utterance.start,
            end=utterance.end,
        )
