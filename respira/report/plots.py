"""Plots as SVG, drawn only when a page asks for them, and those that any run has."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np

from audio_frontend.mel import mel_filters, power_frames
from audio_frontend.settings import SAMPLE_RATE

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
def spectrograms(clips: Sequence[tuple[str, np.ndarray]]) -> "Figure":
    """The first eight seconds of each titled clip."""
    figure = canvas(0.4 + 1.1 * len(clips))
    filters = mel_filters(SAMPLE_RATE, 512, 64, 0, 8000)
    for axes, (title, samples) in zip(figure.subplots(len(clips), squeeze=False)[:, 0], clips, strict=True):
        levels = 10 * np.log10(power_frames(samples[: 8 * SAMPLE_RATE], 512, 160) @ filters + 1e-10).T
        extent = (0, levels.shape[1] / 100, 0, 64)
        axes.imshow(levels, "magma", origin="lower", aspect="auto", extent=extent, vmin=levels.max() - 70)
        axes.set_yticks([14, 34, 48], ["0.5", "2", "4"])
        axes.set_ylabel("kHz")
        axes.set_title(short(title, 70), loc="left", fontsize=8)
    axes.set_xlabel("seconds")
    return figure
