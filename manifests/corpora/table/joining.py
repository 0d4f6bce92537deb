"""A second table, with labels or covariates for each subject, visit or file."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import is_hidden
from manifests.corpora.reading import Reading
from manifests.corpora.table.columns import PATH, SUBJECT, columns_of_audio, names_audio
from manifests.corpora.table.files import beside
from manifests.corpora.table.hints import label_hint
from manifests.corpora.table.keys import Key, find_key
from manifests.corpora.table.people import with_compound_subject
from manifests.locating import Ambiguous, match_names
from manifests.tables import TABLE_SUFFIXES, NoHeader, Table, read_table
from manifests.values import as_setting, is_missing

log = logging.getLogger("respira")
MOST_TRIED = 20
Id = tuple[str, ...]


def joined(table: Table, reading: Reading) -> Table:
    """The table with the columns that settings add: those of `data.join`, and a subject made of several."""
    data = reading.data
    if data.join_on and not data.join:
        raise UserError("data.join_on is the key of a join, and there is none. Name the second table with data.join.")
    if data.join:
        table = _joined(table, beside(table.path, "join", data.join), reading)
    return with_compound_subject(table, data)


def _joined(table: Table, path: Path, reading: Reading) -> Table:
    other = _open_other(path, table, reading)
    key = find_key(table, other, reading.data)
    names = {column: table.find(column) or column for column in other.columns if column not in key.columns.values()}
    wanted, given = _ids(table, other, key)

    described: dict[Id, dict[str, str]] = {}
    places = {}
    for index, (name, row) in enumerate(zip(given, other.rows, strict=True)):
        if name[0]:
            places[name] = other.where(index)
            described[name] = _merged(described.get(name, {}), {names[c]: row[c] for c in names}, places[name])
    if described.keys().isdisjoint(wanted):
        raise UserError(f"data.join: no {key} of {table.path} is in {other.path}. Write the ids alike.")
    if lacking := [name for name in wanted if name not in described]:
        log.warning(f"{table.path}: {len(lacking)} rows have no row in {path.name}, such as '{' '.join(lacking[0])}'.")
    if unused := described.keys() - set(wanted):
        log.warning(f"{path}: {len(unused)} ids have no recording, such as '{' '.join(min(unused))}'.")
    is_own_workbook = table.path.is_file() and path.samefile(table.path)
    sheets = f", sheets {', '.join(other.sheets)}," if other.sheets else ""
    matched = f"{len(wanted) - len(lacking)} of {len(wanted)} rows match"
    reading.note("join", f"{path.name}{sheets} on {key}; {matched}", key.why)

    blank = dict.fromkeys(names.values(), "")
    rows = [
        _merged(row, described.get(name, blank), places.get(name, ""))
        for row, name in zip(table.rows, wanted, strict=True)
    ]
    read = other.sheets if is_own_workbook else ()
    return replace(
        table,
        columns=list(dict.fromkeys([*table.columns, *blank])),
        rows=rows,
        other_sheets=tuple(name for name in table.other_sheets if name not in read),
        hidden_sheets=tuple(name for name in table.hidden_sheets if name not in read),
    )


def _open_other(path: Path, table: Table, reading: Reading) -> Table:
    """In the table's own workbook, the other one is on the sheets that list no files."""
    data = reading.data
    chosen = re.split(r"[,:=]", f"{data.join_on or ''},{data.subject or ''}".strip("[],"))
    names = [*filter(None, chosen), *SUBJECT, *(column for column in table.columns if column != "label")]
    names += PATH if table.find(*PATH) else ()
    try:
        return read_table(path, [names], reading.limits, data.encoding, without=PATH, or_above=names_audio)
    except NoHeader:
        return read_table(path, [], reading.limits, data.encoding, without=PATH)


def _ids(table: Table, other: Table, key: Key) -> tuple[list[Id], list[Id]]:
    """The key's value in each row of both tables. The other table may name a file by the end of its path."""
    own_parts, other_parts = [], []
    files = columns_of_audio(table)
    for own, others in key.columns.items():
        cells = [" ".join(row[own].split()) for row in table.rows]
        other_cells = [" ".join(row[others].split()) for row in other.rows]
        if own in files:
            known = dict.fromkeys(filter(None, cells))
            exact = {cell: cell for cell in other_cells if cell in known}
            try:
                found = match_names(filter(None, other_cells), known, exact=exact).found
            except Ambiguous as error:
                raise UserError(f"{other.path}: {error} Write the paths as {table.path} has them.") from None
            other_cells = [found.get(cell, cell) for cell in other_cells]
        own_parts.append(cells)
        other_parts.append(other_cells)
    return list(zip(*own_parts, strict=True)), list(zip(*other_parts, strict=True))


def _merged(row: dict[str, str], more: dict[str, str], where: str) -> dict[str, str]:
    for column, cell in more.items():
        own = row.get(column, "")
        if not is_missing(own) and not is_missing(cell) and own.casefold() != cell.casefold():
            raise UserError(
                f"{where}: '{column}' is '{cell}', and '{own}' in another row of the same subject. Mend one or rename "
                "the column. If they are different visits, set data.case to a column that both tables have."
            )
    return more | {column: cell for column, cell in row.items() if not is_missing(cell) or column not in more}


def join_hint(table: Table, reading: Reading) -> str | None:
    """For a table without labels: another table beside it, or another sheet, that describes the same people."""
    folder = table.path.parent
    files = sorted(p for p in folder.iterdir() if p.suffix.lower() in TABLE_SUFFIXES) if folder.is_dir() else []
    for path in [p for p in files if not is_hidden(p.name) and (p != table.path or table.other_sheets)][:MOST_TRIED]:
        try:
            other = _open_other(path, table, reading)
            key = find_key(table, other, reading.data)
            wanted, given = _ids(table, other, key)
        except UserError:
            continue
        more = [column for column in other.columns if not table.find(column) and column not in key.columns.values()]
        if more and not set(given).isdisjoint(wanted):
            label = None if other.find(reading.data.label or "label") else label_hint(other, more)
            settings = " ".join(filter(None, [as_setting("data.join", path.name), label]))
            return f"{path.name} has more on the same subjects ({', '.join(more[:8])}). To use it, set {settings}."
    return None
