"""A table of one's own: files and labels, and optionally subjects, cases, spans, sounds, splits and folds."""

import logging
import os
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import is_hidden
from manifests.annotations import raven
from manifests.corpora.reading import LABEL_SETTINGS, ROW, Reading
from manifests.corpora.table.columns import PATH, SUBJECT, fields_in
from manifests.corpora.table.rows import recordings_of
from manifests.recording import SPLITS, Recording
from manifests.tables import TABLE_SUFFIXES, NoHeader, Source, Table, read_table
from manifests.tables.table import stacked
from manifests.text import decode, read_bytes

log = logging.getLogger("respira")
SETTINGS = LABEL_SETTINGS | {
    *("path", "pattern", "subject", "case", "sound", "split", "fold"),
    *("start", "end", "duration", "time_unit"),
    *("audio", "join", "join_on", "encoding"),
}


def detect(path: Path) -> bool:
    return path.is_file() or bool(tables_in(path) or _tables_of_splits(path))


def read(source: Source, reading: Reading) -> list[Recording]:
    return recordings_of(*open_table(source, reading))


def tables_in(folder: Path) -> list[Path]:
    """The tables in a folder that list files."""
    tables = []
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in TABLE_SUFFIXES and not is_hidden(path.name) and not path.name.startswith("~$"):
            try:
                read_table(path, [PATH], code_page="latin-1")
            except UserError as error:
                if isinstance(error, NoHeader) or path.suffix.lower() == ".json":
                    continue
            tables.append(path)
    return tables


def _tables_of_splits(folder: Path) -> list[Path]:
    """Hugging Face's layout has one in each of `train/` and `test/`."""
    parts = [part for part in sorted(folder.iterdir()) if part.is_dir() and part.name.casefold() in SPLITS]
    return [path for part in parts for path in tables_in(part) if path.stem.casefold() == "metadata"]


def open_table(source: Source, reading: Reading) -> tuple[Table, Reading]:
    """The table, and `reading` with the settings that its form implies."""
    if isinstance(source, Table):
        return source, reading
    if source.is_dir():
        paths = tables_in(source)
        if len(paths) > 1:
            raise UserError(f"{source} holds several tables ({paths[0].name}, {paths[1].name}). Name one of them.")
        reading.note("table", ", ".join(os.path.relpath(path, source) for path in paths or _tables_of_splits(source)))
        return open_table(paths[0], reading) if paths else (_of_splits(source, reading), reading)
    data = reading.data
    content = read_bytes(source, reading.limits)
    if not (data.start or data.end or data.duration) and raven.is_selection_table(decode(content, source, "latin-1")):
        return _selections(source, reading)
    files = [data.path, *(fields_in(data.path) or data.path.split(","))] if data.path else PATH
    synonyms = [[(data.subject or "subject").rpartition(",")[2], *SUBJECT], [data.label or "label"]]
    try:
        return read_table(
            source, [files], reading.limits, data.encoding, or_above_audio=True, synonyms=synonyms
        ), reading
    except NoHeader as error:
        if "holds data" in str(error):
            raise
        return read_table(source, [], reading.limits, data.encoding), reading  # its columns will say what it lacks


def _of_splits(folder: Path, reading: Reading) -> Table:
    parts = []
    for path in _tables_of_splits(folder):
        table, split = reading.table(path, PATH), path.parent.name
        files = table.column(*PATH)
        paths = [cell and os.path.join(split, cell) for cell in table[files]]
        parts.append(table.assign({files: paths, "split": [split] * len(table)}))
    return Table(folder, stacked(parts).frame)


def _selections(path: Path, reading: Reading) -> tuple[Table, Reading]:
    """Each of Raven's selections is a case."""
    data = reading.data
    table = raven.read_selections(path, reading.limits, data.encoding)
    if not table.find(raven.FILES):
        raise UserError(
            f"{path} is a table of Raven's that names no sound file. "
            "Give the folder of audio in its place, and this file or its folder as data.annotations."
        )
    if data.time_unit not in (None, "seconds"):
        raise UserError(f"data.time_unit: {path} is a table of Raven's, whose times are seconds. Remove the setting.")
    spans = table.select(lambda row: row[raven.STARTS] != row[raven.ENDS])
    if points := len(table) - len(spans):
        raise UserError(f"{path}: {points} selections are points. Give each a length, or delete it.")
    reading.note("table", "Raven's selections", "each starts at its file offset, where the table has that")
    label = data.label or table.find("label", "annotation")
    return spans, reading.implying(
        path=None, case=data.case or ROW, label=label, start=raven.STARTS, time_unit="seconds"
    )
