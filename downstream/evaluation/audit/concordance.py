"""A weighted AUC with each person's influence on it, which gives intervals and paired tests without resampling."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from downstream.evaluation.intervals import Estimate, Resampling, around


@dataclass(frozen=True)
class Concordance:
    """`influence` has a value for each subject, and their squares add up to the variance (DeLong et al. 1988).

    `people` is how many of equal weight would be as informative (Kish 1965), and `fewest` that of the smaller class.
    """

    auc: float
    influence: np.ndarray
    error: float
    freedom: float
    people: float
    fewest: float

    @property
    def estimate(self) -> Estimate:
        return around(self.auc, self.error, self.freedom, self.fewest)

    def among(self, subjects: np.ndarray, people: int) -> "Concordance":
        """The same figure, where its own subjects are those numbers among more `people`."""
        return replace(self, influence=np.bincount(subjects, self.influence, people))

    def is_clearly_under(self, other: "Concordance", margin: float) -> bool:
        """True if it is lower by `margin` or more, and the paired 95% interval of the difference leaves out 0."""
        error = np.linalg.norm(other.influence - self.influence)
        return bool(other.auc - self.auc > max(margin, special.stdtrit(self.freedom, 0.975) * error))


def effective_count(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def _placements(scores: np.ndarray, labels: np.ndarray, weights: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """For each row, the weight of the other class in its stratum that it is rightly ordered with. A tie counts half."""
    span = len(scores)
    keys, ranks = np.unique(strata * span + np.unique(scores, return_inverse=True)[1], return_inverse=True)
    starts, ends = (np.searchsorted(keys, (keys // span + i) * span) for i in (0, 1))
    negatives, positives = (np.r_[0, np.cumsum(np.bincount(ranks, weights * (labels == side)))] for side in (0, 1))
    below = (negatives[:-1] + negatives[1:]) / 2 - negatives[starts]
    above = positives[ends] - (positives[:-1] + positives[1:]) / 2
    return np.where(labels == 1, below[ranks], above[ranks])


def concordance(
    scores: np.ndarray,
    cases: Resampling,
    weights: np.ndarray,
    strata: np.ndarray | None = None,
    leverages: np.ndarray | None = None,
) -> Concordance | None:
    """The mean of the strata's AUCs, each weighing by the harmonic mean of its classes. None if no one has a pair.

    Scores that are residuals of a regression spread too little, by each subject's `leverages`. That is undone in the
    AUC as for two normal laws, and in its variance as in the HC2 sandwich (MacKinnon and White 1985).
    """
    labels = cases.labels
    strata = np.zeros(len(labels), int) if strata is None else strata
    masses = np.bincount(2 * strata + labels, weights, 2 * strata.max() + 2).reshape(-1, 2)
    importance = masses.prod(axis=1) / np.maximum(masses.sum(axis=1), 1e-12)
    if importance.sum() < 1e-6:
        return None
    masses = np.maximum(masses, 1e-12)
    shares = weights / masses[strata, labels] * (importance / importance.sum())[strata]
    placements = _placements(scores, labels, weights, strata) / masses[strata, 1 - labels]
    auc = float(np.clip(shares @ placements / 2, 0, 1))

    own_auc = np.bincount(strata, shares * placements) / np.maximum(np.bincount(strata, shares), 1e-12)
    deviations = placements - (own_auc[strata] + auc) / 2
    influence, by_subject = cases.by_subject(shares * deviations), cases.by_subject(shares)
    kept = np.ones(len(influence)) if leverages is None else 1 - np.minimum(leverages, 0.75)
    influence /= np.sqrt(kept)
    # A few heavy people may happen to lie near the mean. So the variance is at least what their weights make likely.
    typical = np.sum(influence**2 / np.maximum(by_subject, 1e-12)) / 2
    variance = max(influence @ influence, typical * (by_subject @ by_subject))

    shrinkage = np.sqrt(by_subject @ kept / 2)
    probit = special.ndtri(np.clip(auc, 1e-12, 1 - 1e-12))
    slope = shrinkage * np.exp(min(probit**2, 9) * (1 - shrinkage**2) / 2)
    counts = [effective_count(cases.by_subject(shares * (labels == side))) for side in (0, 1)]
    return Concordance(
        auc=float(special.ndtr(probit * shrinkage)) if 0 < auc < 1 else auc,
        influence=influence * slope,
        error=float(np.sqrt(variance) * slope),
        freedom=max(2.0, effective_count(by_subject**2) - 2),
        people=min(sum(counts), int(np.count_nonzero(by_subject))),
        fewest=min(*counts, 2 * weights.sum()),
    )
