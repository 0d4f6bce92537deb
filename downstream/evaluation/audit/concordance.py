"""A weighted concordance with each person's influence on it, which gives intervals and paired tests without resampling.

The concordance is the share of pairs with different labels that the scores put in the right order (Harrell et al.
1982). For two classes it is the AUC.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from downstream.evaluation.intervals import Difference, Estimate, Resampling, difference_of, logit_t_interval


@dataclass(frozen=True)
class Concordance:
    """A concordance with each subject's `influence`, whose squares add up to the variance (DeLong et al. 1988).

    `people` is how many of equal weight would be as informative (Kish 1965), and `fewest` that of the smaller class.
    """

    value: float
    influence: np.ndarray
    error: float
    freedom: float
    people: float
    fewest: float

    @property
    def estimate(self) -> Estimate:
        return logit_t_interval(self.value, self.error, self.freedom, self.fewest)

    def among(self, subjects: np.ndarray, people: int) -> "Concordance":
        """The same figure, where its own subjects are those numbers among more `people`."""
        return replace(self, influence=np.bincount(subjects, self.influence, people))

    def inflated(self, factor: float) -> "Concordance":
        return replace(self, influence=self.influence * factor, error=self.error * factor)

    def minus(self, other: "Concordance") -> Difference:
        error = float(np.linalg.norm(self.influence - other.influence))
        return difference_of(self.value - other.value, error, min(self.freedom, other.freedom))

    def is_clearly_under(self, other: "Concordance", margin: float) -> bool:
        """True if it is lower by more than `margin`, and the paired 95% interval of the difference leaves out 0."""
        gap = other.minus(self).estimate
        return gap.value > margin and gap.low > 0


def kish_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def _pairs_of_sides(ranks: np.ndarray, sides: np.ndarray, weights: np.ndarray, strata: np.ndarray) -> np.ndarray:
    span = len(ranks)
    keys, places = np.unique(strata * span + ranks, return_inverse=True)
    starts, ends = (np.searchsorted(keys, (keys // span + i) * span) for i in (0, 1))
    lower, upper = (np.r_[0, np.cumsum(np.bincount(places, weights * (sides == side)))] for side in (0, 1))
    of_upper = np.array([(lower[:-1] + lower[1:]) / 2, lower[ends]]) - lower[starts]
    of_lower = upper[ends] - np.array([(upper[:-1] + upper[1:]) / 2, upper[starts]])
    return np.where(sides == 1, of_upper[:, places], of_lower[:, places])


def _pairs(scores: np.ndarray, truth: np.ndarray, weights: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """(2, rows): the weight of its stratum that a row is rightly ordered with, a tie counting half; and compared with.

    Two ranks of the truth first differ in one binary digit, so each digit is a comparison of two sides.
    """
    ranks, levels, strata = _ranks(scores), _ranks(truth), _ranks(strata)
    pairs = np.zeros((2, len(scores)))
    for digit in range(int(levels.max()).bit_length()):
        alike = strata * (levels.max() + 1) + (levels >> (digit + 1))
        pairs += _pairs_of_sides(ranks, (levels >> digit) & 1, weights, alike)
    return pairs


def concordance(
    scores: np.ndarray,
    cases: Resampling,
    weights: np.ndarray,
    strata: np.ndarray | None = None,
    truth: np.ndarray | None = None,
) -> Concordance | None:
    """Over pairs from one stratum, weighed as by van Elteren (1960). None if no one has a pair.

    With `truth`, that gives the right order in place of the labels. Pairs of equal labels still do not count.
    """
    labels = cases.labels
    strata = np.zeros(len(labels), int) if strata is None else strata
    pairs = _pairs(scores, labels if truth is None else truth, weights, strata)
    if truth is not None:
        pairs -= _pairs(scores, truth, weights, strata * len(labels) + _ranks(labels))
    portions = weights / np.maximum(np.bincount(strata, weights), 1e-12)[strata]
    right, shares = pairs * portions
    if (total := shares.sum() / 2) < 1e-6:
        return None
    value = float(np.clip(right.sum() / 2 / total, 0, 1))

    excess, shares = (right - value * shares) / total, np.maximum(shares, 0) / total
    influence = cases.by_subject(excess - portions * np.bincount(strata, excess)[strata] / 2)
    by_subject = cases.by_subject(shares)
    # A few heavy people may happen to lie near the mean. So the variance is at least what their weights make likely.
    typical = np.sum(influence**2 / np.maximum(by_subject, 1e-12)) / 2
    variance = max(influence @ influence, typical * (by_subject @ by_subject))
    counts = [kish_size(cases.by_subject(shares * (cases.sides == side))) for side in (0, 1)]
    return Concordance(
        value=value,
        influence=influence,
        error=float(np.sqrt(variance)),
        freedom=max(2.0, kish_size(by_subject**2) - 2),
        people=min(sum(counts), int(np.count_nonzero(by_subject > 1e-9))),
        fewest=max(min(counts), 1.0),
    ).inflated(cases.cv_se_inflation)


def plain_concordance(scores: np.ndarray, cases: Resampling) -> Concordance:
    """Over all pairs, of cases whose labels vary."""
    plain = concordance(scores, cases, cases.weights)
    assert plain is not None
    return plain


def normal_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Ranks on a normal scale, so that probabilities, logits and any other scale give the same audit."""
    ranks = _ranks(values)
    masses = np.bincount(ranks, weights)
    return special.ndtri((np.cumsum(masses) - masses / 2) / masses.sum())[ranks]
