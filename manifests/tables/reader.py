"""Find the form of a file and its header, and make a table of it."""

import contextlib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.tables.formats import Grid, delimited_rows, json_rows, sheet_rows
from manifests.tables.memory import KEPT, read_kept
from manifests.tables.table import INDEX, SHEET, Table, column_key, column_name, find_column, stacked
from manifests.text import decode, read_bytes
from manifests.values import names_audio, parse_number

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".json", ".jsonl", ".ndjson")
TITLE_ROWS = 30
Rows = list[tuple[int, list[str]]]
Names = Sequence[Sequence[str]]
"""Groups of names, each of which stands for one column."""


class NoHeader(UserError):
    """No row names the required columns."""


@dataclass(frozen=True)
class _Form:
    """One way to read a file as rows of cells: a sheet, or the text cut at one separator."""

    grid: Callable[[], Grid]
    separator: str = ""
    sheet: str = ""
    is_hidden: bool = False

    @cached_property
    def top(self) -> list[list[str]]:
        """The rows that may hold the header. A wrong separator can fail on them, which counts only if it is chosen."""
        top: list[list[str]] = []
        with contextlib.suppress(UserError):
            top.extend(cells for _, cells in islice(self.grid(), TITLE_ROWS))
        return top

    def rows(self, path: Path, limits: Limits) -> Rows:
        rows = list(islice(self.grid(), limits.table_rows + 2))
        if len(rows) > limits.table_rows + 1:
            raise UserError(f"{path} has over {limits.table_rows} rows. If that is right, raise limits.table_rows.")
        return rows


def read_table(
    path: Path,
    required: Names,
    limits: Limits = DEFAULT_LIMITS,
    code_page: str | None = None,
    *,
    or_above_audio: bool = False,
    without: Sequence[str] = (),
    synonyms: Names = (),
) -> Table:
    """Read a table whose header has one name out of each group in `required`. Rows above the header are a title.

    Failing that, the header may be the row that heads a name of an audio file. The sheets of a workbook that have a
    header, and none of the names in `without`, are read as one table, in which each group of `synonyms` is one
    column. Hidden sheets are read only if no other has the header.
    """
    data = read_bytes(path, limits)
    if data.startswith(KEPT):
        return read_kept(data, path)
    forms = _forms(data, path, limits, code_page)
    headers = {form: row for form in forms if (row := _header_row(form.top, required, or_above_audio)) is not None}
    if not headers:
        forms[0].rows(path, limits)  # damage is the better explanation
        widest = max((form.top[0] for form in forms if form.top), key=len, default=[])
        first = ", ".join(widest)[:300]
        seen = f" Its first row has: {first or 'nothing, for it is empty'}." if first.isprintable() else ""
        needed = " and ".join(f"'{names[0]}'" for names in required) or "names"
        raise NoHeader(f"{path} has no header row with {needed}.{seen} Name the columns so, above the data.")
    if not forms[0].sheet:
        form = max(headers, key=lambda form: _rank(form, headers[form], required))
        return _assemble(path, form.rows(path, limits)[headers[form] :], form.separator)
    wanted = [form for form, row in headers.items() if not find_column(form.top[row], *without)] or list(headers)
    wanted = [form for form in wanted if not form.is_hidden] or wanted
    sheets = {form.sheet: _assemble(path, form.rows(path, limits)[headers[form] :]) for form in wanted}
    table = _stack_sheets(sheets, [*(required or [()]), *synonyms])
    unread = [form for form in forms if form.top and form.sheet not in table.sheets]
    return replace(table, unread_sheets=tuple(form.sheet for form in unread))


def _forms(data: bytes, path: Path, limits: Limits, code_page: str | None) -> list[_Form]:
    if data.startswith(b"PK\x03\x04"):
        sheets = [(grid, (name, is_hidden)) for name, is_hidden, grid in sheet_rows(data, path, limits)]
        return [_Form(partial(iter, list(islice(grid, limits.table_rows + 2))), "", *each) for grid, each in sheets]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError(f"{path} is an old or encrypted Excel file. Save it as XLSX or CSV.")
    text = decode(data, path, code_page)
    if re.match(r'\s*(\[\s*[{\]]|\{\s*["}])', text) or path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        return [_Form(partial(iter, list(json_rows(text, path, limits))))]
    # R quotes its header. Between other commas, a surplus cell may be half of a decimal number.
    names = {",": "," if text[:1] != '"' else "R"}
    return [_Form(partial(delimited_rows, text, mark, path), names.get(mark, mark)) for mark in "\t; ,|"]


def _has_names(cells: list[str], required: Names) -> bool:
    return all(find_column(cells, *names) for names in required)


