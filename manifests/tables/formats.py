"""Each file format as rows of cells, with their line numbers. Blank rows are left out."""

import csv
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.settings import Limits
from manifests.tables.table import cell_text, trim
from manifests.text import parse_json

Grid = Iterator[tuple[int, list[str]]]
MERGED = re.compile(rb"mergeCell\s+ref=.([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)")
COLUMN_NAMES = {"path", "file", "filename", "filepath", "label", "score"}


def delimited_rows(text: str, separator: str, path: Path) -> Grid:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").replace("\xa0", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and separator in cells[-1] and text.endswith(cells[-1]):
                raise csv.Error("a cell runs to the end of the file")
            if any(cells := [trim(cell) for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{path}, row {line}: {error}. Look for an unclosed quote.") from None


def json_rows(text: str, path: Path, limits: Limits) -> Grid:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and all(re.fullmatch(r"\s*\{.*\}\s*", line) for _, line in lines[:2]):
        records = [(number, parse_json(line, f"{path}, row {number}", limits)) for number, line in lines]
    else:
        records = list(enumerate(_records_in(parse_json(text, str(path), limits)), 1))
    rows = []
    for number, record in records:
        if not isinstance(record, dict):
            raise UserError(f"{path}, row {number}: expected an object that maps column names to values.")
        rows.append((number, {name.strip().lower(): cell_text(value) for name, value in record.items()}))
    header = list(dict.fromkeys(name for _, row in rows for name in row))
    yield 0, header
    yield from ((number, [row.get(name, "") for name in header]) for number, row in rows if any(row.values()))


def _records_in(whole: Any) -> list[Any]:
    """An object may wrap a list of records, hold a record under each id, or hold columns, as pandas writes them."""
    if not isinstance(whole, dict):
        return whole if isinstance(whole, list) else [whole]
    lists = [part for part in whole.values() if isinstance(part, list) and part and isinstance(part[0], dict)]
    if len(lists) == 1:
        return lists[0]
    if not whole or not all(isinstance(part, dict | list) for part in whole.values()):
        return [whole]
    if COLUMN_NAMES & {name.lower() for name in whole}:
        columns = {name: x if isinstance(x, dict) else dict(enumerate(x)) for name, x in whole.items()}
        keys = dict.fromkeys(key for column in columns.values() for key in column)
        return [{name: column.get(key) for name, column in columns.items()} for key in keys]
    return [{"id": key} | part if isinstance(part, dict) else part for key, part in whole.items()]


def sheet_rows(data: bytes, path: Path, limits: Limits) -> list[tuple[str, bool, Grid]]:
    """Each sheet's name, whether it is hidden, and its rows. A cell merged downwards stands in each of its rows."""
    import openpyxl

    def text(cell: Any) -> str:
        # An id such as 007 is often stored as the number 7 with the format 000.
        padded = isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or "")
        return cell_text(cell.value).zfill(len(cell.number_format) if padded else 0)

    def rows(sheet: Any) -> Grid:
        sheet.reset_dimensions()
        merged = defaultdict(list)  # openpyxl's streaming mode omits these
        for letters, first, final in MERGED.findall(archive.read(sheet._worksheet_path)):
            merged[int(first)].append((openpyxl.utils.column_index_from_string(letters.decode()) - 1, int(final)))
        carried: dict[int, tuple[str, int]] = {}
        for line, row in enumerate(sheet.iter_rows(), 1):
            cells = [text(cell) for cell in row]
            if not any(cells):
                continue
            carried |= {column: (cells[column], last) for column, last in merged.get(line, []) if column < len(cells)}
            for column, (cell, last) in carried.items():
                if line <= last:
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = cell
            yield line, cells

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > limits.table_bytes:
            raise UserError(f"{path} unpacks to over {limits.table_bytes} bytes. If so, raise limits.table_bytes.")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise UserError(f"{path} is not a whole XLSX workbook ({error}). Save it again, or as CSV.") from None
    return [(sheet.title, sheet.sheet_state != "visible", rows(sheet)) for sheet in book.worksheets]
