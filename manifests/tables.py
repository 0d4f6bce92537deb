"""The one table reader: CSV, TSV, XLSX, JSON and JSON Lines, however they were saved. Every cell stays text."""

import csv
import datetime
import io
import json
import re
import unicodedata
import zipfile
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.text import decode, parse_json, read_bytes
from manifests.values import parse_number

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".json", ".jsonl", ".ndjson")
TITLE_ROWS = 30
Grid = Iterator[tuple[int, list[str]]]


class NoHeader(UserError):
    """No row names the required columns."""


@dataclass(frozen=True)
class Table:
    """Column names are in lower case. `lines[i]` is where `rows[i]` stands in the file."""

    path: Path
    columns: list[str]
    rows: list[dict[str, str]]
    lines: list[int]

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column, whatever its case and word separators."""
        keys = {_key(column): column for column in self.columns}
        return next((keys[_key(name)] for name in names if _key(name) in keys), None)

    def column(self, *names: str) -> str:
        if found := self.find(*names):
            return found
        raise UserError(f"{self.path} has no column '{names[0]}'. {suggest(names[0].lower(), self.columns)}")

    def where(self, index: int) -> str:
        return f"{self.path}, row {self.lines[index]}"

    def select(self, keep: Callable[[dict[str, str]], object]) -> "Table":
        kept = [i for i, row in enumerate(self.rows) if keep(row)]
        return Table(self.path, self.columns, [self.rows[i] for i in kept], [self.lines[i] for i in kept])


def read_table(
    path: Path, required: Sequence[Sequence[str]], limits: Limits = DEFAULT_LIMITS, code_page: str | None = None
) -> Table:
    """Read a table whose header has one name out of each group in `required`. Rows above the header are a title."""
    best = None
    for grid, padded in _readings(path, limits, code_page):
        for line, cells in islice(grid, TITLE_ROWS):
            keys = {_key(cell) for cell in cells}
            if all(keys & {_key(name) for name in names} for names in required):
                # A title can mention the column names too, but it is not delimited as the rows are.
                rank = (padded, len(keys))
                if best is None or rank > best[0]:
                    best = (rank, line, cells, grid, padded)
                break
    if best is None:
        wanted = " and ".join(f"'{names[0]}'" for names in required)
        raise NoHeader(f"{path} has no header row with {wanted}. Name the columns so, above the data.")
    return _assemble(path, *best[1:], limits)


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

    readings = [list(_bounded(pairs(*reading), path, limits)) for reading in _readings(path, limits, None)]
    rows = max(readings, key=lambda rows: sum(fits(cells) for _, cells in rows))
    first = next((i for i, (_, cells) in enumerate(rows[:TITLE_ROWS]) if fits(cells)), None)
    if first is None:
        raise UserError(f"{path} has no lines of the form '<id> <value>'. Check that it is the right file.")
    return _assemble(path, 0, ["id", "value"], iter(rows[first:]), True, limits)


def read_ids(path: Path, limits: Limits = DEFAULT_LIMITS) -> list[str]:
    """Read a list with one id a line."""
    lines = decode(read_bytes(path, limits), path).split("\n")
    return [name for line in lines if (name := line.strip(' \t\xa0,;"'))]


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no cell is a formula to a spreadsheet. The readers here undo the guard."""

    def guarded(cell: object) -> object:
        risky = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and parse_number(cell) is None
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([guarded(cell) for cell in row] for row in rows)
    return text.getvalue()


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def _trim(cell: str) -> str:
    cell = cell.strip().strip("\u200b")
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell


def _bounded(grid: Grid, path: Path, limits: Limits) -> Grid:
    for count, row in enumerate(grid):
        if count >= limits.table_rows:
            raise UserError(f"{path} has over {limits.table_rows} rows. If that is right, raise limits.table_rows.")
        yield row


