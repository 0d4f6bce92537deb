"""The plots of a model of events."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

from downstream.evaluation.events import CountAgreement
from downstream.evaluation.intervals import Estimate, Value, value_of
from respira.report.plots import BLUE, GREY, PALE, canvas, plot, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@plot()
def f1_scores(rows: Mapping[str, Value], chance: float | None) -> "Figure":
    figure = canvas(0.9 + 0.36 * len(rows))
    axes = figure.subplots()
    for place, rate in enumerate(rows.values()):
        if isinstance(rate, Estimate):
            axes.hlines(place, rate.low, rate.high, color=BLUE, lw=2)
        if (value := value_of(rate)) is not None:
            axes.plot(value, place, "o", color=BLUE, clip_on=False)
            axes.annotate(f"{value:.2f}", (value, place), (0, 5), textcoords="offset points", ha="center", size=8)
    if chance is not None:
        axes.axvline(chance, color=GREY, ls=":")
        axes.annotate("chance", (chance, len(rows) - 0.5), (3, 2), textcoords="offset points", color=GREY, size=8)
    axes.set_yticks(range(len(rows)), [short(name, 20) for name in rows])
    axes.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.7), xlabel="event F1")
    axes.grid(axis="x", color=PALE)
    axes.set_axisbelow(True)
    return figure


@plot("A larger dot stands for more recordings. On the line, the counts agree.")
def counts(agreement: CountAgreement) -> "Figure":
    from matplotlib.ticker import MaxNLocator

    figure = canvas(3.3)
    axes = figure.subplots()
    pairs = Counter(zip(agreement.marked, agreement.found, strict=True))
    top = max(1, *agreement.marked, *agreement.found)
    axes.plot([0, top], [0, top], color=GREY, ls=":")
    sizes = [14 * count**0.5 for count in pairs.values()]
    marked, found = zip(*pairs, strict=True)
    axes.scatter(marked, found, s=sizes, color=BLUE, alpha=0.55, lw=0, clip_on=False)
    axes.set(xlabel="events marked in a recording", ylabel="events found in it", aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    return figure
