"""The page of `cough count`: a timeline and a table of hours for each recording."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from audio_frontend.coughs.count import BOUT_PAUSE_SECONDS, LOUD_MARGIN_DB, STEP_SECONDS, CoughCount, clock
from respira.report import section
from respira.report.content import Opening, Report, ReportContent
from respira.report.page import write_page
from respira.report.plots import BLUE, GREY, ORANGE, plot
from respira.report.section import Section, Table

MAX_TIMELINES = 50
MAX_BARS, MAX_TICKS = 50, 9
STEPS_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
CAUTION = (
    "The counter was not tested on a real night. It counts the coughs of anyone in the room, and can take a sneeze, "
    "a laugh or a cleared throat for a cough. Listen to a sample of them before you rely on a count."
)
METHODS = (
    "Coughs were found by a small convolutional network on log-mel frames, with an output for a cough and one for its "
    f"onset. A bout was one or more coughs with no pause of over {BOUT_PAUSE_SECONDS:g} s. Rates left out time "
    f"without signal, and time in which the background came within {LOUD_MARGIN_DB} dB of the median cough."
)


def _step(seconds: float, most: int) -> int:
    return next((step for step in STEPS_SECONDS if seconds <= most * step), STEPS_SECONDS[-1])


def _length(seconds: int) -> str:
    if seconds >= 3600:
        return f"{seconds // 3600} h"
    return f"{seconds // 60} min" if seconds >= 60 else f"{seconds} s"


def _edges(count: CoughCount, step: int) -> np.ndarray:
    """Equal stretches, and a shorter last one. A remainder of under a hundredth of a stretch joins the one before."""
    stretches = max(1, math.ceil(count.seconds / step - 0.01))
    return np.r_[np.arange(stretches) * step, count.seconds]


@plot("The rate leaves out what is shaded: grey has no signal, and orange is too loud to count in.")
def timeline(count: CoughCount) -> Figure:
    figure = Figure((7.4, 4.4))
    bars, stems, level = figure.subplots(3, sharex=True, height_ratios=(3, 2, 1.5))
    step = _step(count.seconds, MAX_BARS)
    edges = _edges(count, step)
    heights, _ = np.histogram([cough.start for cough in count.coughs], edges)
    bars.bar(edges[:-1], heights, np.diff(edges), align="edge", color=BLUE, edgecolor="white", linewidth=0.5)
    bars.set(ylabel=f"coughs in {_length(step)}", ylim=(0, 1.05 * max(1, heights.max())))

    sizes = [bout.coughs for bout in count.bouts]
    stems.vlines([bout.start for bout in count.bouts], 0, sizes, color=ORANGE, linewidth=1)
    stems.set(ylabel="coughs in\neach bout", ylim=(0, 1.05 * max(sizes, default=1)))
    for axes in (bars, stems):
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))

    level_edges = np.r_[np.arange(len(count.levels_db)) * STEP_SECONDS, count.seconds]
    level.stairs(count.levels_db, level_edges, baseline=None, color=GREY, linewidth=0.8)
    level.set(ylabel="sound, dB", xlim=(0, count.seconds), xlabel="time from the start (hours:minutes:seconds)")
    level.xaxis.set_major_locator(MultipleLocator(_step(count.seconds, MAX_TICKS)))
    level.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: clock(max(0, seconds))))
    for spans, colour in ((count.gaps, GREY), (count.loud, ORANGE)):
        for axes in (bars, stems, level):
            shaded = [(start, end - start) for start, end in spans]
            axes.broken_barh(shaded, (0, 1), transform=axes.get_xaxis_transform(), fc=colour, alpha=0.2, zorder=0)
    figure.align_ylabels()
    return figure


def hours_table(count: CoughCount) -> list[list[str]]:
    edges = _edges(count, 3600)
    coughs, _ = np.histogram([cough.start for cough in count.coughs], edges)
    bouts, _ = np.histogram([bout.start for bout in count.bouts], edges)
    rows = [["from", "to", "coughs", "bouts", "time counted", "coughs an hour"]]
    for start, end, in_hour, begun in zip(edges[:-1], edges[1:], coughs, bouts, strict=True):
        rows.append([clock(start), clock(end), str(in_hour), str(begun), *_rate_cells(count, start, end)])
    return rows


def _rate_cells(count: CoughCount, start: float, end: float) -> list[str]:
    coughs, seconds = count.counted_between(start, end)
    return [clock(seconds), f"{coughs * 3600 / seconds:.1f}" if seconds else ""]


def _sentence(count: CoughCount) -> str:
    found = f"{str(count).capitalize()} in a recording of {clock(count.seconds)}"
    left_out = f" {count.left_out}" if count.left_out else ""
    if not count.coughs:
        return f"{found}.{left_out}"
    longest = max(count.bouts, key=lambda bout: bout.coughs)
    rate = f", or {count.per_hour:,.1f} coughs an hour" if count.hours - count.loud_hours >= 1 else ""
    return f"{found}{rate}. The largest bout has {longest.coughs} and begins at {clock(longest.start)}.{left_out}"


def write_counts(path: Path, counts: Sequence[tuple[str, CoughCount]], refusals: Sequence[str]) -> Path:
    """`counts` has the name of each file, and `refusals` a sentence for each that was not counted."""
    totals = [["file", "length", "coughs", "bouts", "time counted", "coughs an hour"]]
    for name, count in counts:
        figures = (len(count.coughs), len(count.bouts), *_rate_cells(count, 0, count.seconds))
        totals.append([name, clock(count.seconds), *map(str, figures)])
    sections = []
    if len(counts) > 1:
        sections.append(Section("Recordings", "", {"recordings": Table.of(totals, "Each file")}, shown=["recordings"]))
    for number, (name, count) in enumerate(counts[:MAX_TIMELINES], 1):
        tables = {f"hours-{number}": Table.of(hours_table(count), "Hour by hour")}
        plots = {f"timeline-{number}": timeline(count)}
        sections.append(Section(name, _sentence(count), tables, plots, shown=[*tables, *plots]))
    warnings = [CAUTION, *(f"Not counted: {refusal}" for refusal in refusals)]
    if len(counts) > MAX_TIMELINES:
        warnings.append(f"Only the first {MAX_TIMELINES} of {len(counts):,} recordings have a timeline.")
    opening = _opening([count for _, count in counts])
    account = ReportContent(opening, opening.all_sentences, sections, METHODS, fields={})
    return write_page(path, Report("Cough count", "By the counter that comes with respira", account, warnings))


def _opening(counts: Sequence[CoughCount]) -> Opening:
    if not counts:
        return Opening("Counted", "", "undecided", "No recording could be counted.")
    coughs, seconds = sum(len(count.coughs) for count in counts), sum(count.seconds for count in counts)
    figures = {"coughs": coughs, "bouts": sum(len(count.bouts) for count in counts)}
    shown = {name: section.Figure(number, digits=0) for name, number in figures.items()}
    counted, heard = np.sum([count.counted_between(0, count.seconds) for count in counts], axis=0).tolist()
    if heard >= 3600:
        shown["coughs an hour"] = section.Figure(counted * 3600 / heard, digits=1)
    verdict = f"{coughs:,} {'cough' if coughs == 1 else 'coughs'} in {clock(seconds)} of audio."
    if any(count.left_out for count in counts):
        verdict += f" Of that, {clock(seconds - heard)} had no signal or was too loud to count in."
    return Opening("Counted", "", "unchecked", verdict, figures=shown)
