"""Marks, and what holds them: rows of times as Audacity exports them, tables, and Praat's TextGrids."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from audio_frontend.errors import UserError
from manifests.tables import Table, column_key
from manifests.values import parse_seconds

FILES, STARTS, ENDS = "path", "start", "end"
START_NAMES = (STARTS, "onset", "begin", "start time", "start (s)", "start_s")
END_NAMES = (ENDS, "offset", "stop", "end time", "end (s)", "end_s")
HEADER = re.compile(r"^[^\d\n]*\b(start|onset|begin)[^\d\n]*$", re.IGNORECASE | re.MULTILINE)
SEPARATOR = re.compile(r'^[\d.,:"]+(;)|^(?:"[\d.,:]+"|[\d:]+\.\d+|[\dE:+-]+(?=, ?[\d.:]+,))(,)', re.MULTILINE)
"""A semicolon or a comma that follows a start, and is no decimal mark. Without one, tabs or spaces part the cells."""
PRAAT_VALUE = re.compile(r'"((?:[^"]++|"")*+)"|![^\n]*|([-+]?\.?\d[\d.,]*(?:[eE][-+]?\d+)?)(?![^\s"=])|[^\s"=]+')
CHRONOLOGICAL = "Praat chronological TextGrid text file"


class Mark(NamedTuple):
    """A labelled stretch of a recording, in seconds from the start of its file. A point ends at its start."""

    start: float
    end: float
    label: str


class Track(NamedTuple):
    """The marks under one heading: a tier in Praat, or a column in Raven. `recording` is the file that it names."""

    marks: list[Mark]
    heading: str = ""
    recording: str | None = None


def checked_mark(start: str, end: str, label: str, where: str) -> Mark:
    first, last = parse_seconds(start), parse_seconds(end)
    if first is None and last is not None and parse_seconds(label) is not None:
        raise UserError(f"{where} has its label '{start[:40]}' first. Reorder the columns: start, end, label.")
    if first is None or last is None or not -math.inf < first <= last < math.inf or last < 0:
        raise UserError(f"{where}: '{start[:40]}' to '{end[:40]}' is no mark. Give start and then end, in seconds.")
    return Mark(max(first, 0.0), last, " ".join(label.split()))  # a mark can be dragged to before the recording


def parse_rows(text: str, path: Path) -> list[Track]:
    """Start, end and label, with any decimal mark. In Audacity, a row that begins with a backslash has frequencies."""
    separator = SEPARATOR.search(text)
    marks = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip(" \t,;") or line.lstrip().startswith("\\"):
            continue
        if separator:
            cells = next(csv.reader([line], delimiter=separator[1] or separator[2], skipinitialspace=True))
        else:  # a blank first cell is a start that was lost, and must not make the end one
            cells = [_unquoted(cell) for cell in re.split(r"\s+", line.lstrip(" ").rstrip(), maxsplit=2)]
        start, end, label = [*map(str.strip, cells), "", ""][:3]
        if parse_seconds(start) is not None and not re.match(r"[-+.,]?\d", end):  # Audacity 1.2 wrote only points
            end, label = start, f"{end} {label}"
        marks.append(checked_mark(start, end, label, f"{path}, row {number}"))
    return [Track(marks)]


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def tracks_of(table: Table, named: Collection[str]) -> list[Track]:
    """A track for each column of labels and each file. Decimal numbers are a measurement, unless they are `named`."""
    start, end = table.column(*START_NAMES), table.column(*END_NAMES)

    def has_labels(column: str) -> bool:
        cells = " ".join(table[column])
        is_measured = re.fullmatch(r"[-+\d.,;eE ]*", cells) and re.search(r"\d[.,]\d", cells)
        return column not in (FILES, start, end) and (column_key(column) in named or not is_measured)

    marks: dict[tuple[str, str | None], list[Mark]] = defaultdict(list)
    for column in list(filter(has_labels, table.columns)) or [""]:
        for index, row in enumerate(table.rows):
            mark = checked_mark(row[start], row[end], row.get(column, ""), table.where(index))
            marks[column, row.get(FILES)].append(mark)
    return [Track(each, column, file) for (column, file), each in marks.items()]


def is_textgrid(text: str) -> bool:
    return "ooTextFile" in text[:100] or CHRONOLOGICAL in text[:100]


def parse_textgrid(text: str, path: Path) -> list[Track]:
    """A track for each tier. An interval without text is no mark.

    By Praat's manual ("TextGrid file formats"), the long, the short and the chronological format are each a row of
    numbers and quoted texts, and all else is comment. praatio would return half of a cut file in silence.
    """
    tokens = (token for token in PRAAT_VALUE.finditer(text) if token.lastindex)
    values = (token[2] or token[1].replace('""', '"') for token in tokens)
    try:
        tiers = _read_tiers(values, path)
    except (StopIteration, ValueError, IndexError):
        raise UserError(f"{path} is not a whole TextGrid. Save it again in Praat, as a text file.") from None
    return [Track([mark for mark in marks if mark.label or mark.start == mark.end], name) for _, name, marks in tiers]


def _read_tiers(values: Iterator[str], path: Path) -> list[tuple[str, str, list[Mark]]]:
    """The class, the name and the marks of each."""

    def read_mark(kind: str, name: str, marks: list[Mark]) -> None:
        start = next(values)
        end = next(values) if kind == "IntervalTier" else start
        marks.append(checked_mark(start, end, next(values), f"{path}, tier '{name}'"))

    is_chronological = next(values) == CHRONOLOGICAL
    if not is_chronological and next(values) != "TextGrid":
        raise ValueError("another kind of object")
    _start, _end = islice(values, 2)
    tiers: list[tuple[str, str, list[Mark]]] = []
    for _ in range(int(next(values, "0"))):
        kind, name, _start, _end = islice(values, 4)
        tiers.append((kind, name, []))
        for _ in range(0 if is_chronological else int(next(values))):
            read_mark(*tiers[-1])
    for number in values:
        if not is_chronological:
            raise ValueError("more than its sizes say")
        read_mark(*tiers[int(number) - 1])
    return tiers
