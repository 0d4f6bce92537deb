"""The stretch of its file that each row stands for. The files themselves show whether a reading can be right."""

import contextlib
import math
import os
import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from audio_frontend.decoding.containers import open_stream
from audio_frontend.errors import Rejected, UserError
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.spans import MAX_OVERSHOOT_SECONDS, Span
from manifests.corpora.reading import Data, Reading
from manifests.corpora.table.columns import chosen_column
from manifests.tables import Table
from manifests.values import as_setting, is_missing, parse_clock, parse_grouped

SECONDS, MS, SAMPLES = "seconds", "ms", "samples"
UNIT_NAMES = {SECONDS: "seconds", MS: "milliseconds", SAMPLES: "samples"}
UNIT_WORDS = dict.fromkeys(["s", "sec", "secs", "seconds"], SECONDS) | dict.fromkeys(["sample", "samples"], SAMPLES)
UNIT_WORDS |= dict.fromkeys(["ms", "msec", "msecs", "millis", "milliseconds"], MS)
WITH_UNIT = re.compile(rf"(.*\d)\s*({'|'.join(UNIT_WORDS)})", re.IGNORECASE)
START = re.compile(r"start|onset|begin|^from($|[\W_])|[tx]min|^t0$")
END = re.compile(r"(^|[\W_t])end|offset|stop|^to($|[\W_])|[tx]max|^t1$")
DURATION = re.compile(r"duration|length|^dur($|[\W_])")
PLAIN = re.compile(
    r"(t|time|segment|event)?(start|onset|begin|from|min|0|end|offset|stop|to|max|1|duration|dur)(time)?(in)?"
    rf"({'|'.join(UNIT_WORDS)})?"
)
"""Names of times and of nothing else. `symptom_onset` may hold days that happen to fit the files."""
WHOLE: Span = (None, None)
OFF = "If they are no times within the files, set data.start=none."
ROWS_TRIED, PAIRS_TRIED = 20, 6
SHORTEST_SECONDS = 0.03
"""A unit that makes most spans shorter than this is not the right one."""
LARGEST_DECODED_BYTES = 2 << 20
TimeColumns = dict[str, str]
"""From `start`, `end` or `duration` to its column."""


def read_spans(table: Table, files: Sequence[str], reading: Reading) -> tuple[list[str], list[Span]]:
    """The columns of times, and each row's seconds. Columns that no setting names are spans if the files agree."""
    data, header = reading.data, cache(_header)
    named = _named_columns(table, data)
    for columns in _likely_columns(table) if named is None else [named] if named else []:
        times = _Times(table, columns, files, header)
        spans = times.spans(data.time_unit)
        valid = [(file, span) for file, span in zip(files, spans, strict=True) if span != WHOLE and _is_valid(span)]
        if named is None and (not valid or 2 * len(valid) < sum(span != WHOLE for span in spans)):
            continue
        names = " and ".join(f"'{name}'" for name in columns.values())
        settings = " ".join(as_setting(f"data.{role}", column) for role, column in columns.items())
        measured = times.measured(spans)
        is_outside = [start >= seconds or end > 2 * seconds + 1 for start, end, seconds in measured]
        is_in_doubt = not data.time_unit and times.lack_unit and 10 * sum(is_outside) > len(is_outside)
        if units := [unit for unit in (MS, SAMPLES) if is_in_doubt and times.fit(times.spans(unit))]:
            raise UserError(
                f"{table.path}: as seconds, {names} lie outside the files. If they are {UNIT_NAMES[units[0]]}, set "
                f"{settings} data.time_unit={units[0]}{' (or samples, which fit too)' * len(units[1:])}. {OFF}"
            )
        parts_files = len(set(valid)) > len({file for file, _ in valid})
        if named is None and not (parts_files and measured):
            is_short = all(max(time or 0 for time in span) <= reading.limits.audio_seconds for _, span in valid)
            is_plain = all(PLAIN.fullmatch(re.sub(r"[\W_]", "", column)) for column in columns.values())
            if not is_plain and measured and times.fit(spans):
                raise UserError(f"{table.path}: {names} fit the files as times. For spans, set {settings}. {OFF}")
            if not is_plain or (all(is_outside) if measured else not is_short):
                continue
        for index in (index for index, span in enumerate(spans) if not _is_valid(span)):
            cells = " to ".join(f"'{table.rows[index][column]}'" for column in columns.values())
            raise UserError(f"{table.where(index)}: {cells} is no span. Give a start, and an end after it. {OFF}")
        reading.note(
            "spans", ", ".join(f"{role} '{column}'" for role, column in columns.items()), reading.why(*columns)
        )
        unit = data.time_unit or next(filter(None, map(_unit_in_name, columns.values())), SECONDS)
        reading.note(
            "time", UNIT_NAMES[unit], reading.why("time_unit") if data.time_unit else "the spans show no other"
        )
        return list(columns.values()), spans
    reading.note("spans", "none, so files are whole")
    return [], [WHOLE] * len(table)


