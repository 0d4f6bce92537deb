"""A second table, with labels or covariates for each subject, visit or file."""

import contextlib
import logging
import re
from dataclasses import replace
from itertools import product
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.corpora.reading import Data, Reading
from manifests.corpora.table.columns import PATH, SUBJECT, columns_of_audio, label_candidates
from manifests.corpora.table.paths import beside
from manifests.corpora.table.people import ID, TRAIT, is_person_column
from manifests.labels import WORDS, label_key
from manifests.locating import Ambiguous, Name, match_names
from manifests.tables import TABLE_SUFFIXES, NoHeader, Table, read_table
from manifests.values import as_setting, id_key, is_missing, names_audio, parse_number

log = logging.getLogger("respira")
MOST_TRIED = 20
Key = dict[str, str]
"""The columns that say which rows belong together: from the table's to the other table's."""


def joined(table: Table, reading: Reading) -> Table:
    """The table with the columns of `data.join`."""
    data = reading.data
    if data.join_on and not data.join:
        raise UserError("data.join_on is the key of a join, and there is none. Name the second table with data.join.")
    if not data.join:
        return table
    other = _open_other(beside(table.folder, "join", data.join), table, reading)
    key = _find_key(table, other, data)
    wanted, given = _ids(table, other, key)
    names = {column: table.find(column) or column for column in other.columns if column not in key.values()}
    described: dict[str, dict[str, str]] = {}
    for index, (name, row) in enumerate(zip(given, other.rows, strict=True)):
        if name:
            described[name] = _merged(described.get(name, {}), {names[x]: row[x] for x in names}, other, index)
    on = ", ".join(f"'{own}'" if own == others else f"'{own}' = '{others}'" for own, others in key.items())
    if described.keys().isdisjoint(wanted):
        raise UserError(
            f"data.join: on {on}, {table.path} has ids such as '{max(wanted, default='')}', and {other.path} such as "
            f"'{max(given, default='')}'. Name other columns with data.join_on, or take the id out of the path with "
            "data.pattern, as in data.pattern='{subject}_*.wav'."
        )
    if lacking := [name for name in wanted if name not in described]:
        log.warning(f"{table.path}: {len(lacking)} rows have no row in {other.path.name}, such as '{lacking[0]}'.")
    if unused := described.keys() - set(wanted):
        log.warning(f"{other.path}: {len(unused)} ids have no recording, such as '{min(unused)}'.")
    sheets = f", sheets {', '.join(other.sheets)}," if other.sheets else ""
    matched = f"{len(wanted) - len(lacking)} of {len(wanted)} rows match"
    reading.note("join", f"{other.path.name}{sheets} on {on}; {matched}", "data.join_on" if data.join_on else "")
    rows = [_merged(row, described.get(wanted[index], {}), table, index) for index, row in enumerate(table.rows)]
    table = table.assign({column: [row.get(column, "") for row in rows] for column in names.values()})
    return replace(table, unread_sheets=tuple(name for name in table.unread_sheets if name not in other.sheets))


def _open_other(path: Path, table: Table, reading: Reading) -> Table:
    """In the table's own workbook, the other one is on the sheets that list no files."""
    data = reading.data
    chosen = re.split(r"[,:=]", f"{data.join_on or ''},{data.subject or ''}")
    names = [*filter(None, chosen), *SUBJECT, *(column for column in table.columns if column != "label"), *PATH]
    try:
        return read_table(path, [names], reading.limits, data.encoding, without=PATH, or_above_audio=True)
    except NoHeader:
        return read_table(path, [], reading.limits, data.encoding, without=PATH)


def _find_key(table: Table, other: Table, data: Data) -> Key:
    """It is named by `data.join_on`, or names the person or the file in both, or holds ids that only it can match."""

    def in_both(*names: str) -> Key:
        own, others = table.find(*names), other.find(*names)
        return {own: other.find(own) or others} if own and others else {}

    visit = in_both(data.case or "")
    if data.join_on:
        return dict(_named_pair(table, other, part) for part in data.join_on.split(",")) | visit
    *places, person = (data.subject or "subject").split(",")
    key = in_both(person, *SUBJECT)
    for place in places if key else ():
        key[table.column(place)] = other.column(place)
    if key := key | in_both(*([data.path] if data.path else PATH)):
        return key | visit
    own_files, other_files = columns_of_audio(table), columns_of_audio(other)
    pairs = [pair for pair in _overlapping_ids(table, other) if pair[0] not in visit]
    sure = [pair for pair in pairs if _is_sure(table, other, *pair)]
    if len(own_files) == len(other_files) == 1:
        sure = [(own_files[0], other_files[0])]
    if len(sure) == 1 or (visit and not pairs):
        return dict(sure) | visit
    setting = as_setting("data.join_on", ":".join(pairs[0] if pairs else ("subject", other.columns[0])))
    raise UserError(
        f"data.join: which column of {other.path} ({', '.join(other.columns)}) names the people or files of "
        f"{table.path}? Name it after the table's own, as in {setting}."
        + " If the id is a part of each file's path, take it out first, as in data.pattern='{subject}_*.wav'."
        * (not pairs)
    )


