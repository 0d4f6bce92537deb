"""A second table, with labels or covariates for each subject, visit or file."""

import logging
import re
from dataclasses import replace

from audio_frontend.errors import UserError
from manifests.corpora.reading import Data, Reading
from manifests.corpora.table.columns import PATH, SUBJECT, columns_of_audio
from manifests.corpora.table.paths import beside
from manifests.corpora.table.people import ID, TRAIT, is_person_column
from manifests.labels import WORDS, label_key
from manifests.locating import Ambiguous, Name, match_names
from manifests.tables import NoHeader, Table, read_table
from manifests.values import as_setting, id_key, is_missing, parse_number

log = logging.getLogger("respira")
IN_PATH = "If the id is a part of each path, take it out with data.pattern, as in '{subject}/**/*' or '{subject}_*'."
Key = dict[str, str]
"""The columns that say which rows belong together: from the table's to the other table's."""


def joined(table: Table, reading: Reading) -> Table:
    """The table with the columns of `data.join`. In its own workbook, those are on the sheets that list no files."""
    data = reading.data
    if data.join_on and not data.join:
        raise UserError("data.join_on is the key of a join, and there is none. Name the second table with data.join.")
    if not data.join:
        return table
    path, chosen = beside(table.folder, "join", data.join), re.findall("[^,:=]+", data.join_on or data.subject or "")
    header = [*chosen, *SUBJECT, *PATH, *(column for column in table.columns if column != "label")]
    try:
        other = read_table(path, [header], reading.limits, data.encoding, without=PATH, or_above_audio=True)
    except NoHeader:
        other = read_table(path, [], reading.limits, data.encoding, without=PATH)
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
            f"data.join: on {on}, {table.path} has ids such as '{max(wanted, default='')}', and {path} such as "
            f"'{max(given, default='')}'. Name other columns with data.join_on. {IN_PATH}"
        )
    if lacking := [name for name in wanted if name not in described]:
        log.warning(f"{table.path}: {len(lacking)} rows have no row in {path.name}, such as '{lacking[0]}'.")
    if unused := described.keys() - set(wanted):
        log.warning(f"{path}: {len(unused)} ids have no recording, such as '{min(unused)}'.")
    matched = f"{len(wanted) - len(lacking)} of {len(wanted)} rows match"
    reading.note("join", f"{', '.join([path.name, *other.sheets])} on {on}; {matched}", "data.join")
    rows = [_merged(row, described.get(wanted[index], {}), table, index) for index, row in enumerate(table.rows)]
    table = table.assign({column: [row.get(column, "") for row in rows] for column in names.values()})
    return replace(table, unread_sheets=tuple(name for name in table.unread_sheets if name not in other.sheets))


def _find_key(table: Table, other: Table, data: Data) -> Key:
    """It is named by `data.join_on`, or names the person or the file in both, or holds ids that only it can match."""

    def in_both(*names: str) -> Key:
        own, others = table.find(*names), other.find(*names)
        return {own: other.find(own) or others} if own and others else {}

    *places, person = (data.subject or "subject").split(",")
    visit, key = in_both(data.case or ""), in_both(person, *SUBJECT)
    if data.join_on:
        own_ids = [person, *SUBJECT, *filter(is_person_column, table.columns), *PATH]
        pairs = [re.split("[:=]", part) for part in data.join_on.split(",")]
        return {table.column(*pair, *own_ids * (len(pair) < 2)): other.column(*pair[::-1]) for pair in pairs} | visit
    key |= {table.column(place): other.column(place) for place in places if key}
    if key := key | in_both(*([data.path] if data.path else PATH)):
        return key | visit
    own_files, other_files = columns_of_audio(table), columns_of_audio(other)
    if len(own_files) == len(other_files) == 1:
        return {own_files[0]: other_files[0]} | visit
    own, its = ({x: _ids_in(t, x) for x in t.columns if not TRAIT.search(x) and x not in visit} for t in (table, other))
    likely = [(x, y) for x in own for y in its if 2 * len(own[x] & its[y]) > min(len(own[x]), len(its[y]))]
    sure = [pair for pair in likely if _is_sure(other, *pair)]
    if len(sure) == 1 or (visit and not likely):
        return dict(sure) | visit
    setting = as_setting("data.join_on", ":".join(likely[0]) if likely else "OWN:OTHER")
    raise UserError(
        f"data.join: which column of {other.path} ({', '.join(other.columns)}) names the people or files of "
        f"{table.path}? Name both columns: {setting}. {IN_PATH}"
    )


def _ids_in(table: Table, column: str) -> set[str]:
    """A file stands for its stem."""
    return {id_key(Name.of(cell).stem) for cell in set(table[column]) if not is_missing(cell)}


def _is_sure(other: Table, own: str, others: str) -> bool:
    """Numbers overlap by chance, so they need names that speak for them. Text must be unique in the other table."""
    ids = [cell for cell in other[others] if cell]
    is_text = all(parse_number(cell) is None and cell.casefold() not in WORDS for cell in ids)
    is_named = (other.find(own) == others and bool(ID.search(own))) or all(map(is_person_column, (own, others)))
    return is_named or (is_text and len(set(ids)) == len(ids))


def _ids(table: Table, other: Table, key: Key) -> tuple[list[str], list[str]]:
    """The key in each row of both tables. The other may spell an id otherwise, or name a file by its path's end."""
    own_parts, other_parts = [], []
    for own, others in key.items():
        cells, other_cells = table[own], other[others]
        found = {cell: cell for cell in set(cells) & set(other_cells) if cell}
        if own in columns_of_audio(table):
            try:
                found = match_names(filter(None, other_cells), set(cells) - {""}, exact=found).found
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
        if not is_missing(own := row.get(column, "")) and not is_missing(cell) and label_key(own) != label_key(cell):
            raise UserError(
                f"{table.where(index)}: '{column}' is '{cell}', and '{own}' in another row of the same subject. Mend "
                "one or rename the column. If they are different visits, set data.case to a column in both tables."
            )
    return more | {column: cell for column, cell in row.items() if not is_missing(cell) or column not in more}
