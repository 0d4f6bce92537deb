"""Labels that vary within people, such as a child's breaths with and without a wheeze.

Scores can tell such labels apart by knowing who the person is. Only one person's cases, compared with each other, show
that they hear more.
"""

import numpy as np

from downstream.evaluation.audit.concordance import concordance
from downstream.evaluation.intervals import Estimate, Resampling
from downstream.ranking import MIN_CASES

LARGE_SHARE = 0.2
"""Of the labels' variance. With less of it within people, the study is one of differences between them."""


def _variances(cases: Resampling) -> np.ndarray:
    """Of each person's labels."""
    counts = np.bincount(cases.subjects)
    deviations = cases.labels - (cases.by_subject(cases.labels) / counts)[cases.subjects]
    return cases.by_subject(deviations**2) / counts * (cases.by_subject(~np.isclose(deviations, 0)) > 0)


def within_person(scores: np.ndarray, cases: Resampling) -> Estimate | None:
    """The concordance over all pairs of cases of one person. None if too few people have two different labels."""
    if np.count_nonzero(_variances(cases)) < MIN_CASES:
        return None
    # A stratum's pairs are divided by its weight, so these weights make every pair count the same.
    found = concordance(scores, cases, np.bincount(cases.subjects)[cases.subjects], cases.subjects)
    return found.estimate if found else None


def compared_within(cases: Resampling, plain: Estimate, within: Estimate | None, most: int) -> np.ndarray | None:
    """The rows of the people whose labels vary, the `most` that vary most, if the verdict is to rest on them.

    It does where much of the labels' variance lies within people, or the AUC within them is clearly the lower.
    """
    if within is None:
        return None
    variances = _variances(cases)
    is_much = variances.mean() >= LARGE_SHARE * np.cov(cases.labels, aweights=cases.weights, ddof=0)
    if not is_much and (cases.is_number or within.high >= plain.low):
        return None
    chosen = np.argsort(-variances, kind="stable")[: min(most, np.count_nonzero(variances))]
    return np.isin(cases.subjects, chosen)
