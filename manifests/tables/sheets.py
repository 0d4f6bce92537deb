"""The sheets of a workbook as one table."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from manifests.tables.cells import column_key
from manifests.tables.table import SHEET, Table

Synonyms = Sequence[Sequence[str]]


def stacked(sheets: dict[str, Table], synonyms: Synonyms) -> Table:
    """Columns are matched by name, or by being in one group of `synonyms`. A sheet that lacks one has it blank."""
    filled = {name: table for name, table in sheets.items() if table.rows} or sheets
    for group in synonyms:
        name = next((found for table in filled.values() if (found := table.find(*group))), None)
        if name:
            filled = {sheet: _renamed(table, table.find(*group), name) for sheet, table in filled.items()}
    first, *others = filled.values()
    if not others:
        return replace(first, sheets=tuple(filled))
    names: dict[str, str] = {}
    for column in (*(column for table in filled.values() for column in table.columns), SHEET):
        names.setdefault(column_key(column), column)
    rows = [
        dict.fromkeys(names.values(), "") | {SHEET: sheet} | {names[column_key(name)]: x for name, x in row.items()}
        for sheet, table in filled.items()
        for row in table.rows
    ]
    lines = [line for table in filled.values() for line in table.lines]
    return Table(first.path, list(names.values()), rows, lines, sheets=tuple(filled))


def as_sheet_of(first: Table, table: Table, synonyms: Synonyms, is_data: Callable[[str], bool]) -> Table | None:
    """`table` under `first`'s name for the first of the `synonyms`, if it has one such column and all the others."""
    wanted, *others = synonyms
    columns = [name for name in table.columns if 2 * sum(is_data(row[name]) for row in table.rows) > len(table.rows)]
    others = [group for group in others if first.find(*group)]
    if len(columns) != 1 or not others or not all(table.find(*group) for group in others):
        return None
    return _renamed(table, columns[0], first.column(*wanted))


def _renamed(table: Table, old: str | None, new: str) -> Table:
    if old is None or table.find(new):
        return table
    rows = [{new if name == old else name: cell for name, cell in row.items()} for row in table.rows]
    return replace(table, columns=[new if name == old else name for name in table.columns], rows=rows)