def _named_columns(table: Table, data: Data) -> TimeColumns | None:
    """None where the settings say nothing of spans, and no columns where they turn spans off."""
    if not (data.start or data.end or data.duration or data.time_unit):
        return None
    columns = {
        "start": chosen_column(table, data, "start", "start"),
        "duration": chosen_column(table, data, "duration"),
    }
    columns["end"] = chosen_column(table, data, "end", *([] if columns["duration"] else ["end"]))
    named = {role: column for role in ("start", "end", "duration") if (column := columns[role])}
    if {"end", "duration"} <= named.keys():
        raise UserError("data.duration takes the place of data.end. Remove one of them.")
    if "start" not in named if data.start else (data.end or data.duration) and named.keys() <= {"start"}:
        return {}
    if not (data.start or data.end or data.duration):
        if named := next(iter(_likely_columns(table)), named):
            return named
        raise UserError(
            f"data.time_unit: {table.path} has no columns of times. Name them with data.start and data.end."
        )
    others = [("duration", x) for x in table.columns if DURATION.search(x)] + [
        ("end", x) for x in table.columns if END.search(x)
    ]
    if list(named) == ["start"] and not data.end and (others := [x for x in others if x[1] != named["start"]]):
        raise UserError(
            f"{table.path}: where do the spans end? Set {as_setting(f'data.{others[0][0]}', others[0][1])}. If each "
            "runs to the end of its file, set data.end=none."
        )
    return named


def _likely_columns(table: Table) -> list[TimeColumns]:
    starts, ends, lengths = ([x for x in table.columns if named.search(x)] for named in (START, END, DURATION))
    likely = [{"start": start, "end": end} for start in starts for end in ends if start != end]
    starts += [column for column in ends if "offset" in column]  # beside a duration, as in NeMo's manifests
    likely += [{"start": start, "duration": length} for start in starts for length in lengths if start != length]
    return sorted(likely, key=lambda columns: ("end" not in columns, len("".join(columns.values()))))[:PAIRS_TRIED]


def _is_valid(span: Span) -> bool:
    start, end = span[0] or 0.0, span[1]
    return 0 <= start < math.inf and (end is None or start < end < math.inf)


def _unit_in_name(column: str) -> str | None:
    """As in `start_ms`, `Start (s)` or `startMs`."""
    words = re.findall(r"[a-z]+", re.sub(r"(start|end|set|begin|stop|duration|time)(ms|sec)", r"\1 \2", column))
    return next((UNIT_WORDS[word] for word in reversed(words) if word in UNIT_WORDS and column[:6] != word), None)


def _header(path: str) -> tuple[int, float]:
    """A file's sample rate and seconds, each 0 if it cannot be had cheaply."""
    with contextlib.suppress(Rejected, OSError, ValueError, ZeroDivisionError), open(path, "rb") as file:
        stream = open_stream(file)
        is_small = os.path.getsize(path) <= LARGEST_DECODED_BYTES
        return stream.rate, (stream.frames or (sum(map(len, stream.blocks)) if is_small else 0)) / stream.rate
    return 0, 0.0