def _assemble(path: Path, header_line: int, header: list[str], grid: Grid, padded: bool, limits: Limits) -> Table:
    names = [" ".join(name.split()).lower() for name in header]
    columns = [name for name in names if name]
    if len({_key(name) for name in columns}) < len(columns):
        twice = next(name for i, name in enumerate(columns) if _key(name) in map(_key, columns[:i]))
        raise UserError(f"{path}, row {header_line}: two columns are named '{twice}'. Rename one.")
    rows, lines = [], []
    for line, cells in _bounded(grid, path, limits):
        if cells == header:
            continue
        if any(cells[len(names) :]) or (not padded and len(cells) < len(names)):
            raise UserError(
                f"{path}, row {line}: {len(cells)} cells where {len(names)} are expected. "
                "Quote cells that hold the separator, and fill blank cells in a table separated by spaces."
            )
        cells = cells + [""] * (len(names) - len(cells))
        rows.append({name: cell for name, cell in zip(names, cells, strict=False) if name})
        lines.append(line)
    return Table(path, columns, rows, lines)


def _readings(path: Path, limits: Limits, code_page: str | None) -> list[tuple[Grid, bool]]:
    """Each way to read the file as rows of cells, and whether it can mark a blank cell."""
    data = read_bytes(path, limits)
    if data.startswith(b"PK\x03\x04"):
        return [(grid, True) for grid in _sheets(data, path, limits)]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError(f"{path} is an old or encrypted Excel file. Save it as XLSX or CSV.")
    text = decode(data, path, code_page)
    if re.match(r'\s*(\[\s*[{\]]|\{\s*["}])', text) or path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        return [(_json_rows(text, path, limits), True)]
    return [(_delimited(text, separator, path), separator != " ") for separator in "\t; ,|"]


def _delimited(text: str, separator: str, path: Path) -> Grid:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").replace("\xa0", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and separator in cells[-1] and text.endswith(cells[-1]):
                raise csv.Error("a cell runs to the end of the file")
            if any(cells := [_trim(cell) for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{path}, row {line}: {error}. Look for an unclosed quote.") from None


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else _trim(unicodedata.normalize("NFC", str(value)))


def _json_rows(text: str, path: Path, limits: Limits) -> Grid:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and all(re.fullmatch(r"\s*\{.*\}\s*", line) for _, line in lines[:2]):
        records = [(number, parse_json(line, f"{path}, row {number}", limits)) for number, line in lines]
    else:
        whole = parse_json(text, str(path), limits)
        if isinstance(whole, dict):
            lists = [part for part in whole.values() if isinstance(part, list) and part and isinstance(part[0], dict)]
            whole = lists[0] if len(lists) == 1 else [whole]
        records = list(enumerate(whole if isinstance(whole, list) else [whole], 1))
    rows = []
    for number, record in records:
        if not isinstance(record, dict):
            raise UserError(f"{path}, row {number}: expected an object that maps column names to values.")
        rows.append((number, {name.strip().lower(): _cell_text(value) for name, value in record.items()}))
    header = list(dict.fromkeys(name for _, row in rows for name in row))
    yield 0, header
    yield from ((number, [row.get(name, "") for name in header]) for number, row in rows if any(row.values()))


def _sheets(data: bytes, path: Path, limits: Limits) -> list[Grid]:
    import openpyxl

    def text(cell: Any) -> str:
        # An id such as 007 is often stored as the number 7 with the format 000.
        padded = isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or "")
        return _cell_text(cell.value).zfill(len(cell.number_format) if padded else 0)

    def rows(sheet: Any) -> Grid:
        sheet.reset_dimensions()
        for line, row in enumerate(sheet.iter_rows(), 1):
            if any(cells := [text(cell) for cell in row]):
                yield line, cells

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limits.table_bytes:
            raise UserError(f"{path} unpacks to over {limits.table_bytes} bytes. If so, raise limits.table_bytes.")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise UserError(f"{path} is not a whole XLSX workbook ({error}). Save it again, or as CSV.") from None
    return [rows(sheet) for sheet in book.worksheets]
