"""Find the form of a file and its header, and make a table of it."""

import contextlib
import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.tables.cells import Grid, column_key
from manifests.tables.delimited import delimited_rows
from manifests.tables.memory import stored_table
from manifests.tables.records import json_rows
from manifests.tables.sheets import Synonyms, as_sheet_of, stacked
from manifests.tables.table import Table
from manifests.tables.workbook import sheet_rows
from manifests.text import decode, read_bytes

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".json", ".jsonl", ".ndjson")
TITLE_ROWS = 30
Top = list[tuple[int, list[str]]]


class NoHeader(UserError):
    """No row names the required columns."""


@dataclass(frozen=True)
class Form:
    """One way to read a file as rows of cells. `padded` says that it can mark a blank cell."""

    grid: Grid
    padded: bool = True
    sheet: str | None = None
    may_number_rows: bool = False
    is_hidden: bool = False


@dataclass(frozen=True)
class Headed:
    """A form whose header was found. Its grid goes on below that."""

    form: Form
    line: int
    header: list[str]

    @property
    def rank(self) -> tuple[bool, int]:
        """A title can mention the column names too, but it is not delimited as the rows are."""
        names = len(set(map(column_key, self.header)))
        return self.form.padded and (names > 1 or " " not in self.header[0]), names


def read_table(
    path: Path,
    required: Sequence[Sequence[str]],
    limits: Limits = DEFAULT_LIMITS,
    code_page: str | None = None,
    *,
    or_above: Callable[[str], bool] | None = None,
    without: Sequence[str] = (),
    synonyms: Synonyms = (),
) -> Table:
    """Read a table whose header has one name out of each group in `required`. Rows above the header are a title.

    Failing that, the header is the row that heads a cell which passes `or_above`. The sheets of a workbook that have
    such a header, and none of the names in `without`, are read as one table. Columns in one group of `required` or of
    `synonyms` are then one column. Hidden sheets are read only if no other has the header.
    """
    path, forms = _forms(path, limits, code_page)
    tops = [_peek(form) for form in forms]
    visible = [(form, top) for form, top in tops if not form.is_hidden]
    found = _find_headers(visible, required, or_above) or _find_headers(tops, required, or_above)
    if not found:
        wanted = " and ".join(f"'{names[0]}'" for names in required) or "names"
        widest = max((top[0][1] for _, top in tops if top), key=len, default=[])
        seen = f" Its first row has: {', '.join(widest)[:300]}." if "".join(widest).isprintable() and widest else ""
        raise NoHeader(f"{path} has no header row with {wanted}.{seen} Name the columns so, above the data.")
    if found[0].form.sheet is None:
        return _best_reading(path, found, tops, or_above, limits)

    unwanted = set(map(column_key, without))
    wanted_sheets = [each for each in found if unwanted.isdisjoint(map(column_key, each.header))]
    if not wanted_sheets:
        wanted_sheets = [
            x for x in _find_headers(tops, required, None) if unwanted.isdisjoint(map(column_key, x.header))
        ]
    sheets = {str(each.form.sheet): _assemble(path, each, limits) for each in wanted_sheets or found}
    groups = [*required, *synonyms]
    first = next(iter(sheets.values()))
    if or_above and first.find(*groups[0]):
        rest = [(form, top) for form, top in visible if form.sheet not in sheets]
        for each in _headed(rest, lambda top: _heading(top, or_above)):
            with contextlib.suppress(UserError):  # it is then named among the sheets that are not read
                if table := as_sheet_of(first, _assemble(path, each, limits), groups, or_above):
                    sheets[str(each.form.sheet)] = table
    unread = [form for form, top in tops if top and form.sheet not in sheets]
    return replace(
        stacked(sheets, groups),
        other_sheets=tuple(str(form.sheet) for form in unread if not form.is_hidden),
        hidden_sheets=tuple(str(form.sheet) for form in unread if form.is_hidden),
    )


def _find_headers(
    tops: list[tuple[Form, Top]], required: Sequence[Sequence[str]], or_above: Callable[[str], bool] | None
) -> list[Headed]:
    found = _headed(tops, lambda top: _naming(top, required))
    if not found and or_above:
        return _headed(tops, lambda top: _heading(top, or_above))
    return found


def _best_reading(
    path: Path,
    found: list[Headed],
    tops: list[tuple[Form, Top]],
    or_above: Callable[[str], bool] | None,
    limits: Limits,
) -> Table:
    """Cut at its spaces, a header such as `Audio File` seems to name a column `file`. The rows show otherwise."""
    best = max(found, key=lambda each: each.rank)
    try:
        return _assemble(path, best, limits)
    except UserError:
        if best.form.padded or not or_above:
            raise
        padded = [(form, top) for form, top in tops if form.padded]
        others = [each for each in _headed(padded, lambda top: _heading(top, or_above)) if len(each.header) > 1]
        if not others:
            raise
        return _assemble(path, max(others, key=lambda each: each.rank), limits)


def _peek(form: Form) -> tuple[Form, Top]:
    """The rows that may hold the header. A wrong separator can fail on them, which counts only if it is chosen."""
    top: Top = []
    try:
        top.extend(islice(form.grid, TITLE_ROWS))
    except UserError as error:
        if not top:
            raise
        return replace(form, grid=_failing(error)), top
    return form, top


def _failing(error: UserError) -> Grid:
    yield from ()
    raise error


def _headed(tops: list[tuple[Form, Top]], find: Callable[[Top], int | None]) -> list[Headed]:
    found = []
    for form, top in tops:
        if (index := find(top)) is not None:
            found.append(Headed(replace(form, grid=chain(top[index + 1 :], form.grid)), *top[index]))
    return found


