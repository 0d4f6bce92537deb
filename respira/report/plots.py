"""The report's plots, each as the text of an SVG file."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from audio_frontend.mel import mel_filters, power_frames
from audio_frontend.settings import SAMPLE_RATE
from downstream.evaluation.audit.shortcuts import ColumnCheck, ControlCheck
from downstream.evaluation.intervals import Estimate
from downstream.ranking import auc, roc

INK, BLUE, ORANGE, GREY = "#1c2530", "#0072b2", "#d55e00", "#9aa3ad"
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


def _svg(draw: Callable[..., Figure]) -> Callable[..., str]:
    @wraps(draw)
    def render(*arguments: Any) -> str:
        # The browser draws the text, so a glyph that matplotlib's font lacks does no harm.
        with matplotlib.rc_context(STYLE | {"svg.hashsalt": draw.__name__}), warnings.catch_warnings(action="ignore"):
            draw(*arguments).savefig(
                file := io.StringIO(), format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
            )
        return file.getvalue()[file.getvalue().index("<svg") :]

    return render


def _short(name: str, most: int = 26) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= most else name[: most - 1] + "…"


def _unit_square(x: str, y: str) -> tuple[Figure, Any]:
    figure = Figure((4.4, 4.0))
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    axes.set(xlabel=x, ylabel=y, xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    return figure, axes


@_svg
def roc_curves(curves: Mapping[str, tuple[np.ndarray, np.ndarray]], title: str) -> Figure:
    """`curves` maps names to scores and labels."""
    figure, axes = _unit_square("1 − specificity", "sensitivity")
    lines, names = [], []
    for name, (scores, labels) in curves.items():
        known = ~np.isnan(scores)
        if len(set(labels[known])) == 2:
            false, true, _ = roc(scores[known], labels[known])
            points = np.unique(np.linspace(0, len(false) - 1, 500).astype(int))
            lines += axes.plot(
                false[points], true[points], **({"color": INK, "lw": 2} if name == "final" else {"lw": 1.1})
            )
            names.append(f"{_short(name)}  {auc(scores[known], labels[known]):.2f}")
    axes.legend(lines, names, loc="lower right")
    axes.set_title(title, loc="left")
    return figure


@_svg
def shortcuts(rivals: Mapping[str, ColumnCheck | ControlCheck], overall: float) -> Figure:
    shown = [(name, c) for name, c in rivals.items() if c.alone is not None][:14][::-1]
    figure = Figure((5.2, 1.3 + 0.27 * len(shown)))
    axes = figure.subplots()
    for row, (_, c) in enumerate(shown):
        axes.plot(c.alone or 0, row, "s", color=ORANGE, label="the column alone" if row == 0 else None)
        if c.within:
            axes.plot([c.within.low, c.within.high], [row, row], color=BLUE, lw=1)
            axes.plot(c.within.value, row, "o", color=BLUE)
    axes.plot([], [], "o-", color=BLUE, label="the scores within it")
    axes.axvline(overall, color=INK, lw=1, label="the scores")
    axes.axvline(0.5, color=GREY, ls=":")
    axes.set_yticks(range(len(shown)), [_short(name) for name, _ in shown])
    axes.set(xlabel="AUC", ylim=(-0.6, len(shown) - 0.4))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


@_svg
def fall(steps: Sequence[tuple[str, Estimate | None]]) -> Figure:
    """`steps` are names with an AUC, the plain one first."""
    figure = Figure((5.2, 0.9 + 0.4 * len(steps)))
    axes = figure.subplots()
    drawn = [(row, auc.value, (auc.low, auc.high)) for row, (_, auc) in enumerate(steps) if auc]
    axes.plot([value for _, value, _ in drawn], [row for row, _, _ in drawn], color=GREY, lw=0.8)
    for row, value, interval in drawn:
        colour = BLUE if steps[row][0] == "alike in everything" else INK
        axes.plot(interval, [row, row], color=colour, lw=2)
        axes.plot(value, row, "o", color=colour)
        axes.annotate(f"{value:.2f}", (value, row), (0, 5), textcoords="offset points", ha="center", color=colour)
    for row, (_, estimate) in enumerate(steps):
        if estimate is None:
            axes.text(0.51, row, "too few are left to compare", color=ORANGE, va="center")
    axes.axvline(0.5, color=GREY, ls=":")
    axes.set_yticks(range(len(steps)), [_short(name, 34) for name, _ in steps])
    lowest = min([0.45, *(interval[0] - 0.02 for _, _, interval in drawn)])
    axes.set(xlabel="AUC, with its 95% interval; chance is 0.5", xlim=(lowest, 1.02), ylim=(len(steps) - 0.5, -0.8))
    return figure


@_svg
def learning(found: Mapping[str, Any]) -> Figure:
    figure = Figure((4.4, 3.0))
    axes = figure.subplots()
    people = [point["people"] for point in found["points"]]
    for key, colour in (("continued", BLUE), ("untouched", ORANGE)):
        axes.plot(people, [point[key] for point in found["points"]], "o-", color=colour, label=_short(found[key]))
    axes.set(xscale="log", xlabel="labelled people", ylabel="AUC")
    axes.set_xticks(people, map(str, people))
    axes.minorticks_off()
    axes.legend()
    return figure


@_svg
def calibration(found: Mapping[str, Any]) -> Figure:
    figure, axes = _unit_square("mean score", "share of positives")
    axes.plot(found["predicted"], found["observed"], "o-", color=BLUE)
    axes.set_title(f"Brier score {found['brier']:.3f}, calibration error {found['expected_error']:.3f}", loc="left")
    return figure


@_svg
def pretraining(summaries: Mapping[str, Mapping[str, Any]], key: str, label: str) -> Figure:
    figure = Figure((4.4, 3.0))
    axes = figure.subplots()
    for number, (sound, summary) in enumerate(summaries.items()):
        for part, style in (
            ("train", {"lw": 0.8, "alpha": 0.5}),
            ("valid", {"marker": "o", "label": f"{sound}, held out"}),
        ):
            points = summary[part][:: len(summary[part]) // 500 + 1]
            axes.plot([p["update"] for p in points], [p[key] for p in points], color=f"C{number}", **style)
    if key == "loss":
        axes.axhline(next(iter(summaries.values()))["chance"], color=GREY, ls=":", label="chance")
    axes.set(xlabel="update", ylabel=label)
    axes.legend()
    return figure


@_svg
def spectrograms(clips: Sequence[tuple[str, np.ndarray]]) -> Figure:
    figure, filters = Figure((4.4, 0.4 + 1.25 * len(clips))), mel_filters(SAMPLE_RATE, 512, 64, 0, 8000)
    for axes, (title, samples) in zip(figure.subplots(len(clips), squeeze=False)[:, 0], clips, strict=True):
        levels = 10 * np.log10(power_frames(samples[: 8 * SAMPLE_RATE], 512, 160) @ filters + 1e-10).T
        extent = (0, levels.shape[1] / 100, 0, 64)
        axes.imshow(levels, "magma", origin="lower", aspect="auto", extent=extent, vmin=levels.max() - 70)
        axes.set_yticks([14, 34, 48], ["0.5", "2", "4"])
        axes.set_ylabel("kHz")
        axes.set_title("".join(filter(str.isprintable, title))[:70], loc="left", fontsize=8)
    axes.set_xlabel("seconds")
    return figure
