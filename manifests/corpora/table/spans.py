"""The stretch of its file that each row stands for."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from audio_frontend.errors import UserError
from audio_frontend.spans import Span
from manifests.corpora.reading import ROW, Data, Reading
from manifests.corpora.table.columns import SUBJECT, chosen_column
from manifests.corpora.table.times import (
    MS,
    SAMPLES,
    SECONDS,
    WHOLE,
    Headers,
    TimeColumns,
    Times,
    is_valid,
    plain_columns,
    read_times,
    unit_in_name,
)
from manifests.labels import label_key
from manifests.tables import Table
from manifests.values import as_setting

log = logging.getLogger("respira")
USUAL = TimeColumns("start", "end")
START = re.compile(r"start|onset|begin|^from($|[\W_])|tmin|^t0$")
END = re.compile(r"(^|[\W_t])end|offset|stop|^to($|[\W_])|tmax|^t1$")
DURATION = re.compile(r"duration|length|^dur($|[\W_])")
MOST_TRIED = 6
UNIT_NAMES = {SECONDS: "seconds", MS: "milliseconds", SAMPLES: "samples"}


@dataclass(frozen=True)
class Spans:
    """`columns` are those that the times came from. `of_rows` has seconds, and None for the file's own start or end."""

    columns: list[str]
    of_rows: list[Span]


@dataclass(frozen=True)
class _Candidate:
    """Columns that may hold spans, as read. `rivals` are units that fit the files, where this one does not."""

    columns: TimeColumns
    times: Times
    why: str
    rivals: tuple[str, ...] = ()


def read_spans(table: Table, files: Sequence[str], reading: Reading) -> Spans:
    """Columns that no setting names may hold something else, such as dates. They are spans if the files agree."""
    data = reading.data
    headers = Headers()
    columns = _chosen_columns(table, data)
    if columns is None:
        found = _discover(table, files, reading, headers)
    else:
        found = _candidate(table, columns, files, data, headers) if columns.names else None
    if found is None:
        reading.note("spans", "none, so files are whole")
        return Spans([], [WHOLE] * len(table.rows))
    if found.rivals:
        raise UserError(_unit_message(table, found, files, reading))
    for index, span in enumerate(found.times.spans):
        if not is_valid(span):
            cells = " to ".join(f"'{table.rows[index][column]}'" for column in found.columns.names)
            raise UserError(
                f"{table.where(index)}: {cells} is no span. Give times from the start of the file, with the end "
                "after the start. If these columns are not times, set data.start=none."
            )
    _note(table, found, reading)
    return Spans(found.columns.names, found.times.spans)


def _chosen_columns(table: Table, data: Data) -> TimeColumns | None:
    """None where the settings say nothing of spans, and no columns where they turn spans off."""
    if not (data.start or data.end or data.duration or data.time_unit):
        return None
    start = chosen_column(table, "start", data.start, "start")
    duration = chosen_column(table, "duration", data.duration)
    end = chosen_column(table, "end", data.end, *([] if duration else ["end"]))
    if end and duration:
        raise UserError("data.duration takes the place of data.end. Remove one of them.")
    if (data.start and not start) or ((data.end or data.duration) and not (end or duration)):
        return TimeColumns(None)
    if not (start or end or duration):
        if likely := _likely_columns(table):
            return likely[0]
        raise UserError(
            f"data.time_unit: {table.path} has no columns of times. Name them with data.start and data.end."
        )
    if start and not (end or duration):
        lengths = [column for column in table.columns if DURATION.search(column)]
        if lengths and not data.start:
            return TimeColumns(start, None, lengths[0])
        if lengths:
            setting = as_setting("data.duration", lengths[0])
            log.warning(f"{table.path}: each span runs to the end of its file. If it is shorter, set {setting}.")
    return TimeColumns(start, end, duration)


def _likely_columns(table: Table) -> list[TimeColumns]:
    starts, ends, lengths = ([c for c in table.columns if named.search(c)] for named in (START, END, DURATION))
    likely = [USUAL] if {"start", "end"} <= set(table.columns) else []
    likely += [TimeColumns(start, end) for start in starts for end in ends if start != end]
    # Beside a duration, an offset is a start, as in NeMo's manifests.
    starts += [column for column in ends if "offset" in column]
    likely += [TimeColumns(start, None, length) for start in starts for length in lengths if start != length]
    return list(dict.fromkeys(likely))[:MOST_TRIED]


