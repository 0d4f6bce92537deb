"""A Kaldi data directory as a table: wav.scp, and optionally segments, utt2spk, utt2label and utt2sound."""

import logging
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.corpora.reading import LABEL_SETTINGS, NO_COLUMN, ROW, Reading
from manifests.corpora.table.columns import CASE_ID, FILE_ID
from manifests.corpora.table.rows import recordings_of
from manifests.recording import Recording
from manifests.tables import Table
from manifests.text import decode, read_bytes
from manifests.values import parse_number

log = logging.getLogger("respira")
TO_THE_END = -1
SETTINGS = LABEL_SETTINGS | {"audio", "encoding", "subject"}


def detect(path: Path) -> bool:
    return (path / "wav.scp").is_file()


def read(path: Path, reading: Reading) -> list[Recording]:
    """A segment is a case, unless `data.case=subject`. Without segments the speaker is, unless `data.case=row`."""
    data, files = reading.data, _files(path, reading)
    has_segments = (path / "segments").is_file()
    utterances = _segments(path / "segments", files, reading) if has_segments else {name: [name] for name in files}
    is_case = data.case == ROW or (has_segments and data.case != "subject")
    rows = [[name * is_case, file, files[file], *times] for name, (file, *times) in utterances.items()]
    columns = [CASE_ID, FILE_ID, "path", *["start", "end"] * has_segments]
    table = Table.of_rows(path, rows, [f"'{name}'" for name in utterances], columns)
    label = data.label or "label"
    if data.label not in (None, NO_COLUMN) and not (path / f"utt2{label}").is_file():
        raise UserError(f"{path} has no utt2{label}. Write it, or leave data.label unset to use utt2label.")
    for column, name in {
        "subject": "spk",
        "sound": "sound",
        **({label.lower(): label} if reading.labels else {}),
    }.items():
        cells = _mapping(path / f"utt2{name}", reading)
        if unused := cells.keys() - utterances.keys():
            log.warning(f"{path / f'utt2{name}'}: {len(unused)} lines belong to no utterance, such as '{min(unused)}'.")
        if any(key != cell for key, cell in cells.items()):  # where speakers are unknown, Kaldi repeats the utterance
            blank = (reading.unnamed_sound or "audio") * (column == "sound")
            table = table.assign({column: [cells.get(utterance, blank) for utterance in utterances]})
    return recordings_of(table, reading.implying(start="start", time_unit="seconds") if has_segments else reading)


def _mapping(path: Path, reading: Reading) -> dict[str, str]:
    """Each line's first word, to the rest of the line."""
    entries: dict[str, str] = {}
    text = decode(read_bytes(path, reading.limits), path, reading.data.encoding) if path.is_file() else ""
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.split(maxsplit=1):
            if words[0] in entries:
                raise UserError(f"{path}, row {number}: '{words[0]}' is listed twice. Keep one line.")
            if len(entries) >= reading.limits.table_rows:
                raise UserError(f"{path} has over {len(entries)} rows. If that is right, raise limits.table_rows.")
            entries[words[0]] = "".join(words[1:]).strip()
    return entries


def _files(path: Path, reading: Reading) -> dict[str, str]:
    names = {key: name.replace("\\", "/") for key, name in _mapping(path / "wav.scp", reading).items()}
    for recording in (key for key, name in names.items() if name.endswith("|") or name.startswith("|")):
        raise UserError(
            f"{path / 'wav.scp'}: '{recording}' is a command, and respira never runs one. "
            "Give the path of the audio file; any common format is read."
        )
    if reading.data.audio:
        return names
    # Kaldi's paths are relative to the recipe, which is usually two folders up. One folder serves them all, so that a
    # missing file is not replaced by its namesake in another.
    bases = [path, Path.cwd(), path.parent, path.parent.parent]
    base = max(bases, key=lambda base: sum((base / name).is_file() for name in names.values()))
    return {recording: str((base / name).absolute()) for recording, name in names.items()}


def _segments(path: Path, files: dict[str, str], reading: Reading) -> dict[str, list[str]]:
    """Each utterance's recording, start and end."""
    segments = {name: rest.split()[:3] for name, rest in _mapping(path, reading).items()}
    for name, cells in segments.items():
        if len(cells) < 3 or cells[0] not in files:
            raise UserError(f"{path}: write '{name} <recording> <start> <end>', with a recording that wav.scp has.")
        if parse_number(cells[2]) == TO_THE_END:
            cells[2] = ""
    if unused := files.keys() - {recording for recording, *_ in segments.values()}:
        log.warning(f"{path}: {len(unused)} recordings of wav.scp have no segment, such as '{min(unused)}'.")
    return segments
