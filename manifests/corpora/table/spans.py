"""The stretch of its file that each row stands for. The files themselves show whether a reading can be right."""

import contextlib
import math
import os
import re
import statistics
from collections.abc import Callable, Sequence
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
Headers = Callable[[str], tuple[int, float]]
TimeColumns = dict[str, str]
"""From `start`, `end` or `duration` to its column."""


def read_spans(table: Table, files: Sequence[str], reading: Reading) -> tuple[list[str], list[Span]]:
    """The columns of times, and each row's seconds. Columns that no setting names are spans if the files agree."""
    data, header = reading.data, cache(_header)
    named = _named_columns(table, data)
    candidates = _likely_columns(table) if named is None else [named]
    for columns in filter(None, candidates):
        spans = _spans(table, columns, data.time_unit, files, header)
        timed = [(file, span) for file, span in zip(files, spans, strict=True) if span != WHOLE]
        valid = [(file, span) for file, span in timed if not math.isnan(sum(filter(None, span)))]  # dates are none
        if named is None and 2 * len(valid) < max(len(timed), 1):
            continue
        names = " and ".join(f"'{name}'" for name in columns.values())
        settings = " ".join(as_setting(f"data.{role}", column) for role, column in columns.items())
        outside = [start >= seconds or end > 2 * seconds + 1 for start, end, seconds in _measured(spans, files, header)]
        others = (MS, SAMPLES) if 10 * sum(outside) > len(outside) and not data.time_unit else ()
        for unit in (x for x in others if _fit(_spans(table, columns, x, files, header), files, header)):
            raise UserError(
                f"{table.path}: as seconds, {names} lie outside the files. If they are {UNIT_NAMES[unit]}, set "
                f"{settings} data.time_unit={unit}. The units are seconds, ms and samples. {OFF}"
            )
        if named is None and not (outside and len(set(valid)) > len(dict(valid))):  # they part no file's rows
            is_plain = all(PLAIN.fullmatch(re.sub(r"[\W_]", "", column)) for column in columns.values())
            if not is_plain and _fit(spans, files, header):
                raise UserError(f"{table.path}: {names} fit the files as times. For spans, set {settings}. {OFF}")
            is_far = max(time or 0 for _, span in valid for time in span) > reading.limits.audio_seconds
            if not is_plain or (all(outside) if outside else is_far):
                continue
        for index in (index for index, span in enumerate(spans) if not _is_valid(span)):
            cells = " to ".join(f"'{table.rows[index][column]}'" for column in columns.values())
            raise UserError(f"{table.where(index)}: {cells} is no span. Give a start, and an end after it. {OFF}")
        reading.note("spans", ", ".join(f"{role} '{name}'" for role, name in columns.items()), reading.why(*columns))
        unit = data.time_unit or next(filter(None, map(_unit_in_name, columns.values())), SECONDS)
        reading.note("time", UNIT_NAMES[unit], reading.why("time_unit") if data.time_unit else "nothing shows another")
        return list(columns.values()), spans
    reading.note("spans", "none, so files are whole")
    return [], [WHOLE] * len(table)


def _named_columns(table: Table, data: Data) -> TimeColumns | None:
    """None where the settings say nothing of spans, and no columns where they turn spans off."""
    if data.end and data.duration:
        raise UserError("data.duration takes the place of data.end. Remove one of them.")
    last = "duration" if data.duration else "end"
    named = {role: column for role in ("start", last) if (column := chosen_column(table, data, role, role))}
    if not (data.start or getattr(data, last)):
        if data.time_unit and not (named := next(iter(_likely_columns(table)), named)):
            raise UserError(f"data.time_unit: {table.path} has no columns of times. Name them with data.start.")
        return named if data.time_unit else None
    if ("start" if data.start else last) not in named:
        return {}
    ends = [x for x in table.columns if (DURATION.search(x) or END.search(x)) and x != named.get("start")]
    if ends and last not in named and not data.end:
        setting = as_setting("data.duration" if DURATION.search(ends[0]) else "data.end", ends[0])
        raise UserError(f"{table.path}: the spans have no end. Set {setting}. For the files' ends: data.end=none.")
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
    """As in `start_ms`, `Start (s)` or `startMs`, but not `sample_start`."""
    words = re.findall(r"[a-z]+", re.sub(r"(start|end|set|begin|stop|duration|time)(ms|sec)", r"\1 \2", column))
    return next((UNIT_WORDS[word] for word in reversed(words) if word in UNIT_WORDS and column[:6] != word), None)


