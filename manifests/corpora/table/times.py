"""From the cells of a table to seconds. The files themselves show whether a reading can be right."""

import contextlib
import math
import os
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from audio_frontend.decoding.containers import open_stream
from audio_frontend.errors import Rejected, UserError
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.spans import MAX_OVERSHOOT_SECONDS, Span
from manifests.tables import Table
from manifests.values import is_missing, parse_clock, parse_grouped

SECONDS, MS, SAMPLES = "seconds", "ms", "samples"
WHOLE: Span = (None, None)
UNIT_WORDS = dict.fromkeys(["s", "sec", "secs", "seconds"], SECONDS)
UNIT_WORDS |= dict.fromkeys(["ms", "msec", "msecs", "millis", "milliseconds"], MS)
WITH_UNIT = re.compile(rf"(.*\d)\s*({'|'.join(UNIT_WORDS)})", re.IGNORECASE)
ROWS_TRIED = 20
SHORTEST_SECONDS = 0.03
"""A unit or a decimal mark that makes most spans shorter than this is not the right one."""
LARGEST_DECODED_BYTES = 2 << 20


@dataclass(frozen=True)
class TimeColumns:
    start: str | None
    end: str | None = None
    duration: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in (self.start, self.end, self.duration) if name]


@dataclass(frozen=True)
class Header:
    """`seconds` is None where the file does not say, and is too large to be decoded for that alone."""

    rate: int
    seconds: float | None


class Headers(dict[str, Header | None]):
    """The header of each file, read when it is first asked for. None for a file that cannot be read."""

    def __missing__(self, path: str) -> Header | None:
        self[path] = None
        with contextlib.suppress(Rejected, OSError, ValueError), open(path, "rb") as file:
            stream = open_stream(file)
            frames = stream.frames
            if not frames and os.path.getsize(path) <= LARGEST_DECODED_BYTES:
                frames = sum(map(len, stream.blocks))
            self[path] = Header(stream.rate, frames / stream.rate or None) if stream.rate else None
        return self[path]


@dataclass(frozen=True)
class Times:
    """One way to read the columns. A time that is none is NaN. `is_uniform` if one decimal mark fits every cell."""

    spans: list[Span]
    units: dict[str, str]
    decimal_mark: str
    is_uniform: bool
    files: Sequence[str]
    headers: Headers

    @cached_property
    def filled(self) -> list[int]:
        return [row for row, span in enumerate(self.spans) if span != WHOLE]

    @cached_property
    def valid(self) -> list[int]:
        return [row for row in self.filled if is_valid(self.spans[row])]

    @cached_property
    def measured(self) -> list[tuple[float, float, float]]:
        """The start, the end and the file's length for some rows, spread over the table."""
        measured = []
        for row in self.valid[:: math.ceil(len(self.valid) / ROWS_TRIED) or 1]:
            start, end = self.spans[row]
            if (header := self.headers[self.files[row]]) and header.seconds:
                measured.append((start or 0.0, end or start or 0.0, header.seconds))
        return measured

    @property
    def is_mostly_valid(self) -> bool:
        return bool(self.valid) and 2 * len(self.valid) >= len(self.filled)

    @property
    def fits(self) -> bool:
        """True if most spans lie in their files, as far as those can be read, and are not absurdly short."""
        inside = [start < seconds and end <= seconds + MAX_OVERSHOOT_SECONDS for start, end, seconds in self.measured]
        if not self.is_mostly_valid or 2 * sum(inside) < len(inside):
            return False
        lengths = [end - (start or 0) for start, end in map(self.spans.__getitem__, self.valid) if end is not None]
        return set(self.units.values()) <= {SECONDS} or not lengths or statistics.median(lengths) >= SHORTEST_SECONDS

    @property
    def overshoots(self) -> bool:
        """True if more spans start after their file's end, or end far beyond it, than slips of the pen explain."""
        outside = [start >= seconds or end > 2 * seconds + 1 for start, end, seconds in self.measured]
        return 10 * sum(outside) > len(outside)


def is_valid(span: Span) -> bool:
    start, end = span[0] or 0.0, span[1]
    return 0 <= start < math.inf and (end is None or start < end < math.inf)


def unit_in_name(column: str) -> str | None:
    """As in `start_ms`, `Start (s)` or `startMs`."""
    words = re.findall(r"[a-z]+", re.sub(r"(start|end|set|begin|stop|duration|time)(ms|sec)", r"\1 \2", column))
    return next((UNIT_WORDS[word] for word in reversed(words) if word in UNIT_WORDS), None)


def plain_columns(table: Table, columns: TimeColumns) -> list[str]:
    """The columns with numbers that do not show their own unit."""

    def is_plain(cell: str) -> bool:
        return not is_missing(cell) and parse_clock(cell) is None and not WITH_UNIT.fullmatch(cell)

    return [name for name in columns.names if any(is_plain(row[name]) for row in table.rows)]


def read_times(
    table: Table, columns: TimeColumns, units: dict[str, str], files: Sequence[str], headers: Headers
) -> Times:
    """Read each plain column in its unit. `1,000` is a thousand or one, as the other cells and the files show."""
    point, comma = (_read(table, columns, units, mark, files, headers) for mark in ".,")
    differing = [row for row in point.filled if repr(point.spans[row]) != repr(comma.spans[row])]
    if not differing:
        return point

    def merit(times: Times) -> tuple[bool, bool, int]:
        return times.fits, times.is_uniform, len(times.valid)

    if merit(point) != merit(comma):
        return max(point, comma, key=merit)
    decimals, thousands = sorted((point, comma), key=lambda times: max(x or 0 for x in times.spans[differing[0]]))
    if SECONDS not in units.values():
        return thousands
    if decimals is comma and thousands.fits and thousands.measured:
        cells = " to ".join(f"'{table.rows[differing[0]][name]}'" for name in columns.names)
        raise UserError(
            f"{table.where(differing[0])}: in {cells}, a comma could mark decimals or thousands, and both fit the "
            "files. Write the times with a decimal point, and without separators of thousands."
        )
    return decimals


def _read(
    table: Table, columns: TimeColumns, units: dict[str, str], mark: str, files: Sequence[str], headers: Headers
) -> Times:
    is_uniform = True
    # A file without a header is rejected later. Until then, its times should look like the others'.
    readable = (header for file in files if (header := headers[file])) if SAMPLES in units.values() else ()
    usual_rate = next((header.rate for header in readable), SAMPLE_RATE)

    def seconds(row: int, column: str | None) -> float | None:
        nonlocal is_uniform
        if column is None or is_missing(cell := table.rows[row][column]):
            return None
        if (clock := parse_clock(cell)) is not None:
            return clock
        unit = units.get(column, SECONDS)
        if with_unit := WITH_UNIT.fullmatch(cell):
            cell, unit = with_unit[1], UNIT_WORDS[with_unit[2].lower()]
        number = parse_grouped(cell, mark)
        if number is None:
            number = parse_grouped(cell, "," if mark == "." else ".")
            is_uniform = is_uniform and number is None
        if number is None:
            return math.nan
        if unit == SAMPLES:
            header = headers[files[row]]
            return number / (header.rate if header else usual_rate)
        return number / 1000 if unit == MS else number

    spans: list[Span] = []
    for row in range(len(table.rows)):
        start, end, duration = (seconds(row, name) for name in (columns.start, columns.end, columns.duration))
        spans.append((start, end if duration is None else round((start or 0) + duration, 9)))
    return Times(spans, units, mark, is_uniform, files, headers)