def _naming(top: Top, required: Sequence[Sequence[str]]) -> int | None:
    for index, (_, cells) in enumerate(top):
        keys = set(map(column_key, cells))
        if all(keys.intersection(map(column_key, names)) for names in required):
            return index
    return None


def _heading(top: Top, is_data: Callable[[str], bool]) -> int | None:
    """The first row that is filled above such a cell, and is more than a title of one cell."""
    places = ((row, column) for row, (_, cells) in enumerate(top) for column, x in enumerate(cells) if is_data(x))
    row, column = next(places, (0, 0))
    for index, (_, cells) in enumerate(top[:row]):
        filled = sum(map(bool, cells))
        if any(cells[column : column + 1]) and filled >= min(2, sum(map(bool, top[row][1]))):
            return index
    return None


def read_pairs(
    path: Path, is_value: Callable[[str], bool], limits: Limits = DEFAULT_LIMITS, ids: Container[str] = ()
) -> Table:
    """Read `<id> <value>` lines, which need no header, as the columns `id` and `value`. An id may hold spaces.

    Lines are a title until one has a value that passes `is_value`, or one of the expected `ids`.
    """

    def pairs(grid: Grid, padded: bool) -> Grid:
        for line, cells in grid:
            if padded:
                filled = [i for i, cell in enumerate(cells) if cell]
                yield line, cells[filled[0] : filled[-1] + 1]
            else:
                yield line, [" ".join(cells[:-1]), cells[-1]] if len(cells) > 1 else cells

    def fits(cells: list[str]) -> bool:
        return len(cells) == 2 and (is_value(cells[1]) or cells[0] in ids) and not cells[0].endswith((",", ";"))

    path, forms = _forms(path, limits, None)
    forms = [form for form in forms if not form.is_hidden] or forms
    readings = [list(_bounded(pairs(form.grid, form.padded), path, limits)) for form in forms]
    rows = max(readings, key=lambda rows: sum(fits(cells) for _, cells in rows))
    first = next((i for i, (_, cells) in enumerate(rows[:TITLE_ROWS]) if fits(cells)), None)
    if first is None:
        raise UserError(f"{path} has no lines of the form '<id> <value>'. Check that it is the right file.")
    return _assemble(path, Headed(Form(iter(rows[first:])), 0, ["id", "value"]), limits)


def read_ids(path: Path, limits: Limits = DEFAULT_LIMITS) -> list[str]:
    """Read a list with one id a line."""
    lines = decode(read_bytes(path, limits), path).split("\n")
    return [name for line in lines if (name := line.strip(' \t\xa0,;"'))]


def _bounded(grid: Grid, path: Path, limits: Limits) -> Grid:
    for count, row in enumerate(grid):
        if count >= limits.table_rows:
            raise UserError(f"{path} has over {limits.table_rows} rows. If that is right, raise limits.table_rows.")
        yield row


def _without_row_numbers(body: Top, width: int) -> Top:
    """R's write.table puts a number before each row, and no name above it."""
    is_numbered = all(len(cells) == width + 1 and cells[0].isdigit() for _, cells in body)
    if is_numbered and any(cells[-1] for _, cells in body) and len({cells[0] for _, cells in body}) == len(body):
        return [(line, cells[1:]) for line, cells in body]
    return body


def _assemble(path: Path, headed: Headed, limits: Limits) -> Table:
    header, form = headed.header, headed.form
    names = [" ".join(name.split()).lower() for name in header]
    columns = [name for name in names if name]
    if len({column_key(name) for name in columns}) < len(columns):
        twice = next(name for i, name in enumerate(columns) if column_key(name) in map(column_key, columns[:i]))
        raise UserError(f"{path}, row {headed.line}: two columns are named '{twice}'. Rename one.")
    body: Iterable[tuple[int, list[str]]] = _bounded(form.grid, path, limits)
    if form.may_number_rows:
        body = _without_row_numbers(list(body), len(header))
    rows, lines = [], []
    for line, cells in body:
        if cells == header:
            continue
        if any(cells[len(names) :]) or (not form.padded and len(cells) < len(names)):
            raise UserError(
                f"{path}, row {line}: {len(cells)} cells where {len(names)} are expected. "
                "Quote cells that hold the separator, and fill blank cells in a table separated by spaces."
            )
        cells = cells + [""] * (len(names) - len(cells))
        rows.append({name: cell for name, cell in zip(names, cells, strict=False) if name})
        lines.append(line)
    return Table(path, columns, rows, lines)


def _forms(path: Path, limits: Limits, code_page: str | None) -> tuple[Path, list[Form]]:
    """The path that the table goes by, and the ways to read it."""
    data = read_bytes(path, limits)
    if stored := stored_table(data, path):
        return stored[0], [Form(stored[1])]
    return path, _forms_of_file(data, path, limits, code_page)


def _forms_of_file(data: bytes, path: Path, limits: Limits, code_page: str | None) -> list[Form]:
    if data.startswith(b"PK\x03\x04"):
        return [Form(grid, sheet=name, is_hidden=hidden) for name, hidden, grid in sheet_rows(data, path, limits)]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError(f"{path} is an old or encrypted Excel file. Save it as XLSX or CSV.")
    text = decode(data, path, code_page)
    if re.match(r'\s*(\[\s*[{\]]|\{\s*["}])', text) or path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        return [Form(json_rows(text, path, limits))]
    # Between commas, a surplus cell may be half of a decimal number. R quotes its header.
    return [
        Form(delimited_rows(text, mark, path), padded=mark != " ", may_number_rows=mark != "," or text[:1] == '"')
        for mark in "\t; ,|"
    ]