def _header(path: str) -> tuple[int, float]:
    """A file's sample rate and seconds, each 0 if it cannot be had cheaply."""
    with contextlib.suppress(Rejected, OSError, ValueError, ZeroDivisionError), open(path, "rb") as file:
        stream = open_stream(file)
        is_small = os.path.getsize(path) <= LARGEST_DECODED_BYTES
        return stream.rate, (stream.frames or (sum(map(len, stream.blocks)) if is_small else 0)) / stream.rate
    return 0, 0.0


def _measured(spans: Sequence[Span], files: Sequence[str], header: Headers) -> list[tuple[float, float, float]]:
    """The start, the end and the file's length for some rows, spread over the table."""
    valid = [(span, file) for span, file in zip(spans, files, strict=True) if span != WHOLE and _is_valid(span)]
    tried = [(*span, header(file)[1]) for span, file in valid[:: len(valid) // ROWS_TRIED + 1]]
    return [(start or 0.0, end or start or 0.0, seconds) for start, end, seconds in tried if seconds]


def _fit(spans: Sequence[Span], files: Sequence[str], header: Headers) -> bool:
    """True if most spans lie in their files, and are not absurdly short."""
    measured = _measured(spans, files, header)
    inside = [start < seconds and end <= seconds + MAX_OVERSHOOT_SECONDS for start, end, seconds in measured]
    lengths = [end - start for start, end, _ in measured if end > start] or [math.inf]
    return 2 * sum(inside) > len(inside) and statistics.median(lengths) >= SHORTEST_SECONDS


def _spans(table: Table, columns: TimeColumns, unit: str | None, files: Sequence[str], header: Headers) -> list[Span]:
    """Each row's seconds, with NaN for a cell that is no time. `unit` is that of the plain numbers."""
    units = {role: unit or _unit_in_name(name) or SECONDS for role, name in columns.items()}
    cells = [pair for name in columns.values() for pair in zip(table[name], files, strict=True)]
    mark = _decimal_mark(cells, header, are_seconds=SECONDS in units.values())

    def seconds(row: dict[str, str], role: str, file: str) -> float | None:
        if role not in columns or is_missing(cell := row[columns[role]]):
            is_lost = role == "start" and role in columns and not all(is_missing(row[x]) for x in columns.values())
            return math.nan if is_lost else None
        if (clock := parse_clock(cell)) is not None:
            return clock
        shown = WITH_UNIT.fullmatch(cell)
        cell, own = (shown[1], UNIT_WORDS[shown[2].lower()]) if shown else (cell, units[role])
        number = next((x for each in (mark, ".", ",") if (x := parse_grouped(cell, each)) is not None), math.nan)
        return number / ((header(file)[0] or SAMPLE_RATE) if own == SAMPLES else 1000 if own == MS else 1)

    rows = zip(table.rows, files, strict=True)
    times = ([seconds(row, role, file) for role in ("start", "end", "duration")] for row, file in rows)
    return [(start, end if length is None else round((start or 0) + length, 9)) for start, end, length in times]


def _decimal_mark(cells: Sequence[tuple[str, str]], header: Headers, *, are_seconds: bool) -> str:
    """`1,000` is one or a thousand. The other cells decide, or else the unit: only seconds come in thousandths."""
    readings = [(parse_grouped(cell, "."), parse_grouped(cell, ","), cell, file) for cell, file in cells]
    needed = {"." if comma is None else "," for point, comma, *_ in readings if (point is None) != (comma is None)}
    doubted = [(point, cell, file) for point, comma, cell, file in readings if point and comma and point != comma]
    if len(needed) == 1 or not doubted:
        return max(needed, default=".")
    thousands, cell, file = max(doubted)
    if are_seconds and "," in cell and thousands <= header(file)[1]:
        raise UserError(
            f"In the time '{cell}' of {file}, the comma could mark decimals or thousands. Write the times with a "
            "decimal point, and without separators of thousands."
        )
    return "," if ("," in cell) == are_seconds else "."
