"""The final scores class by class, and under the metric of the corpus's challenge."""

from typing import Any

import numpy as np

from downstream.cases import UNLABELLED, CaseTable
from downstream.evaluation.confusion import Challenge, confusion_matrix
from downstream.evaluation.intervals import Resampling, estimate_auc, estimate_share, written
from downstream.evaluation.metrics import TOO_FEW, Figure, decide_out_of_fold
from downstream.ranking import MIN_CASES, auc
from downstream.targets.probabilities import with_reference
from manifests.corpora.reading import Conventions


def decide(scores: np.ndarray, cases: CaseTable, threshold: float | None = None) -> np.ndarray:
    """The most probable class. Of two, by `threshold`, or else by one that the other folds give."""
    if scores.shape[1] > 1:
        return with_reference(scores).argmax(axis=1)
    if threshold is None:
        return decide_out_of_fold(scores[:, 0], cases.labels, cases.folds).astype(int)
    return (scores[:, 0] >= threshold).astype(int)


def challenge_of(conventions: Conventions, labels: np.ndarray, decisions: np.ndarray) -> Challenge:
    unscored = [conventions.classes.index(name) for name in conventions.unscored]
    return Challenge(str(conventions.challenge), labels, decisions, unscored)


def _mean(figures: list[Figure]) -> Figure:
    numbers = [figure for figure in figures if isinstance(figure, float)]
    return float(np.mean(numbers)) if numbers else TOO_FEW


def _by_class(names: tuple[str, ...], scores: np.ndarray, decisions: np.ndarray, cases: CaseTable) -> dict[str, Any]:
    """Each class's AUC is against all the others."""
    matrix = confusion_matrix(cases.labels, decisions, len(names))
    figures: dict[str, dict[str, Any]] = {}
    for number, (name, probabilities) in enumerate(zip(names, with_reference(scores).T, strict=True)):
        is_own = cases.labels == number
        count = int(is_own.sum())
        figures[name] = {
            "cases": count,
            "auc": auc(probabilities, is_own) if 0 < count < len(is_own) else TOO_FEW,
            "auc_interval": written(estimate_auc(probabilities, Resampling.of(is_own, cases.groups, cases.folds)))[1],
            "recall": float(matrix[number, number] / count) if count else TOO_FEW,
        }
    return {
        "by_class": figures,
        "mean_auc": _mean([each["auc"] for each in figures.values()]),
        "mean_recall": _mean([each["recall"] for each in figures.values()]),
        "confusion": matrix.tolist(),
    }


def _challenge(challenge: Challenge, cases: CaseTable) -> dict[str, Any]:
    sides = Resampling.of(np.minimum(cases.labels, 1), cases.groups, cases.folds)
    weights, fewest = sides.weights[None], sides.fewest()
    sensitivity, specificity = challenge.rates(weights)
    return {
        "name": challenge.name,
        "score": float(challenge.scores(weights)[0]),
        "score_interval": written(estimate_share(challenge.scores, sides, fewest) if fewest >= MIN_CASES else None)[1],
        "sensitivity": float(sensitivity[0]),
        "specificity": float(specificity[0]),
    }


def class_metrics(
    conventions: Conventions, scores: np.ndarray, cases: CaseTable, threshold: float | None = None
) -> dict[str, Any]:
    """`classes` where there are three or more, and `challenge` where the corpus has one."""
    kept = (cases.labels != UNLABELLED) & ~np.isnan(scores[:, 0])
    scores, cases = scores[kept], cases.select(kept)
    decisions = decide(scores, cases, threshold)
    figures = {}
    if len(conventions.classes) > 2:
        figures["classes"] = _by_class(conventions.classes, scores, decisions, cases)
    if conventions.challenge:
        figures["challenge"] = _challenge(challenge_of(conventions, cases.labels, decisions), cases)
    return figures
