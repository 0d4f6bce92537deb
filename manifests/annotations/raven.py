"""Raven's selection tables, of one sound file or of a sequence of them."""

import re
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.settings import Limits
from manifests.annotations.formats import ENDS, FILES, STARTS, checked_mark
from manifests.tables import Table, read_table
from manifests.values import parse_seconds

BEGIN, END, OFFSET = "Begin Time (s)", "End Time (s)", "File Offset (s)"
PLACE = re.compile(r"selection|view|channel|(begin|end) (file|path|date.*|clock time|hour)")
UNIT = re.compile(r".*\((s|hz|db|u|bits|samples|frames|%)(?![a-z])(?!/[a-z]\)).*\)")
"""The end of a measurement's name. `Type (s/l)` is none."""


def is_selection_table(text: str) -> bool:
    return bool(re.search(r"begin[ _]time[ _]\(s\)", text[:5000], re.IGNORECASE))


def read_selections(path: Path, limits: Limits, code_page: str | None) -> Table:
    """A row for each selection, with `start` and `end` within its file, `path` if it is given, and the annotations."""
    table = read_table(path, [[BEGIN], [END]], limits, code_page)
    file, offset, number = table.find("Begin Path", "Begin File"), table.find(OFFSET), table.find("Selection")
    if file and not offset and len(set(table[file])) > 1:
        raise _covers_several_files(path, OFFSET)
    annotations = [column for column in table.columns if not (PLACE.fullmatch(column) or UNIT.fullmatch(column))]
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    lines: dict[tuple[str, ...], int] = {}
    for index, row in enumerate(table.rows):
        begin, end, _ = checked_mark(row[table.column(BEGIN)], row[table.column(END)], "", table.where(index))
        start = parse_seconds(row[offset]) if offset else begin
        if start is None or not start >= 0:
            raise UserError(f"{table.where(index)}: its '{OFFSET}' is no time. Save the table again.")
        if not file and abs(start - begin) > 0.01:
            raise _covers_several_files(path, "Begin File")
        own = {FILES: row[file]} if file else {}
        own |= {STARTS: str(round(start, 9)), ENDS: str(round(start + end - begin, 9))}
        # A selection has a row for each view and channel.
        key = (*own.values(), *(row[column] for column in ([number] if number else annotations)))
        lines.setdefault(key, table.lines[index])
        rows[key] = {column: rows.get(key, {}).get(column) or row[column] for column in annotations} | own
    columns = dict.fromkeys([*([FILES] if file else []), STARTS, ENDS, *annotations])
    return Table.of_rows(path, list(rows.values()), list(lines.values()), list(columns))


def _covers_several_files(path: Path, lacking: str) -> UserError:
    return UserError(
        f"{path} covers several files, so '{BEGIN}' runs on from one to the next. "
        f"In Raven, add the measurement '{lacking}' and save the table again."
    )
