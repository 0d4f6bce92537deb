"""A Kaldi data directory: wav.scp, and optionally utt2spk, utt2label and utt2sound."""

from collections.abc import Iterator
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.corpora.reading import Reading
from manifests.labels import resolve_labels
from manifests.recording import Recording, sound_name
from manifests.text import decode, read_bytes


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


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    if (path / "segments").is_file():
        raise UserError(f"{path} has a segments file, which respira does not read. Cut the audio and list the pieces.")
    labels_file = path / f"utt2{reading.data.label or 'label'}"
    if reading.data.label and not labels_file.is_file():
        raise UserError(f"{labels_file} does not exist. Write it, or leave data.label unset to use utt2label.")
    files, speakers, sounds = (_mapping(path / name, reading) for name in ("wav.scp", "utt2spk", "utt2sound"))
    words = _mapping(labels_file, reading) if reading.labels else {}
    texts, lines = [word for word, _ in words.values()], [line for _, line in words.values()]
    values = resolve_labels(
        texts, lambda i: f"{labels_file}, row {lines[i]}", reading.data.positive, reading.data.negative
    )
    labels = dict(zip(words, values, strict=True))
    for utterance, (name, line) in files.items():
        if name.endswith("|") or name.startswith("|"):
            raise UserError(
                f"{path / 'wav.scp'}, row {line}: this is a command, and respira never runs one. "
                "Give the path of the audio file; any common format is read."
            )
        if speakers and utterance not in speakers:
            raise UserError(f"{path / 'utt2spk'} lacks '{utterance}' (wav.scp, row {line}). Add its speaker.")
        # Kaldi's paths are relative to the recipe, which is usually two folders up.
        candidates = [base / name.replace("\\", "/") for base in (path, Path.cwd(), path.parent, path.parent.parent)]
        file = next((candidate for candidate in candidates if candidate.is_file()), candidates[0])
        subject, sound = speakers.get(utterance, (utterance,))[0], sound_name(sounds.get(utterance, ("",))[0])
        yield Recording(subject, sound, str(file), labels.get(utterance), is_person=bool(speakers))