def _candidate(table: Table, columns: TimeColumns, files: Sequence[str], data: Data, headers: Headers) -> _Candidate:
    plain = plain_columns(table, columns)
    named = {column: unit for column in plain if (unit := unit_in_name(column))}
    unnamed = [column for column in plain if column not in named]

    def read(unit: str) -> Times:
        return read_times(table, columns, named | dict.fromkeys(unnamed or plain, unit), files, headers)

    if data.time_unit:
        if not plain and data.time_unit != SECONDS:
            raise UserError(f"data.time_unit: the times in {table.path} show their own unit. Remove the setting.")
        return _Candidate(columns, read(data.time_unit), "data.time_unit")
    if not unnamed:
        times = read_times(table, columns, named, files, headers)
        return _Candidate(columns, times, "by the columns' names" if named else "as the cells show")
    seconds = read(SECONDS)
    if not seconds.overshoots:
        why = "the spans fit their files" if seconds.measured and seconds.fits else "the default"
        return _Candidate(columns, seconds, why)
    others = {unit: times for unit in (MS, SAMPLES) if (times := read(unit)).fits and not times.overshoots}
    if SAMPLES in others and all("sample" in column for column in unnamed):
        return _Candidate(columns, others[SAMPLES], "by the columns' names, and the spans fit their files")
    return _Candidate(columns, seconds, "the default", tuple(others))


def _discover(table: Table, files: Sequence[str], reading: Reading, headers: Headers) -> _Candidate | None:
    """`start` and `end` are spans if they fit. Other columns are if they also tell the rows of one file apart."""
    for columns in _likely_columns(table):
        found = _candidate(table, columns, files, reading.data, headers)
        times = found.times
        spans = {(files[row], times.spans[row]) for row in times.valid}
        parts_files = len(spans) > len({file for file, _ in spans}) and bool(times.measured)
        if found.rivals and not parts_files:
            log.warning(f"{_unit_message(table, found, files, reading)} Until then, whole files are used.")
            return None
        if found.rivals or (columns == USUAL and _may_be_spans(times, reading.limits.audio_seconds)):
            return found
        if times.fits and times.valid == times.filled:
            if parts_files:
                return found
            log.warning(
                f"{table.path}: whole files are used. For spans, set {_settings(table, found, files, reading)}."
            )
            return None
        if columns == USUAL and times.filled:
            log.warning(f"{table.path}: 'start' and 'end' are no times within the files, so they are covariates.")
    return None


def _may_be_spans(times: Times, longest: float) -> bool:
    """True if most rows give times, and some lie in their files. Years, day numbers and times of day do not."""
    short = [row for row in times.valid if max(time or 0 for time in times.spans[row]) <= longest]
    inside = [start < seconds and end < 10 * seconds + 60 for start, end, seconds in times.measured]
    if inside:
        return times.is_mostly_valid and any(inside)
    return bool(short) and 2 * len(short) >= len(times.filled)


def _unit_message(table: Table, found: _Candidate, files: Sequence[str], reading: Reading) -> str:
    names = " and ".join(f"'{name}'" for name in found.columns.names)
    first, *others = found.rivals
    settings = f"{_settings(table, found, files, reading)} data.time_unit={first}"
    alternative = f" (or {others[0]}, which fit too)" if others else ""
    return (
        f"{table.path}: as seconds, {names} lie outside the files. "
        f"If they are {UNIT_NAMES[first]}, set {settings}{alternative}."
    )


def _settings(table: Table, found: _Candidate, files: Sequence[str], reading: Reading) -> str:
    """The settings that read these columns, with a case for each row if a subject's rows differ in their label."""
    data, columns = reading.data, found.columns
    roles = {"start": columns.start, "end": columns.end, "duration": columns.duration}
    settings = [as_setting(f"data.{role}", column) for role, column in roles.items() if column]
    label, subject = table.find(data.label or "label"), table.find(*filter(None, [data.subject]), *SUBJECT)
    if label and reading.labels and not data.case:
        owners = [row[subject] for row in table.rows] if subject else files
        pairs = {(owner, label_key(row[label])) for owner, row in zip(owners, table.rows, strict=True) if row[label]}
        if len(pairs) > len({owner for owner, _ in pairs}):
            settings.append(f"data.case={ROW}")
    return " ".join(settings)


def _note(table: Table, found: _Candidate, reading: Reading) -> None:
    columns, times = found.columns, found.times
    parts = {"from": columns.start, "to": columns.end, "lasting": columns.duration}
    taken = " ".join(f"{word} '{column}'" for word, column in parts.items() if column)
    given = [name for name in ("start", "end", "duration") if getattr(reading.data, name)]
    reading.note("spans", taken, reading.why(*given) if given else "by their names, and the files agree")
    units = " and ".join(UNIT_NAMES[unit] for unit in dict.fromkeys(times.units.values())) or "times with their unit"
    why = reading.why("time_unit") if reading.data.time_unit else found.why
    row = max(times.valid[:20], key=lambda row: times.spans[row][0] or 0, default=None)
    if row is not None and columns.start and times.spans[row][0]:
        why += f"; '{table.rows[row][columns.start]}' is {times.spans[row][0]:g} s"
    reading.note("time", units, why)