@dataclass(frozen=True)
class _Times:
    """Columns that may hold times, and the files that they would lie in."""

    table: Table
    columns: TimeColumns
    files: Sequence[str]
    header: Callable[[str], tuple[int, float]]

    @property
    def lack_unit(self) -> bool:
        cells = (cell for name in self.columns.values() if not _unit_in_name(name) for cell in self.table[name])
        return any(not is_missing(x) and parse_clock(x) is None and not WITH_UNIT.fullmatch(x) for x in cells)

    def spans(self, unit: str | None) -> list[Span]:
        """Each row's seconds, with NaN for a cell that is no time. `unit` is that of the plain numbers."""
        times = {
            role: self._seconds(name, unit or _unit_in_name(name) or SECONDS) for role, name in self.columns.items()
        }
        starts, ends, lengths = (times.get(role, [None] * len(self.files)) for role in ("start", "end", "duration"))
        rows = zip(starts, ends, lengths, strict=True)
        return [(start, end if length is None else round((start or 0) + length, 9)) for start, end, length in rows]

    def measured(self, spans: Sequence[Span]) -> list[tuple[float, float, float]]:
        """The start, the end and the file's length for some rows, spread over the table."""
        valid = [
            (file, span) for file, span in zip(self.files, spans, strict=True) if span != WHOLE and _is_valid(span)
        ]
        tried = [(span, self.header(file)[1]) for file, span in valid[:: len(valid) // ROWS_TRIED + 1]]
        return [(start or 0.0, end or start or 0.0, seconds) for (start, end), seconds in tried if seconds]

    def fit(self, spans: Sequence[Span]) -> bool:
        """True if most spans lie in their files, and are not absurdly short."""
        measured = self.measured(spans)
        inside = [start < seconds and end <= seconds + MAX_OVERSHOOT_SECONDS for start, end, seconds in measured]
        lengths = [end - start for start, end, _ in measured if end > start] or [math.inf]
        return 2 * sum(inside) > len(inside) and statistics.median(lengths) >= SHORTEST_SECONDS

    def _seconds(self, column: str, unit: str) -> list[float | None]:
        mark = self._decimal_mark(unit)
        # A file without a header is rejected later. Until then, its times should look like the others'.
        usual_rate = next(
            (rate for file in self.files if unit == SAMPLES and (rate := self.header(file)[0])), SAMPLE_RATE
        )

        def seconds(cell: str, file: str) -> float:
            if (clock := parse_clock(cell)) is not None:
                return clock
            shown = WITH_UNIT.fullmatch(cell)
            cell, own_unit = (shown[1], UNIT_WORDS[shown[2].lower()]) if shown else (cell, unit)
            number = next((x for each in (mark, ".", ",") if (x := parse_grouped(cell, each)) is not None), math.nan)
            return number / (
                (self.header(file)[0] or usual_rate) if own_unit == SAMPLES else 1000 if own_unit == MS else 1
            )

        return [
            None if is_missing(x) else seconds(x, file) for x, file in zip(self.table[column], self.files, strict=True)
        ]

    def _decimal_mark(self, unit: str) -> str:
        """`1,000` is one or a thousand. The other cells decide, or else the unit: only seconds come in thousandths."""
        cells = [
            (x, file) for name in self.columns.values() for x, file in zip(self.table[name], self.files, strict=True)
        ]
        readings = [(parse_grouped(cell, "."), parse_grouped(cell, ",")) for cell, _ in cells]
        needed = {"." if comma is None else "," for point, comma in readings if (point is None) != (comma is None)}
        doubted = [
            (*each, point)
            for each, (point, comma) in zip(cells, readings, strict=True)
            if point and comma and point != comma
        ]
        if len(needed) == 1 or not doubted:
            return max(needed, default=".")
        cell, file, thousands = max(doubted, key=lambda each: each[2])
        if unit == SECONDS and "," in cell and thousands <= self.header(file)[1]:
            raise UserError(
                f"{self.table.path}: in '{cell}', the comma could mark decimals or thousands, and both fit the files. "
                "Write the times with a decimal point, and without separators of thousands."
            )
        return "," if ("," in cell) == (unit == SECONDS) else "."
