"""Read a corpus for the target `events`: from label files, from a table with a row for each mark, or its own way."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from manifests.corpora import marked, table
from manifests.corpora.marks import Listed, with_marks
from manifests.corpora.reading import EVENTS, Reading
from manifests.labels import label_key
from manifests.recording import Recording
from manifests.tables.cells import column_key
from manifests.values import is_missing


def read_events(path: Path, reader: ModuleType, reading: Reading) -> list[Recording]:
    """A corpus with marks of its own gives them as `read_events(path, reading)`."""
    if (reading.data.task or EVENTS).casefold() != EVENTS:
        raise UserError(f"data.task={reading.data.task} gives no timed events. Remove it, or use another recipe.")
    if reading.data.annotations:
        files = list(reader.read(path, marked.without_labels(reading)))
        marks = marked.annotations_of(path, files, reading).marks
        listed: list[Listed] = []
        for file in {recording.path: recording for recording in files}.values():
            events = [Event(mark.start, mark.end, mark.label) for mark in marks.get(file.path, [])]
            listed.append((file, events if file.path in marks else None))
        return with_marks(listed, reading)
    if hasattr(reader, "read_events"):
        return reader.read_events(path, reading)
    if reader is not table:
        raise UserError(
            f"{path} has no timed marks, which data.target=events needs. Give a table with path, start, end and "
            "label, or name a folder of label files with data.annotations."
        )
    rows = list(table.read(path, marked.without_labels(reading)))
    return with_marks(_files_of(rows, path, reading), reading)


def _files_of(rows: Sequence[Recording], path: Path, reading: Reading) -> list[Listed]:
    """A file keeps the covariates on which all its rows agree."""
    column = _label_column(rows, path, reading)
    reading.note("label", f"'{column}'" if column else "none", "" if column else "all marks are one class")
    by_file = defaultdict(list)
    for row in rows:
        by_file[row.name].append(row)
    _check_rows(rows, column, path)
    files: list[Listed] = []
    for name, (first, *others) in by_file.items():
        for what in ("subject", "sound", "split", "fold"):
            if any(getattr(row, what) != getattr(first, what) for row in others):
                raise UserError(f"{path}: the rows of {name} differ in their {what}. Give each file one.")
        shared = {
            key: cell
            for key, cell in first.covariates.items()
            if key != column and all(row.covariates.get(key) == cell for row in others)
        }
        marks = [Event(row.start or 0.0, row.end, _text(row, column)) for row in (first, *others) if row.end]
        files.append((replace(first, start=None, end=None, covariates=shared), marks))
    return files


def _label_column(rows: Sequence[Recording], path: Path, reading: Reading) -> str:
    """The rows were read without labels, so the labels are among their covariates."""
    wanted = reading.data.label or "label"
    columns = {column for row in rows for column in row.covariates}
    column = next((column for column in columns if column_key(column) == column_key(wanted)), "")
    if reading.data.label and not column and any(row.is_span for row in rows):
        raise UserError(f"data.label: {path} has no filled column '{wanted}'. It has: {', '.join(sorted(columns))}.")
    return column


def _text(row: Recording, column: str) -> str:
    cell = row.covariates.get(column, "")
    return "" if is_missing(cell) else cell


def _check_rows(rows: Sequence[Recording], column: str, path: Path) -> None:
    """A row without times is a file without events, unless its label says that the times were lost."""
    timed = {label_key(_text(row, column)) for row in rows if row.is_span}
    for row in rows:
        text = _text(row, column)
        if row.is_span and row.end is None:
            raise UserError(f"{path}: the mark at {row.start:g} s of {row.name} has no end. Give it one.")
        if row.is_span and row.start is None:
            raise UserError(f"{path}: the mark that ends at {row.end:g} s of {row.name} has no start. Give it one.")
        if text and not row.is_span and (not timed or label_key(text) in timed):
            raise UserError(
                f"{path}: {row.name} has the label '{text}' and no times. Give each event a start and an end (name "
                "other columns with data.start and data.end), and leave all three blank for a file without events."
            )
