"""Plots as SVG, drawn only when a page asks for them, and those that any run has."""

import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec

from downstream.evaluation.intervals import Estimate
from downstream.evaluation.phrases import shown

if TYPE_CHECKING:  # slow to import, and the terminal does without it
    from matplotlib.figure import Figure

INK, BLUE, ORANGE, GREY, PALE = "#1c2530", "#0072b2", "#d55e00", "#9aa3ad", "#e3e7eb"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", GREY)
"""Mostly Okabe and Ito's, which colour-blind readers can tell apart."""
STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "figure.constrained_layout.use": True,
}
CHANCE = 0.5
WIDTH_INCHES = 3.6
"""About a phone's width, so that text keeps its size there."""
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Plot:
    """Its text is an SVG file."""

    draw: Callable[[], "Figure"]
    name: str
    caption: str = ""

    @cached_property
    def svg(self) -> str:
        import matplotlib

        file = io.StringIO()
        # The browser draws the text, so a glyph that matplotlib's font lacks does no harm.
        with matplotlib.rc_context(STYLE | {"svg.hashsalt": self.name}), warnings.catch_warnings(action="ignore"):
            self.draw().savefig(file, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
        return file.getvalue()[file.getvalue().index("<svg") :]

    def __str__(self) -> str:
        return self.svg


def plot(caption: str = "") -> Callable[[Callable[Arguments, "Figure"]], Callable[Arguments, Plot]]:
    """Make a function that draws a figure return a `Plot` of it."""

    def decorate(draw: Callable[Arguments, "Figure"]) -> Callable[Arguments, Plot]:
        @wraps(draw)
        def deferred(*arguments: Arguments.args, **options: Arguments.kwargs) -> Plot:
            return Plot(partial(draw, *arguments, **options), draw.__name__, caption)

        return deferred

    return decorate


def canvas(height_inches: float, width_inches: float = WIDTH_INCHES) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width_inches, height_inches))


def short(name: str, most: int = 26) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= most else name[: most - 1] + "…"


def legend_below(figure: "Figure", lines: Sequence[Any], names: Sequence[str], columns: int = 1) -> None:
    """Outside the axes, no line can run through it."""
    figure.legend(lines, names, loc="outside lower center", ncols=columns, columnspacing=1.2, handlelength=1.5)


@plot()
def pretraining(summaries: Mapping[str, Mapping[str, Any]], key: str, label: str) -> "Figure":
    """`summaries` are stage 1's JSON, by sound."""
    figure = canvas(2.8)
    axes = figure.subplots()
    for number, (sound, summary) in enumerate(summaries.items()):
        styles: dict[str, Any] = {
            "train": {"lw": 0.8, "alpha": 0.5},
            "valid": {"marker": "o", "ms": 4, "label": f"{sound}, held out"},
        }
        for part, style in styles.items():
            points = summary[part][:: len(summary[part]) // 500 + 1]
            colour = COLOURS[number % len(COLOURS)]
            axes.plot([p["update"] for p in points], [p[key] for p in points], color=colour, **style)
    if key == "loss":
        axes.axhline(next(iter(summaries.values()))["chance"], color=GREY, ls=":", label="chance")
    axes.set(xlabel="update", ylabel=label)
    legend_below(figure, *axes.get_legend_handles_labels(), columns=2)
    return figure


@plot()
def verdict(steps: Sequence[tuple[str, Estimate | None]], adjusted: str) -> "Figure":
    """Each AUC on a track of its own, under its name and its numbers, so that no line meets any text."""
    figure = canvas(0.45 + 0.46 * len(steps), 4.0)
    axes = figure.subplots()
    lowest = min([CHANCE - 0.05, *(estimate.low for _, estimate in steps if estimate)])
    left = max(math.floor(lowest * 10) / 10, 0)
    for row, (name, estimate) in enumerate(steps):
        style: dict[str, Any] = {"color": BLUE, "weight": "bold"} if name == adjusted else {"color": INK}
        axes.plot([left, 1], [row, row], color=PALE, lw=1.5)
        axes.plot([CHANCE, CHANCE], [row - 0.13, row + 0.13], color=GREY, lw=1.2)
        axes.text(left, row - 0.24, short(name, 30), **style)
        axes.text(1, row - 0.24, shown(estimate), ha="right", **style)
        if estimate:
            axes.plot([estimate.low, estimate.high], [row, row], color=style["color"], lw=2.5, solid_capstyle="butt")
            axes.plot(estimate.value, row, "o", color=style["color"], clip_on=False)
    ticks = [tick / 10 for tick in range(round(left * 10), 11)] if left > 0.2 else [0, 0.25, 0.5, 0.75, 1]
    names = {CHANCE: "0.5\nchance", 1: "1\nperfect"}
    axes.set_xticks(ticks, [names.get(tick, f"{tick:g}") for tick in ticks])
    axes.set(xlim=(left, 1), ylim=(len(steps) - 0.65, -0.6), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(color=GREY, labelsize=8)
    return figure