def _named_pair(table: Table, other: Table, setting: str) -> tuple[str, str]:
    """`name`, or `own:other`. A name that one table lacks finds its partner."""
    first, _, second = (name.strip() for name in setting.replace("=", ":").partition(":"))
    for own_name, other_name in ((first, second or first), (second, first)):
        if (own := table.find(own_name)) and (others := other.find(other_name)):
            return own, others
    pairs = [x for x in _overlapping_ids(table, other) if table.find(first) == x[0] or other.find(first) == x[1]]
    if second or len(pairs) != 1:
        raise UserError(
            f"data.join_on: '{setting}' does not name one column of each table. Give two as in own:other, out of "
            f"{table.path} ({', '.join(table.columns)}) and {other.path} ({', '.join(other.columns)})."
        )
    return pairs[0]


def _ids_in(table: Table, column: str) -> set[str]:
    """A file stands for its stem."""
    return {id_key(Name.of(x).stem if names_audio(x) else x) for x in set(table[column]) if not is_missing(x)}


def _overlapping_ids(table: Table, other: Table) -> list[tuple[str, str]]:
    """The pairs of columns that may hold the same ids, with the widest overlap first."""
    own_ids, other_ids = ({x: _ids_in(t, x) for x in t.columns if not TRAIT.search(x)} for t in (table, other))
    overlaps = {}
    for own, others in product(own_ids, other_ids):
        common = own_ids[own] & other_ids[others]
        is_id = ID.search(others) or other.find(own) == others or any(map(_is_text, common))
        if common and is_id and 2 * len(common) >= min(len(own_ids[own]), len(other_ids[others])):
            overlaps[own, others] = len(common)
    return sorted(overlaps, key=lambda pair: -overlaps[pair])


def _is_text(value: str) -> bool:
    return parse_number(value.replace(" ", "")) is None and value not in WORDS


def _is_sure(table: Table, other: Table, own: str, others: str) -> bool:
    """Numbers overlap by chance, so they need names that speak for them. Text must be unique in the other table."""
    ids = [cell for cell in other[others] if cell]
    is_unique_text = len(set(ids)) == len(ids) and all(map(_is_text, _ids_in(other, others)))
    is_same_id = other.find(own) == others and bool(ID.search(own))
    return is_unique_text or is_same_id or (is_person_column(own) and is_person_column(others))


def _ids(table: Table, other: Table, key: Key) -> tuple[list[str], list[str]]:
    """The key in each row of both tables. The other may spell an id otherwise, or name a file by its path's end."""
    own_parts, other_parts = [], []
    files = columns_of_audio(table)
    for own, others in key.items():
        cells, other_cells = ([" ".join(cell.split()) for cell in column] for column in (table[own], other[others]))
        known = dict.fromkeys(filter(None, cells))
        found = {cell: cell for cell in other_cells if cell in known}
        if own in files:
            try:
                found = match_names(filter(None, other_cells), known, exact=found).found
            except Ambiguous as error:
                raise UserError(f"{other.path}: {error} Write the paths as {table.path} has them.") from None
            other_cells = [found.get(cell, cell) for cell in other_cells]
        else:
            spellings = {id_key(cell): cell for cell in other_cells}
            cells = [found.get(cell) or spellings.get(id_key(cell), cell) for cell in cells]
        own_parts.append(cells)
        other_parts.append(other_cells)
    wanted, given = ([x[0] and "/".join(x) for x in zip(*parts, strict=True)] for parts in (own_parts, other_parts))
    return wanted, given


def _merged(row: dict[str, str], more: dict[str, str], table: Table, index: int) -> dict[str, str]:
    for column, cell in more.items():
        own = row.get(column, "")
        if not is_missing(own) and not is_missing(cell) and label_key(own) != label_key(cell):
            raise UserError(
                f"{table.where(index)}: '{column}' is '{cell}', and '{own}' in another row of the same subject. Mend "
                "one or rename the column. If they are different visits, set data.case to a column in both tables."
            )
    return more | {column: cell for column, cell in row.items() if not is_missing(cell) or column not in more}


def hint_at_join(table: Table, reading: Reading) -> None:
    """For a table without labels: point out another table beside it, or another sheet, on the same people."""
    paths = sorted(path for path in table.folder.glob("[!.]*") if path.suffix.lower() in TABLE_SUFFIXES)
    for path in [path for path in paths if path != table.path or table.unread_sheets][:MOST_TRIED]:
        with contextlib.suppress(UserError):
            other = _open_other(path, table, reading)
            wanted, given = _ids(table, other, _find_key(table, other, reading.data))
            more = [column for column in other.columns if not table.find(column)]
            if (labels := [*filter(None, [other.find("label")]), *label_candidates(other, more)]) and {*given} & {
                *wanted
            }:
                settings = f"{as_setting('data.join', path.name)} {as_setting('data.label', labels[0])}"
                log.warning(
                    f"{path.name} has more on the same subjects ({', '.join(more[:8])}). To use it, set {settings}."
                )
                return
