"""How well scores tell two classes apart, overall, within sources and in each fold. Labels are 1 or 0."""

from dataclasses import dataclass

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.decisions import TwoByTwo
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc, estimate_difference, estimate_share
from downstream.evaluation.json_form import Hidden, Inline
from downstream.evaluation.results import Contrast
from downstream.ranking import MIN_CASES, Ranking, auc, roc

MOST_FALSE_POSITIVES = 0.05 + 1e-12


@dataclass(frozen=True)
class PointMetrics:
    """Metrics without intervals. They need a case of each class. `roc` has the false and the true positive rates."""

    auc: float | None
    sensitivity_at_95_specificity: float | None
    positive: int
    negative: int
    rates: Inline[dict[str, float | None]]
    counts: TwoByTwo
    roc: Hidden[tuple[np.ndarray, np.ndarray] | None]


@dataclass(frozen=True)
class WithinSource:
    """The AUC over pairs of cases from the same source."""

    within_source_auc: Estimate | None


@dataclass(frozen=True)
class ByFold:
    folds: dict[str, PointMetrics]
    mean_fold_auc: float | None


@dataclass(frozen=True)
class Metrics(PointMetrics):
    """A classifier's metrics. The interval needs several people of each class. `threshold` is a fixed one."""

    auc_interval: tuple[float, float] | None = None
    by_source: Inline[WithinSource | None] = None
    by_fold: Inline[ByFold | None] = None
    threshold: Hidden[float | None] = None

    @property
    def auc_estimate(self) -> Estimate | None:
        return None if self.auc is None else Estimate(self.auc, *self.auc_interval or ())

    @property
    def within_source(self) -> Estimate | None:
        return self.by_source.within_source_auc if self.by_source else None


def mean_of_known(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def point_metrics(scores: np.ndarray, called: np.ndarray, labels: np.ndarray) -> PointMetrics:
    counts = TwoByTwo.of(called, labels)
    area = at_95 = curve = None
    if counts.has_both_classes:
        false, true, _ = roc(scores, labels)
        area, at_95, curve = auc(scores, labels), float(true[false <= MOST_FALSE_POSITIVES].max()), (false, true)
    return PointMetrics(area, at_95, counts.positive, counts.negative, counts.rates(), counts, curve)


def metrics(scores: np.ndarray, called: np.ndarray, cases: CaseTable, *, by_fold: bool) -> Metrics:
    overall = point_metrics(scores, called, cases.labels)
    has_source = bool(np.any(cases.sources != ""))
    estimate = within_source = None
    if overall.auc is not None:
        resampling = Resampling.from_table(cases)
        estimate = estimate_auc(scores, resampling)
        within_source = estimate_auc(scores, resampling, cases.sources) if has_source else None
    in_fold = {str(fold): cases.folds == fold for fold in np.unique(cases.folds)}
    folds = {name: point_metrics(scores[rows], called[rows], cases.labels[rows]) for name, rows in in_fold.items()}
    return Metrics(
        **vars(overall),
        auc_interval=(estimate.low, estimate.high) if estimate else None,
        by_source=WithinSource(within_source) if has_source else None,
        by_fold=ByFold(folds, mean_of_known([fold.auc for fold in folds.values()])) if by_fold else None,
    )


def sensitivity_at_95(scores: np.ndarray, cases: Resampling) -> Estimate | None:
    """The point of the ROC curve at 95% specificity, found anew in each resample. It is no threshold to use."""
    if (fewest := cases.fewest()) < MIN_CASES:
        return None
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.r_[np.diff(scores[order]) != 0, True])
    labels = cases.labels[order]

    def statistic(weights: np.ndarray) -> np.ndarray:
        false, true = (np.cumsum(weights[:, order] * (labels == side), axis=1)[:, ends] for side in (0, 1))
        allowed = false <= MOST_FALSE_POSITIVES * false[:, -1:]
        with np.errstate(invalid="ignore"):
            return (true * allowed).max(axis=1) / true[:, -1]

    return estimate_share(statistic, cases, fewest)


def contrast(first: np.ndarray, second: np.ndarray, cases: CaseTable, strata: np.ndarray | None = None) -> Contrast:
    """Two AUCs over the cases that have both scores. With `strata`, only pairs from the same one count."""
    scored = ~np.isnan(first + second)
    cases = cases.select(scored).against_reference()
    if len(np.unique(cases.labels)) < 2:
        return Contrast()
    strata = None if strata is None else strata[scored]
    one, other = (Ranking(scores[scored], cases.labels, strata) for scores in (first, second))
    if np.isnan(one.auc()):
        return Contrast()
    return Contrast(one.auc(), other.auc(), estimate_difference(one, other, Resampling.from_table(cases)))
