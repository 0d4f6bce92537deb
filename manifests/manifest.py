"""The manifest file: a line with its version, then a line of JSON for each clip or recording."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from audio_frontend.files import atomic
from manifests.clip import Clip
from manifests.recording import Recording

FORMAT_VERSION = 4
NO_AUDIO = {"group": "", "clip": "", "samples": 0, "checksum": 0}
Row = dict[str, Any]


def write_manifest(path: Path, clips: Iterable[Clip]) -> Path:
    """A case's marks are written with the first of its clips alone, since a night has thousands of each."""
    rows, marked = [], set()
    for clip in clips:
        audio = {"group": clip.case.group, "clip": clip.id, "samples": clip.samples, "checksum": clip.checksum}
        rows.append(_row((clip.with_case(marks=None) if clip.case.id in marked else clip).as_recording(), audio))
        if clip.case.marks is not None:
            marked.add(clip.case.id)
    return _write(path, rows)


def read_manifest(path: Path) -> list[Clip]:
    clips = [Clip.of(recording, **audio) for recording, audio in _read(path)]
    marks = {clip.case.id: clip.case.marks for clip in clips if clip.case.marks is not None}
    return [clip.with_case(marks=marks[clip.case.id]) if clip.case.id in marks else clip for clip in clips]


def write_recordings(path: Path, recordings: Iterable[Recording]) -> Path:
    """A manifest of recordings as they were listed, whether or not their audio is usable."""
    return _write(path, [_row(recording, NO_AUDIO) for recording in recordings])


def read_recordings(path: Path) -> list[Recording]:
    return [recording for recording, _ in _read(path)]


def _row(recording: Recording, audio: Row) -> Row:
    row = {name: getattr(recording, name) for name in Recording.__slots__} | audio
    if (marks := row.pop("marks")) is not None:
        row["marks"] = [[mark.start, mark.end, mark.label] for mark in marks]
    return row


def _write(path: Path, rows: list[Row]) -> Path:
    with atomic(path) as temporary, temporary.open("w") as file:
        file.writelines(json.dumps(row) + "\n" for row in [{"format_version": FORMAT_VERSION}, *rows])
    return path


def _read(path: Path) -> Iterable[tuple[Recording, Row]]:
    with path.open() as file:
        if json.loads(next(file))["format_version"] > FORMAT_VERSION:
            raise UserError(f"{path} was written by a newer respira. Upgrade respira to read it.")
        for line in file:
            row = json.loads(line)
            audio = {name: row.pop(name) for name in NO_AUDIO}
            if "marks" in row:
                row["marks"] = tuple(Event(*mark) for mark in row["marks"])
            if isinstance(row["label"], list):
                row["label"] = tuple(tuple(part) if isinstance(part, list) else part for part in row["label"])
            yield Recording(**row), audio
