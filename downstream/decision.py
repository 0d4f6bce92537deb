"""The threshold at which a model calls a case positive, fixed on development data."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import betaincinv

from audio_frontend.errors import UserError
from downstream.cases import CaseTable
from downstream.evaluation.decisions import EVEN_ODDS, Rule, youden_threshold
from downstream.evaluation.proportions import Proportion

Rate = Literal["sensitivity", "specificity"]


@dataclass(frozen=True)
class Decision:
    """The `decision` section of a recipe. Without any of these, the threshold has the highest unweighted accuracy."""

    sensitivity: float | None = None
    specificity: float | None = None
    threshold: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if len(given) > 1:
            first, second, *_ = given
            raise UserError(f"{first} and {second} both fix the threshold. Keep one, as with decision.{first}=null.")
        for name, value in given.items():
            if not 0 < value < 1:
                raise UserError(f"{name} is {value:g}. Give a fraction between 0 and 1, such as 0.9.")

    @property
    def is_set(self) -> bool:
        return self != Decision()

    @property
    def asked(self) -> tuple[Rate, float] | None:
        if self.sensitivity is not None:
            return "sensitivity", self.sensitivity
        return None if self.specificity is None else ("specificity", self.specificity)

    @property
    def aim(self) -> str:
        """Ends the sentence "The threshold was chosen for". A given threshold has none."""
        if self.asked:
            return "a {} of {:g}".format(*self.asked)
        return "" if self.is_set else Rule().aim

    def rule(self, threshold: float | None = None) -> Rule:
        """For folds, which each take a threshold from the others, or with a `threshold`, for new cases."""
        if not self.is_set:
            return Rule(threshold)
        return Rule(self.threshold if threshold is None else threshold, self.choose, self.aim)

    def choose(self, scores: np.ndarray, cases: CaseTable) -> float:
        """The threshold for (cases,) scores. A score at or above it is positive, as is any class but the reference.

        For a rate, it is a quantile of one class's scores at Weibull's plotting position (type 6 of Hyndman and Fan
        1996). A new score falls below the k-th of n with probability k / (n + 1), whatever their distribution, so the
        rate on new people is the one asked for, on average.
        """
        if self.threshold is not None:
            return self.threshold
        negatives, positives = (scores[_rows_of(side, scores, cases)] for side in ("specificity", "sensitivity"))
        if not len(negatives) or not len(positives):
            return EVEN_ODDS
        if self.sensitivity is not None:
            return float(np.quantile(positives, 1 - self.sensitivity, method="weibull"))
        if self.specificity is not None:
            quantile = np.quantile(negatives, self.specificity, method="weibull")
            return float(np.nextafter(quantile, np.inf))  # the negatives at that very score stay negative
        scored = ~np.isnan(scores)
        return youden_threshold(scores[scored], cases.select(scored).against_reference())


@dataclass(frozen=True)
class RateReached:
    """What a threshold should give on new people like the development set's: on average, and in 95 of 100 studies.

    `people` are those of the class that the rate is of.
    """

    rate: Rate
    asked: float
    expected: float
    interval: tuple[float, float]
    people: int

    @property
    def people_needed(self) -> int:
        """With fewer, even the most extreme score of the class gives less than was asked for."""
        return math.ceil(self.asked / (1 - self.asked) - 1e-9)

    @property
    def note(self) -> str:
        side = "positive" if self.rate == "sensitivity" else "negative"
        low, high = self.interval
        text = (
            f"It rests on {self.people} {side} subjects, so on new ones like them "
            f"the {self.rate} may be from {low:.2f} to {high:.2f}."
        )
        if self.people >= self.people_needed:
            return text
        return f"{text} Expect {self.expected:.2f}: to aim for {self.asked:g} takes {self.people_needed} or more."


def _rows_of(rate: str, scores: np.ndarray, cases: CaseTable) -> np.ndarray:
    return ~np.isnan(scores) & (cases.labels > 0 if rate == "sensitivity" else cases.labels == 0)


def rate_reached(decision: Decision, scores: np.ndarray, cases: CaseTable) -> RateReached | None:
    """How far the rate at `decision.choose` may be from the one asked for. None if no rate was asked for.

    The share of a population beyond the k-th of n scores is Beta(n + 1 - k, k) (Wilks 1941). One person's cases go
    together, so n is the effective sample size.
    """
    if decision.asked is None:
        return None
    rate, asked = decision.asked
    rows = _rows_of(rate, scores, cases)
    is_right = (scores[rows] >= decision.choose(scores, cases)) == (rate == "sensitivity")
    if (reached := Proportion.of(is_right, cases.groups[rows])) is None:
        return None
    count, expected = reached.size, asked
    has_ties = is_right.sum() > asked * (len(is_right) + 1) + 1
    if has_ties or asked > count / (count + 1):
        expected = reached.value * count / (count + 1)
    low, high = betaincinv(expected * (count + 1), (1 - expected) * (count + 1), [0.025, 0.975])
    return RateReached(rate, asked, expected, (float(low), float(high)), len(set(cases.groups[rows])))
