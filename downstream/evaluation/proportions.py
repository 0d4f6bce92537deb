"""Proportions and their ratios, with 95% intervals that count people and not rows."""

import math
from dataclasses import dataclass

import numpy as np

from downstream.evaluation.intervals import Estimate

MOST_LEVERAGE = 0.25
"""A person with a larger share of the rows pulls the mean to their own, so the residuals understate its variance."""


@dataclass(frozen=True)
class Proportion:
    """A share, and its effective sample `size`: the number of independent cases that would tell as much."""

    value: float
    size: float

    @classmethod
    def of(cls, is_hit: np.ndarray, people: np.ndarray) -> "Proportion | None":
        """The share of hits among rows that belong to `people`, or None without rows.

        The size is the number of rows over the design effect (Rao and Scott 1992), and no less than the number of
        people would give if each one's rows all agreed (Kish 1965). With one row a person it is the number of rows.
        """
        if not len(is_hit):
            return None
        value = float(is_hit.mean())
        person = np.unique(people, return_inverse=True)[1]
        rows_of = np.bincount(person)
        least = len(is_hit) ** 2 / float(rows_of @ rows_of)
        residuals = np.bincount(person, is_hit - value)
        variance = float(residuals @ residuals) / len(is_hit) ** 2
        if variance < 1e-15 or rows_of.max() > MOST_LEVERAGE * len(is_hit):
            return cls(value, least)
        return cls(value, float(np.clip(value * (1 - value) / variance, least, len(is_hit))))

    @property
    def complement(self) -> "Proportion":
        return Proportion(1 - self.value, self.size)

    @property
    def estimate(self) -> Estimate:
        """Wilson's (1927) score interval."""
        from statsmodels.stats.proportion import proportion_confint

        low, high = proportion_confint(self.value * self.size, self.size, method="wilson")
        return Estimate(self.value, float(low) if self.value > 0 else 0.0, float(high) if self.value < 1 else 1.0)


def ratio(top: Proportion, bottom: Proportion) -> Estimate | None:
    """A likelihood ratio, with the log interval of Simel et al. (1991). None for 0 over 0.

    Where a proportion is 0 or 1, half a case is added to each cell for the interval. A ratio over 0 is infinite.
    """
    from statsmodels.stats.proportion import confint_proportions_2indep

    if top.value == bottom.value == 0:
        return None
    value = top.value / bottom.value if bottom.value else math.inf
    added = 0.5 if {top.value, bottom.value} & {0, 1} else 0.0
    counts = (count for each in (top, bottom) for count in (each.value * each.size + added, each.size + 2 * added))
    low, high = confint_proportions_2indep(*counts, method="log", compare="ratio")
    return Estimate(value, min(value, float(low)), max(value, float(high)))


def mean_of_two(first: Estimate, second: Estimate) -> Estimate:
    """Of two independent proportions, by squaring and adding their margins (Newcombe 1998)."""
    value = (first.value + second.value) / 2
    below = math.hypot(first.value - first.low, second.value - second.low) / 2
    above = math.hypot(first.high - first.value, second.high - second.value) / 2
    return Estimate(value, value - below, value + above)