def _header_row(top: list[list[str]], required: Names, or_above_audio: bool) -> int | None:
    """The first row with the names, or else the first that is filled above a file's name and is more than a title."""
    filled = [sum(map(bool, cells)) for cells in top]
    for row, cells in enumerate(top):
        if _has_names(cells, required) and (required or filled[row] >= min(2, filled[-1])):
            return row
    files = ((row, column) for row, cells in enumerate(top) for column, cell in enumerate(cells) if names_audio(cell))
    below, column = next(files, (0, 0)) if or_above_audio else (0, 0)
    heads = (row for row in range(below) if any(top[row][column : column + 1]) and filled[row] >= min(2, filled[below]))
    return next(heads, None)


def _rank(form: _Form, row: int, required: Names) -> tuple[bool, bool, bool, int]:
    """Spaces come last, since they also part the words of a title, or of a name such as `Audio File`."""
    header, below = form.top[row], form.top[min(row + 1, len(form.top) - 1)]
    is_delimited = form.separator != " " and min(len(header), len(below)) > 1
    return is_delimited, len(header) == len(below), _has_names(header, required), len(header)


def _assemble(path: Path, rows: Rows, separator: str = "") -> Table:
    """The first of `rows` is the header."""
    (header_line, header), *body = rows
    names = [column_name(name) for name in header]
    keys = [column_key(name) for name in names]
    if twice := [name for name, key in zip(names, keys, strict=True) if name and keys.count(key) > 1]:
        raise UserError(f"{path}, row {header_line}: two columns are named '{twice[-1]}'. Rename one.")
    body = [(line, cells) for line, cells in body if cells != header]
    is_numbered = all(len(cells) == len(names) + 1 and cells[0].isdigit() for _, cells in body)
    if is_numbered and separator not in ("", ",") and any(cells[-1] for _, cells in body):
        body = [(line, cells[1:]) for line, cells in body]  # R puts no name above its row numbers
    for line, cells in body:
        if any(cells[len(names) :]) or (separator == " " and len(cells) < len(names)):
            raise UserError(
                f"{path}, row {line}: {len(cells)} cells where {len(names)} are expected. "
                "Quote cells that hold the separator, and fill blank cells in a table separated by spaces."
            )
    if not names[0] and INDEX not in keys and any(cells[0] and not cells[0].isdigit() for _, cells in body):
        names[0] = INDEX  # pandas puts no name above its row labels
    records = [{name: cell for name, cell in zip(names, cells, strict=False) if name} for _, cells in body]
    return Table.of_rows(path, records, [line for line, _ in body], [name for name in names if name])


def _stack_sheets(sheets: dict[str, Table], groups: Names) -> Table:
    """A sheet with its own name for the column of files counts if it has the other `groups` that the first has."""
    sheets = {name: table for name, table in sheets.items() if len(table)} or sheets
    first = max(sheets.values(), key=lambda table: _has_names(table.columns, groups[:1]))
    shared, parts = [group for group in groups if first.find(*group)], {}
    for name, table in sheets.items():
        files = [column for column in table.columns if any(map(names_audio, table[column]))]
        is_alike = len(files) == 1 and shared[1:] and _has_names(table.columns, shared[1:])
        if is_alike and first.find(*groups[0]) and not table.find(*groups[0]):
            table = table.rename({files[0]: first.column(*groups[0])})
        if table is first or not first.find(*groups[0]) or table.find(*groups[0]):
            usual = {table.find(first.column(*group), *group) or "": first.column(*group) for group in shared}
            parts[name] = table.rename(usual)
    named = [table if SHEET in table.columns else table.assign({SHEET: [x] * len(table)}) for x, table in parts.items()]
    return replace(stacked(named if len(parts) > 1 else list(parts.values())), sheets=tuple(parts))


def read_pairs(path: Path, what: str, words: Collection[str], limits: Limits, code_page: str | None) -> Table:
    """Read lines of an id, which may hold spaces, and a value as the columns `id` and `what`.

    Lines are a title until a value is a number, or is one of `words` or repeated, if there are such words.
    """

    def pair(cells: list[str], separator: str) -> list[str]:
        filled = [index for index, cell in enumerate(cells) if cell] or [0]
        return [" ".join(cells[:-1]), cells[-1]] if separator == " " else cells[filled[0] : filled[-1] + 1]

    def fitting(form: _Form) -> list[int]:
        pairs = dict(enumerate(pair(cells, form.separator) for cells in form.top))
        values = {row: x[1].casefold() for row, x in pairs.items() if len(x) == 2 and x[0][-1:] not in ",;"}
        known = {*words, *(x for x in values.values() if words and list(values.values()).count(x) > 1)}
        return [row for row, value in values.items() if value in known or parse_number(value) is not None]

    forms = _forms(read_bytes(path, limits), path, limits, code_page)
    form = max(forms, key=lambda form: (not form.is_hidden, len(fitting(form))))
    if not fitting(form):
        raise NoHeader(f"{path} has no column '{what}' or lines of '<id> <{what}>'. Name the column with --{what}.")
    body = [(line, pair(cells, form.separator)) for line, cells in form.rows(path, limits)[fitting(form)[0] :]]
    return _assemble(path, [(0, ["id", what]), *body])
