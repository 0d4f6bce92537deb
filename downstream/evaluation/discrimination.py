"""How well scores tell two classes apart, overall, within sources and in each fold. Labels are 1 or 0."""

from dataclasses import dataclass, field, replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.decisions import TwoByTwo
from downstream.evaluation.intervals import (
    Difference,
    Estimate,
    Resampling,
    estimate_auc,
    estimate_difference,
    estimate_share,
)
from downstream.evaluation.metrics import sensitivity_at_specificity
from downstream.ranking import MIN_CASES, Ranking, auc


@dataclass(frozen=True)
class Metrics:
    """`auc` and `sensitivity_at_95` need a case of each class, and an estimate needs several people of each."""

    counts: TwoByTwo
    auc: float | None
    sensitivity_at_95: float | None
    auc_estimate: Estimate | None = None
    has_source: bool = False
    within_source: Estimate | None = None
    folds: dict[str, "Metrics"] = field(default_factory=dict)

    @property
    def mean_fold_auc(self) -> float | None:
        aucs = [fold.auc for fold in self.folds.values() if fold.auc is not None]
        return float(np.mean(aucs)) if aucs else None


def point_metrics(scores: np.ndarray, called: np.ndarray, labels: np.ndarray) -> Metrics:
    """Without intervals, sources or folds."""
    counts = TwoByTwo.of(called, labels)
    if not counts.has_both_classes:
        return Metrics(counts, None, None)
    return Metrics(counts, auc(scores, labels), sensitivity_at_specificity(scores, labels))


def metrics(scores: np.ndarray, called: np.ndarray, cases: CaseTable) -> Metrics:
    has_source = bool(np.any(cases.sources != ""))
    in_fold = {str(fold): cases.folds == fold for fold in np.unique(cases.folds)}
    folds = {name: point_metrics(scores[rows], called[rows], cases.labels[rows]) for name, rows in in_fold.items()}
    overall = replace(point_metrics(scores, called, cases.labels), has_source=has_source, folds=folds)
    if not overall.counts.has_both_classes:
        return overall
    resampling = Resampling.from_table(cases)
    within_source = estimate_auc(scores, resampling, cases.sources) if has_source else None
    return replace(overall, auc_estimate=estimate_auc(scores, resampling), within_source=within_source)


def sensitivity_at_95(scores: np.ndarray, cases: Resampling) -> Estimate | None:
    """The point of the ROC curve at 95% specificity, found anew in each resample. It is no threshold to use."""
    if (fewest := cases.fewest()) < MIN_CASES:
        return None
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.r_[np.diff(scores[order]) != 0, True])
    labels = cases.labels[order]

    def statistic(weights: np.ndarray) -> np.ndarray:
        false, true = (np.cumsum(weights[:, order] * (labels == side), axis=1)[:, ends] for side in (0, 1))
        allowed = false <= (0.05 + 1e-12) * false[:, -1:]
        with np.errstate(invalid="ignore"):
            return (true * allowed).max(axis=1) / true[:, -1]

    return estimate_share(statistic, cases, fewest)


@dataclass(frozen=True)
class Contrast:
    """Two AUCs on the same cases, and the first minus the second. An AUC is None without a pair to compare."""

    first: float | None
    second: float | None
    difference: Difference | None


def contrast(first: np.ndarray, second: np.ndarray, cases: CaseTable, strata: np.ndarray | None = None) -> Contrast:
    """Over the cases that have both scores. With `strata`, only pairs from the same one count."""
    scored = ~np.isnan(first + second)
    cases = cases.select(scored).against_reference()
    if len(np.unique(cases.labels)) < 2:
        return Contrast(None, None, None)
    strata = None if strata is None else strata[scored]
    one, other = (Ranking(scores[scored], cases.labels, strata) for scores in (first, second))
    if np.isnan(one.auc()):
        return Contrast(None, None, None)
    return Contrast(one.auc(), other.auc(), estimate_difference(one, other, Resampling.from_table(cases)))
