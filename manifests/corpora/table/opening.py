"""Open a study's table: find it in its folder, and tell its code page, its sheets and whether Raven wrote it."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import is_hidden
from manifests.annotations import raven
from manifests.corpora.reading import ROW, Reading
from manifests.corpora.table.columns import PATH, SUBJECT, file_columns, names_audio
from manifests.corpora.table.files import as_written
from manifests.tables import TABLE_SUFFIXES, NoHeader, Table, read_table
from manifests.tables.cells import column_key
from manifests.tables.table import SHEET
from manifests.text import decode, marked_encoding, read_bytes

log = logging.getLogger("respira")
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850")


def tables_in(folder: Path) -> list[Path]:
    """The tables in a folder that list files."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in TABLE_SUFFIXES and not is_hidden(path.name) and not path.name.startswith("~$"):
            try:
                read_table(path, [PATH], code_page="latin-1")
            except UserError as error:
                if isinstance(error, NoHeader) or path.suffix.lower() == ".json":
                    continue
            found.append(path)
    return found


def open_table(path: Path, reading: Reading) -> tuple[Table, Reading]:
    """The table, and `reading` with the settings that its form implies."""
    content = read_bytes(path, reading.limits)
    data = reading.data
    is_workbook = content.startswith(b"PK")
    encoding = None if is_workbook else marked_encoding(content)
    if data.encoding:
        is_unicode = is_workbook or encoding
        reading.note(
            "encoding", *(("Unicode", "the file shows it") if is_unicode else (data.encoding, "data.encoding"))
        )
    is_left_to_us = not (data.start or data.end or data.duration)
    if is_left_to_us and not is_workbook and raven.is_selection_table(decode(content, path, "latin-1")):
        return _selections(path, reading)
    if not data.encoding and not is_workbook and encoding is None:
        # A legacy file does not name its code page, but only the right one names files that exist.
        for code_page in CODE_PAGES:
            try:
                table = _read(path, reading, code_page)
            except UserError:
                continue
            cells = [row[column] for column in file_columns(table, data) for row in table.rows]
            if any(os.path.isfile(as_written(path.parent, cell)) for cell in cells if not cell.isascii()):
                reading.note("encoding", code_page, "it gives the names of files that exist")
                return table, reading
    try:
        return _read(path, reading, data.encoding), reading
    except NoHeader as error:
        raise NoHeader(f"{error} Or name the column of files with data.path.") from None


def _read(path: Path, reading: Reading, code_page: str | None) -> Table:
    data = reading.data
    files = [data.path, *data.path.split(",")] if data.path else PATH
    subjects = [data.subject.rpartition(",")[2], *SUBJECT] if data.subject else SUBJECT
    synonyms = [subjects, [data.label or "label"]]
    return read_table(path, [files], reading.limits, code_page, or_above=names_audio, synonyms=synonyms)


def _selections(path: Path, reading: Reading) -> tuple[Table, Reading]:
    """Each of Raven's selections is a case."""
    data = reading.data
    table = raven.read_selections(path, reading.limits, data.encoding)
    if not table.find(raven.FILES):
        raise UserError(
            f"{path} is a table of Raven's that names no sound file. "
            "Give the folder of audio in its place, and this file or its folder as data.annotations."
        )
    spans = table.select(lambda row: row[raven.STARTS] != row[raven.ENDS])
    if points := len(table.rows) - len(spans.rows):
        log.warning(f"{path}: {points} selections are points without a length, and are passed over.")
    reading.note("table", "Raven's selections", f"each starts at its '{raven.OFFSET}', where the table has that")
    label = data.label or table.find("label", "annotation")
    if data.time_unit not in (None, "seconds"):
        raise UserError(f"data.time_unit: {path} is a table of Raven's, whose times are seconds. Remove the setting.")
    if data.path and column_key(data.path) not in map(column_key, raven.FILE):
        raise UserError(f"data.path: {path} is a table of Raven's, which names its own files. Remove the setting.")
    implied = {name for name in ("case", "label", "start", "time_unit") if not getattr(data, name)}
    data = replace(data, path=None, case=data.case or ROW, label=label, start=raven.STARTS, time_unit="seconds")
    return spans, replace(reading, data=data, implied=reading.implied | implied)


def note_sheets(table: Table, reading: Reading) -> None:
    """Say which sheets were read, and warn of the others and of one without labels."""
    if not table.sheets:
        return
    passed = [f"{name} (lists no files)" for name in table.other_sheets]
    passed += [f"{name} (hidden)" for name in table.hidden_sheets]
    reading.note("sheets", ", ".join(table.sheets) + (f"; passed over: {', '.join(passed)}" if passed else ""))
    if passed:
        log.warning(f"{table.path}: {len(passed)} sheets are passed over: {', '.join(passed)}.")
    label = table.find(reading.data.label or "label")
    if label and reading.labels and len(table.sheets) > 1:
        labelled = {row[SHEET] for row in table.rows if row[label]}
        for sheet in sorted({row[SHEET] for row in table.rows} - labelled):
            log.warning(f"{table.path}: the sheet '{sheet}' has no '{label}'. If it has labels, name their column so.")
