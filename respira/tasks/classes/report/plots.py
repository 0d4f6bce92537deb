"""The plots of scores against classes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from downstream.evaluation.audit.shortcuts import ColumnCheck, ControlCheck
from downstream.evaluation.decisions import TwoByTwo
from downstream.evaluation.discrimination import PointMetrics
from downstream.evaluation.operating_point import Calibration, DecisionCurve
from respira.report.plots import BLUE, CHANCE, COLOURS, GREY, INK, ORANGE, canvas, legend_below, plot, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from respira.tasks.evaluation import LearningCurve

MOST_CURVE_POINTS = 500
MOST_RIVALS = 14


def _unit_square(x: str, y: str, legend_rows: int) -> tuple["Figure", Any]:
    figure = canvas(3.1 + 0.17 * legend_rows)
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    axes.set(xlabel=x, ylabel=y, xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    return figure, axes


@plot("ROC curves, with the AUC of each.")
def roc_curves(curves: Mapping[str, PointMetrics], *, strong: str = "", point: TwoByTwo | None = None) -> "Figure":
    """`point` marks the decisions that were made."""
    drawn = {name: (*metrics.roc, metrics.auc) for name, metrics in curves.items() if metrics.roc}
    figure, axes = _unit_square("1 − specificity", "sensitivity", len(drawn) + (point is not None))
    lines, names = [], []
    for number, (name, (false, true, auc)) in enumerate(drawn.items()):
        kept = np.unique(np.linspace(0, len(false) - 1, MOST_CURVE_POINTS).astype(int))
        colour, width = (INK, 1.8) if name == strong else (COLOURS[number % len(COLOURS)], 1.1)
        lines += axes.plot(false[kept], true[kept], color=colour, lw=width)
        names.append(f"{short(name)}: {auc:.2f}")
    if point:
        lines += axes.plot(1 - point.specificity, point.sensitivity, "D", color=INK, mfc="white", clip_on=False)
        names.append("at the threshold")
    legend_below(figure, lines, names)
    return figure


@plot("Calibration. On the dotted line, a score is the risk that it claims to be.")
def calibration(curve: Calibration) -> "Figure":
    figure, axes = _unit_square("mean score", "share of positives", 1)
    lines = axes.plot(curve.predicted, curve.observed, "o-", color=BLUE, ms=4, clip_on=False)
    legend_below(figure, lines, ["groups of equal size"])
    return figure


@plot("Decision curve. The model is of use at the risks where it lies above both grey lines.")
def decision_curve(curve: DecisionCurve, prevalence: float) -> "Figure":
    figure = canvas(3.45)
    axes = figure.subplots()
    lines = [
        *axes.plot(curve.risks, curve.by_decision, color=INK, lw=1.8),
        *axes.plot(curve.risks, curve.by_score, color=BLUE, lw=1.1),
        *axes.plot(curve.risks, curve.everyone, color=GREY, ls="--"),
        axes.axhline(0, color=GREY),
    ]
    widest = min(1.0, max(0.1, 6 * prevalence))
    axes.set(xlabel="risk from which one would act", ylabel="net benefit")
    axes.set(xlim=(0, widest), ylim=(-0.15 * prevalence, 1.05 * prevalence))
    legend_below(figure, lines, ["at the threshold", "score as the risk", "act on all", "act on none"], 2)
    return figure


@plot("Each column's own AUC, and that of the scores among those who are alike in it.")
def shortcuts(rivals: Mapping[str, ColumnCheck | ControlCheck], overall: float) -> "Figure":
    shown = [(name, check) for name, check in rivals.items() if check.alone is not None][:MOST_RIVALS][::-1]
    figure = canvas(1.2 + 0.24 * len(shown))
    axes = figure.subplots()
    for row, (_, check) in enumerate(shown):
        axes.plot(check.alone or 0, row, "s", color=ORANGE, ms=5)
        if check.within:
            axes.plot([check.within.low, check.within.high], [row, row], color=BLUE, lw=1)
            axes.plot(check.within.value, row, "o", color=BLUE, ms=5)
    keys = [
        *axes.plot([], [], "s", color=ORANGE, ms=5),
        *axes.plot([], [], "o-", color=BLUE, ms=5),
        axes.axvline(overall, color=INK, lw=1),
        axes.axvline(CHANCE, color=GREY, ls=":"),
    ]
    axes.set_yticks(range(len(shown)), [short(name, 18) for name, _ in shown])
    axes.set(xlabel="AUC", ylim=(-0.6, len(shown) - 0.4))
    legend_below(figure, keys, ["the column alone", "the scores within it", "the scores", "chance"], 2)
    return figure


@plot("The open points have all the labels and pool the folds, so no line joins them to the others.")
def learning(curve: "LearningCurve") -> "Figure":
    figure = canvas(3.0)
    axes = figure.subplots()
    people = [point.people for point in curve.points]
    continued = [point.continued for point in curve.points]
    untouched = [point.untouched for point in curve.points]
    lines = []
    for aucs, colour in ((np.array(continued), BLUE), (np.array(untouched), ORANGE)):
        lines += axes.plot(people[:-1], aucs[:-1], "o-", color=colour, ms=5)
        axes.plot(people[-1], aucs[-1], "o", color=colour, mfc="white")
    axes.set(xscale="log", xlabel="labelled people", ylabel="AUC")
    axes.set_xticks(people, map(str, people))
    axes.minorticks_off()
    legend_below(figure, lines, [short(curve.continued), short(curve.untouched)], 2)
    return figure
