"""95% intervals and paired tests, by resampling subjects."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from downstream.cases import CaseTable
from downstream.ranking import MIN_CASES, Ranking, logit, sigmoid
from manifests.folds import deal

FEWEST_RESAMPLES, MOST_RESAMPLES = 200, 500
BLOCK_VALUES = 1 << 15


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval, whose ends are NaN with too few people for one. No figure at all is None."""

    value: float
    low: float = math.nan
    high: float = math.nan

    @property
    def has_interval(self) -> bool:
        return not math.isnan(self.low)


@dataclass(frozen=True)
class Resampling:
    """How cases are resampled and weighed: whole subjects are drawn, within their class.

    `subjects` are whole numbers from 0, and `folds` serve whatever has to be fitted out of fold.
    With `per_person`, a subject's rows together weigh 1. Otherwise each row does. `cross_validated` says that each
    fold's scores come from models that learnt from the other folds.
    """

    labels: np.ndarray
    subjects: np.ndarray
    folds: np.ndarray
    per_person: bool = False
    cross_validated: bool = False

    @classmethod
    def of(cls, labels: Any, subjects: Any = None, folds: Any = None) -> "Resampling":
        """Without `subjects` each row is one. Without `folds`, five are drawn."""
        labels = 1 * np.asarray(labels)
        subjects = np.arange(len(labels)) if subjects is None else np.unique(subjects, return_inverse=True)[1]
        cases = cls(labels, subjects, np.asarray(folds))
        return cases.with_drawn_folds() if folds is None else cases

    @classmethod
    def from_table(cls, cases: CaseTable) -> "Resampling":
        """By the table's people. A table of one fold, such as a test set, is not cross-validated, and gets five."""
        if len(np.unique(cases.folds)) < 2:
            return cls.of(cases.labels, cases.groups)
        return replace(cls.of(cases.labels, cases.groups, cases.folds), cross_validated=True)

    def select(self, rows: np.ndarray) -> "Resampling":
        subjects = np.unique(self.subjects[rows], return_inverse=True)[1]
        return replace(self, labels=self.labels[rows], subjects=subjects, folds=self.folds[rows])

    def with_drawn_folds(self) -> "Resampling":
        """Given folds may be the sites, and across those a site would predict nothing."""
        return replace(self, folds=deal(self.subjects.tolist(), self.sides.tolist(), 5, 0))

    @property
    def cv_se_inflation(self) -> float:
        """By how much a figure's standard error exceeds that of fixed scores.

        Out of fold, two people's labels meet twice, as each trains the model that scores the other. That doubles the
        variance at chance, and comes near it for models of many features.
        """
        return math.sqrt(2) if self.cross_validated else 1.0

    @cached_property
    def sides(self) -> np.ndarray:
        """1 in the upper half of the labels, and 0 in the lower. Labels of 1 and 0 stay as they are."""
        middle = np.median(self.labels) if len(self.labels) else 0
        is_upper = self.labels > middle
        return (is_upper if is_upper.any() else (self.labels == middle) & (self.labels.any())).astype(int)

    @cached_property
    def people(self) -> int:
        return int(self.subjects.max()) + 1

    @cached_property
    def weights(self) -> np.ndarray:
        return 1 / np.bincount(self.subjects)[self.subjects] if self.per_person else np.ones(len(self.labels))

    @cached_property
    def prevalence(self) -> float:
        return float(np.average(self.sides, weights=self.weights))

    def by_subject(self, values: np.ndarray) -> np.ndarray:
        """The sum of each subject's rows."""
        return np.bincount(self.subjects, values, self.people)

    def people_with(self, label: int) -> int:
        return int(np.count_nonzero(self.by_subject(self.sides == label)))

    def fewest(self, ranking: Ranking | None = None) -> int:
        """The subjects in the smaller class, of those that form a pair."""
        sides = ranking.paired_rows() if ranking else (self.sides == 1, self.sides == 0)
        return min(len(np.unique(self.subjects[rows])) for rows in sides)

    @cached_property
    def _draws(self) -> np.ndarray:
        """How often each subject is drawn, with replacement and within its class, as (resamples, subjects)."""
        rng, positive = np.random.default_rng(0), self.by_subject(self.sides) > 0
        resamples = min(MOST_RESAMPLES, max(FEWEST_RESAMPLES, 4_000_000 // len(self.labels)))
        draws = np.zeros((resamples, self.people), np.uint8)
        for side in (side for side in (np.flatnonzero(positive), np.flatnonzero(~positive)) if len(side)):
            draws[:, side] = rng.multinomial(len(side), np.full(len(side), 1 / len(side)), len(draws))
        return draws

    def resampled(self, statistic: Callable[[np.ndarray], Any]) -> np.ndarray:
        """One value for each resample. `statistic` gets the weights of the rows, a block of resamples at a time."""
        step = max(1, BLOCK_VALUES // len(self.labels))
        blocks = (self._draws[start : start + step] for start in range(0, len(self._draws), step))
        return np.concatenate([statistic(block.take(self.subjects, axis=1) * self.weights) for block in blocks])


def logit_t_interval(value: float, error: float, freedom: float, fewest: float) -> Estimate:
    """A t interval on the logit scale, which stays within 0 to 1 and leans away from the nearer end."""
    half = float(stdtrit(freedom, 0.975)) * error
    # Where everyone agrees, as with perfect separation, the rule of three bounds what the `fewest` people could hide.
    # Next to that, the logit scale would reach further still, so the same bound holds it.
    reach = half + 1 - 0.05 ** (1 / float(fewest))
    low, high = 0.0, 1.0
    if half >= 1e-9 and 1e-9 < value < 1 - 1e-9:
        low, high = sigmoid(logit(np.array(value)) + np.array([-half, half]) / (value * (1 - value))).tolist()
    return Estimate(value, max(low, value - reach), min(high, value + reach))


def _bootstrap(statistic: Callable[[np.ndarray], Any], cases: Resampling, fewest: int) -> tuple[float, float]:
    """The statistic, and its standard error."""
    error = float(np.nanstd(cases.resampled(statistic))) * math.sqrt(fewest / (fewest - 1))
    return float(statistic(cases.weights[None])[0]), error * cases.cv_se_inflation


def estimate_share(statistic: Callable[[np.ndarray], Any], cases: Resampling, fewest: int) -> Estimate:
    """Any statistic from 0 to 1 that `Resampling.resampled` can take."""
    return logit_t_interval(*_bootstrap(statistic, cases, fewest), 2 * fewest - 2, fewest)


def estimate_auc(scores: np.ndarray, cases: Resampling, strata: np.ndarray | None = None) -> Estimate | None:
    ranking = Ranking(scores, cases.labels, strata)
    fewest = cases.fewest(ranking)
    return estimate_share(ranking.aucs, cases, fewest) if fewest >= MIN_CASES else None


@dataclass(frozen=True)
class Difference:
    """`p` is two-sided."""

    estimate: Estimate
    p: float


def difference_of(value: float, error: float, freedom: float) -> Difference:
    """A t interval and a t test."""
    half = float(stdtrit(freedom, 0.975)) * error
    p = 2 * float(stdtr(freedom, -abs(value) / max(error, 1e-12)))
    return Difference(Estimate(value, value - half, value + half), p)


def estimate_difference(first: Ranking, second: Ranking, cases: Resampling) -> Difference | None:
    """The first AUC minus the second, with both taken on the same resampled subjects."""
    if (fewest := min(cases.fewest(first), cases.fewest(second))) < MIN_CASES:
        return None
    value, error = _bootstrap(lambda weights: first.aucs(weights) - second.aucs(weights), cases, fewest)
    return difference_of(value, error, 2 * fewest - 2)
