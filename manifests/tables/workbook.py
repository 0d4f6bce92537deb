"""Excel workbooks."""

import io
import re
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.settings import Limits
from manifests.tables.cells import Grid, cell_text

MERGED = re.compile(rb"mergeCell\s+ref=.([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)")


def sheet_rows(data: bytes, path: Path, limits: Limits) -> list[tuple[str, bool, Grid]]:
    """Each sheet's name, whether it is hidden, and its rows. A cell merged downwards stands in each of its rows."""
    import openpyxl

    def text(cell: Any) -> str:
        # An id such as 007 is often stored as the number 7 with the format 000.
        padded = isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or "")
        return cell_text(cell.value).zfill(len(cell.number_format) if padded else 0)

    def rows(sheet: Any) -> Grid:
        sheet.reset_dimensions()
        merged = _merged_downwards(archive.read(sheet._worksheet_path))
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


def _merged_downwards(sheet_xml: bytes) -> dict[int, list[tuple[int, int]]]:
    """From a first row to the column, counted from 0, and the last row. openpyxl's streaming mode omits these."""
    from openpyxl.utils import column_index_from_string

    merged = defaultdict(list)
    for column, first, last in MERGED.findall(sheet_xml):
        merged[int(first)].append((column_index_from_string(column.decode()) - 1, int(last)))
    return merged
