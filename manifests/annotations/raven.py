"""Raven's selection tables, of one sound file or of a sequence of them."""

import re
from collections import defaultdict
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.settings import Limits
from manifests.annotations.mark import Mark, Track, checked_mark
from manifests.tables import Table, read_table
from manifests.values import parse_seconds

BEGIN, END, OFFSET = "Begin Time (s)", "End Time (s)", "File Offset (s)"
FILE = ("Begin Path", "Begin File")
MEASUREMENT = re.compile(r"selection|view|channel|(begin|end) (file|path|date.*|clock time|hour)|.*\(.*\)")
TABLE_NAME = re.compile(r"(\.Table\.\d+)?\.selections$", re.IGNORECASE)
"""What Raven adds to the name of the sound."""
FILES, STARTS, ENDS = "path", "start", "end"


def is_selection_table(text: str) -> bool:
    return bool(re.search(r"begin[ _]time[ _]\(s\)", text[:5000], re.IGNORECASE))


def read_selections(path: Path, limits: Limits, code_page: str | None) -> Table:
    """A row for each selection, with `start` and `end` within its file, `path` if it is given, and the annotations."""
    table = read_table(path, [[BEGIN], [END]], limits, code_page)
    file = table.find(*FILE)
    if file and not table.find(OFFSET) and len({row[file] for row in table.rows}) > 1:
        raise UserError(
            f"{path} covers several files, so '{BEGIN}' runs on from one to the next. "
            f"In Raven, add the measurement '{OFFSET}' and save the table again."
        )
    annotations = [column for column in table.columns if not MEASUREMENT.fullmatch(column)]
    number = table.find("Selection")
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    lines = []
    for index, row in enumerate(table.rows):
        start, end = _times(table, index)
        own = {column: row[column] for column in annotations} | {STARTS: str(round(start, 9)), ENDS: str(round(end, 9))}
        own |= {FILES: row[file]} if file else {}
        # A selection has a row for each view and channel.
        key = (row[number], own.get(FILES, ""), own[STARTS]) if number else tuple(own.values())
        if key not in rows:
            lines.append(table.lines[index])
        rows[key] = own | {column: cell for column, cell in rows.get(key, {}).items() if cell}
    columns = dict.fromkeys([*([FILES] if file else []), STARTS, ENDS, *annotations])
    return Table(table.path, list(columns), list(rows.values()), lines)


def _times(table: Table, index: int) -> tuple[float, float]:
    row = table.rows[index]
    mark = checked_mark(row[table.column(BEGIN)], row[table.column(END)], "", table.where(index))
    column = table.find(OFFSET)
    if column is None:
        return mark.start, mark.end
    offset = parse_seconds(row[column])
    if offset is None or not offset >= 0:
        raise UserError(f"{table.where(index)}: the file offset '{row[column]}' is no time. Save the table again.")
    return offset, offset + mark.end - mark.start


def annotation_columns(selections: Table) -> list[str]:
    return [column for column in selections.columns if column not in (FILES, STARTS, ENDS)]


def parse(path: Path, limits: Limits, code_page: str | None) -> list[Track]:
    """A track for each annotation column and file."""
    selections = read_selections(path, limits, code_page)
    marks: dict[tuple[str, str | None], list[Mark]] = defaultdict(list)
    for column in annotation_columns(selections) or [""]:
        for row in selections.rows:
            mark = Mark(float(row[STARTS]), float(row[ENDS]), " ".join(row.get(column, "").split()))
            marks[column, row.get(FILES)].append(mark)
    return [Track(each, column, file) for (column, file), each in marks.items()] or [Track([])]
