"""A table of one's own: files and labels, and optionally subjects, cases, spans, sounds, splits and folds."""

import logging
import os
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import is_hidden
from manifests.annotations import raven
from manifests.corpora.reading import LABEL_SETTINGS, NO_COLUMN, ROW, Reading
from manifests.corpora.table import columns
from manifests.corpora.table.columns import LABEL_BEFORE, PATH, SUBJECT, fields_in
from manifests.corpora.table.rows import recordings_of
from manifests.labels import label_key
from manifests.recording import BAD_QUALITY, SPLITS, Recording
from manifests.tables import TABLE_SUFFIXES, NoHeader, Source, Table, read_table
from manifests.tables.table import stacked
from manifests.text import decode, read_bytes

log = logging.getLogger("respira")
SETTINGS = LABEL_SETTINGS | {
    *("path", "pattern", "subject", "case", "sound", "split", "fold"),
    *("start", "end", "duration", "time_unit"),
    *("audio", "join", "join_on", "encoding"),
}
CORRECTED = "corrected labels"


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
    data = reading.data
    if isinstance(source, Table):
        return _of_own_form(source, reading) if columns.is_own_form(source) else (source, reading)
    if source.is_dir():
        paths = tables_in(source)
        if len(paths) > 1:
            raise UserError(f"{source} holds several tables ({paths[0].name}, {paths[1].name}). Name one of them.")
        reading.note("table", ", ".join(os.path.relpath(path, source) for path in paths or _tables_of_splits(source)))
        return open_table(paths[0] if paths else _of_splits(source, reading), reading)
    text = decode(read_bytes(source, reading.limits), source, "latin-1")
    if not (data.start or data.end or data.duration) and raven.is_selection_table(text):
        return _selections(source, reading)
    files = [data.path, *(fields_in(data.path) or data.path.split(","))] if data.path else PATH
    synonyms = [[(data.subject or "subject").rpartition(",")[2], *SUBJECT], [data.label or "label"]]
    try:
        table = read_table(source, [files], reading.limits, data.encoding, or_above_audio=True, synonyms=synonyms)
    except NoHeader:  # its columns will say what it lacks
        table = read_table(source, [], reading.limits, data.encoding)
    if table.sheets:
        passed = ", ".join(table.unread_sheets)
        reading.note("sheets", ", ".join(table.sheets) + f"; passed over: {passed}" * bool(passed))
        if passed and Path(data.join or "").name != source.name:
            log.warning(f"{source}: these sheets are hidden or list no files, and are passed over: {passed}.")
    return open_table(table, reading)


def _of_own_form(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """What `inspect --write` or a review gave. The settings for its source's layout have done their work."""
    data, kinds = reading.data, {column: column.partition(":")[0] for column in table.columns}
    settings: dict[str, object] = dict.fromkeys(SETTINGS - LABEL_SETTINGS - {"encoding"}) | {"start": "start"}
    settings |= {x: NO_COLUMN for x in ("subject", "split", "fold") if getattr(data, x) == NO_COLUMN}
    settings |= {"time_unit": "seconds"} | ({"subject": "file"} if data.subject == "file" else {})
    if (data.label or "label") == "label" or not table.find(str(data.label)):
        settings["label"] = ",".join(column for column in kinds if kinds[column] == "label")
        if "label" in kinds and columns.values_in(table, "label") <= {"positive", "negative"}:
            settings |= {"positive": (), "negative": ()}
    reading.note("table", "in respira's own form", "settings for another layout are set aside")
    before = {x: table.column(x.replace(LABEL_BEFORE, "label")) for x in kinds if kinds[x] == LABEL_BEFORE}
    cells = [(row, row[old], row[new] or "NA") for row in table.rows for old, new in before.items()]
    changed = [row for row, old, new in cells if old and label_key(old) != label_key(new)]
    reading.tallies[CORRECTED] += len({row["case"] or row["subject"] or row["path"] for row in changed})
    added = {columns.FILE_ID: ["" if row["start"] or row["end"] else row["case"] for row in table.rows]}
    reasons = [row.get(columns.REJECTED, "") for row in table.rows]
    added[columns.REFUSED] = [x if x in ("", BAD_QUALITY) else "rejected on review" for x in reasons]
    blank = [column for column in ("subject", "sound") if not any(table[column])]
    table = table.assign(added).rename({"case": columns.CASE_ID}).drop([*blank, *before, columns.REJECTED])
    return table, reading.implying(**settings)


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
    label, case = data.label or table.find("label", "annotation"), data.case or ROW
    return spans, reading.implying(path=None, case=case, label=label, start=raven.STARTS, time_unit="seconds")
