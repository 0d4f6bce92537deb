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

FORMAT_VERSION = 3
"""Version 2 added cases, spans and a third class, and version 3 labels that are no classes, and marks."""
FIELDS_OF_VERSION_2 = ("case", "start", "end")
NO_AUDIO = {"group": "", "clip": "", "samples": 0, "checksum": 0}
Row = dict[str, Any]


def write_manifest(path: Path, clips: Iterable[Clip]) -> Path:
    """A case's marks are written with the first of its clips alone, since a night has thousands of each."""
    rows, marked = [], set()
    for clip in clips:
        audio = {"group": clip.case.group, "clip": clip.id, "samples": clip.samples, "checksum": clip.checksum}
        row = _row(clip.as_recording(), audio)
        if clip.case.id in marked:
            del row["marks"]
        elif "marks" in row:
            marked.add(clip.case.id)
        rows.append(row)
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
    listed = {name: getattr(recording, name) for name in Recording.__slots__}
    last = {name: listed.pop(name) for name in FIELDS_OF_VERSION_2}
    if (marks := listed.pop("marks")) is not None:
        last["marks"] = marks
    return listed | audio | last


def _lowest_version(row: Row) -> int:
    if not isinstance(row["label"], int | None) or "marks" in row:
        return 3
    is_span = row["start"] is not None or row["end"] is not None
    return 2 if row["case"] or is_span or (row["label"] or 0) > 1 else 1


def _write(path: Path, rows: list[Row]) -> Path:
    """Later stages are keyed by these bytes, so the lowest version that can hold the rows is written."""
    version = max(map(_lowest_version, rows), default=1)
    left_out = FIELDS_OF_VERSION_2 if version == 1 else ()
    with atomic(path) as temporary, temporary.open("w") as file:
        print(json.dumps({"format_version": version}), file=file)
        for row in rows:
            if "marks" in row:
                row["marks"] = [[mark.start, mark.end, mark.label] for mark in row["marks"]]
            print(json.dumps({name: value for name, value in row.items() if name not in left_out}), file=file)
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
            yield Recording(**row), audio
