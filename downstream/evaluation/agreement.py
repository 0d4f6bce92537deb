"""How closely estimates of a number agree with the truth. `errors` are the (cases,) estimates less the true values."""

import math

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.intervals import Estimate
from downstream.evaluation.proportions import Proportion

NORMAL_95 = 1.96


def limits_of_agreement(errors: np.ndarray, people: np.ndarray) -> tuple[float, float]:
    """The range of 95% of the errors, for repeated measures whose true value varies (Bland and Altman 2007).

    The variance is that within people plus that between them, from a one-way analysis of variance. With one case for
    each person, or one person, it is the plain variance of Bland and Altman (1986).
    """
    person = np.unique(people, return_inverse=True)[1]
    sizes, count, bias = np.bincount(person), len(errors), float(errors.mean())
    variance = errors.var(ddof=1) if count > 1 else 0.0
    if 1 < len(sizes) < count:
        means = np.bincount(person, errors) / sizes
        within = np.sum((errors - means[person]) ** 2) / (count - len(sizes))
        between = sizes @ (means - bias) ** 2 / (len(sizes) - 1)
        typical_size = (count**2 - sizes @ sizes) / ((len(sizes) - 1) * count)
        variance = within + (between - within) / typical_size
    reach = NORMAL_95 * math.sqrt(variance)
    return bias - reach, bias + reach


def within_tolerance(errors: np.ndarray, cases: CaseTable, tolerance: float | None) -> tuple[float, Estimate | None]:
    """The tolerance, and the share of cases within it.

    By default it is the round number nearest to half the labels' standard deviation. The errors have no say in it.
    """
    if tolerance is None:
        half = float(cases.labels.std()) / 2 or 1.0
        steps = (float(f"{digit}e{math.floor(math.log10(half))}") for digit in (1, 2, 5, 10))
        tolerance = min(steps, key=lambda step: abs(math.log(step / half)))
    share = Proportion.of(np.abs(errors) <= tolerance * (1 + 1e-9), cases.groups)
    return tolerance, share.estimate if share else None
