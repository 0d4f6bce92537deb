"""95% intervals and paired tests, by resampling subjects."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from downstream.metrics import MIN_CASES, TOO_FEW, Figure, Ranking, logit, sigmoid

Interval = list[float] | str
FEWEST_RESAMPLES, MOST_RESAMPLES = 200, 500
BLOCK_VALUES = 1 << 15


@dataclass(frozen=True)
class Cases:
    """The labels, and for each row its subject and its fold, as whole numbers from 0."""

    labels: np.ndarray
    subjects: np.ndarray
    folds: np.ndarray

    @classmethod
    def of(cls, labels: Any, subjects: Any = None, folds: Any = None) -> "Cases":
        """Without `subjects` each row is one. Without `folds`, five are drawn."""
        from manifests.folds import deal

        labels = np.asarray(labels, int)
        subjects = np.arange(len(labels)) if subjects is None else np.unique(subjects, return_inverse=True)[1]
        return cls(
            labels, subjects, deal(subjects.tolist(), labels.tolist(), 5, 0) if folds is None else np.asarray(folds)
        )

    def select(self, rows: np.ndarray) -> "Cases":
        return Cases.of(self.labels[rows], self.subjects[rows], self.folds[rows])

    def fewest(self, ranking: Ranking | None = None) -> int:
        """The subjects in the smaller class, of those that form a pair."""
        sides = ranking.paired_rows() if ranking else (self.labels == 1, self.labels == 0)
        return min(len(np.unique(self.subjects[rows])) for rows in sides)

    @cached_property
    def _draws(self) -> np.ndarray:
        """How often each subject is drawn, with replacement and within its class, as (resamples, subjects)."""
        rng, count = np.random.default_rng(0), self.subjects.max() + 1
        positive = np.bincount(self.subjects, self.labels, count) > 0
        draws = np.zeros((min(MOST_RESAMPLES, max(FEWEST_RESAMPLES, 4_000_000 // len(self.labels))), count), np.uint8)
        for side in (side for side in (np.flatnonzero(positive), np.flatnonzero(~positive)) if len(side)):
            draws[:, side] = rng.multinomial(len(side), np.full(len(side), 1 / len(side)), len(draws))
        return draws

    def resampled(self, statistic: Callable[[np.ndarray], Any]) -> np.ndarray:
        """One value for each resample. `statistic` gets the weights of the rows, a block of resamples at a time."""
        step = max(1, BLOCK_VALUES // len(self.labels))
        blocks = (self._draws[start : start + step] for start in range(0, len(self._draws), step))
        return np.concatenate([statistic(block.take(self.subjects, axis=1).astype(float)) for block in blocks])


def _around(value: float, draws: np.ndarray, cases: int) -> list[float]:
    """A t interval on the logit scale, which stays within 0 to 1 and leans away from the nearer end."""
    half = float(stdtrit(2 * cases - 2, 0.975)) * float(np.nanstd(draws)) * math.sqrt(cases / (cases - 1))
    if half < 1e-9:
        # Every resample agrees, as with perfect separation. The rule of three bounds what the cases could hide.
        margin = 1 - 0.05 ** (1 / cases)
        return [max(0.0, value - margin), min(1.0, value + margin)]
    ends = sigmoid(logit(np.array(value)) + np.array([-half, half]) / max(value * (1 - value), 1e-9))
    return ends.tolist()


def auc_with_interval(scores: np.ndarray, cases: Cases, strata: np.ndarray | None = None) -> tuple[Figure, Interval]:
    ranking = Ranking(scores, cases.labels, strata)
    if (fewest := cases.fewest(ranking)) < MIN_CASES:
        return TOO_FEW, TOO_FEW
    return (value := ranking.auc()), _around(value, cases.resampled(ranking.aucs), fewest)


def share_interval(statistic: Callable[[np.ndarray], float], cases: Cases) -> Interval:
    """The interval of any statistic from 0 to 1. It is given the indices of the rows."""
    if (fewest := cases.fewest()) < MIN_CASES:
        return TOO_FEW
    rows = np.arange(len(cases.labels))
    draws = cases.resampled(lambda block: [statistic(np.repeat(rows, weights)) for weights in block.astype(int)])
    value = statistic(rows)
    return _around(value, draws, fewest) if 0 < value < 1 else _around(value, np.zeros(1), fewest)


def paired_difference(first: Ranking, second: Ranking, cases: Cases) -> dict[str, Any]:
    """The first AUC minus the second, with both taken on the same resampled subjects. `p` is two-sided."""
    if (fewest := min(cases.fewest(first), cases.fewest(second))) < MIN_CASES:
        return {"difference": TOO_FEW, "interval": TOO_FEW, "p": TOO_FEW}
    difference, freedom = first.auc() - second.auc(), 2 * fewest - 2
    draws = cases.resampled(lambda weights: first.aucs(weights) - second.aucs(weights))
    error = float(np.nanstd(draws)) * math.sqrt(fewest / (fewest - 1))
    half = float(stdtrit(freedom, 0.975)) * error
    p = 2 * float(stdtr(freedom, -abs(difference) / max(error, 1e-12)))
    return {"difference": difference, "interval": [difference - half, difference + half], "p": p}
