"""From scores to yes-or-no decisions, and their counts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from downstream.cases import CaseTable
from downstream.ranking import best_threshold

EVEN_ODDS = 0.5


def youden_threshold(scores: np.ndarray, cases: CaseTable) -> float:
    """The threshold with the highest sum of sensitivity and specificity (Youden 1950)."""
    return best_threshold(scores, cases.labels)


@dataclass(frozen=True)
class Rule:
    """How scores become decisions. A case is called positive from the threshold up.

    With a `threshold`, nothing is fitted. Without one, each fold is decided by what `choose` makes of the other folds.
    `aim` ends the sentence "The threshold was chosen for ...", and is empty for a value that was given.
    Where each fold has its own, `model_threshold` is that of the finished model. `note` says how well it is known.
    """

    threshold: float | None = None
    choose: Callable[[np.ndarray, CaseTable], float] = youden_threshold
    aim: str = "the highest unweighted accuracy"
    model_threshold: float | None = None
    note: str = ""

    @property
    def is_fixed(self) -> bool:
        return self.threshold is not None

    def threshold_from(self, scores: np.ndarray, cases: CaseTable) -> float:
        """The threshold that these cases give for others. Their labels are 1 or 0."""
        if self.threshold is not None:
            return self.threshold
        return self.choose(scores, cases) if len(np.unique(cases.labels)) == 2 else EVEN_ODDS

    def decide(self, scores: np.ndarray, cases: CaseTable) -> np.ndarray:
        """Whether each case is called positive. No case's label has a say in its own decision."""
        if self.threshold is not None:
            return scores >= self.threshold
        called = np.zeros(len(scores), bool)
        for fold in np.unique(cases.folds):
            own = cases.folds == fold
            called[own] = scores[own] >= self.threshold_from(scores[~own], cases.select(~own))
        return called


@dataclass(frozen=True)
class TwoByTwo:
    """True and false positives, and false and true negatives. A rate of no cases is 0."""

    tp: int
    fp: int
    fn: int
    tn: int

    @classmethod
    def of(cls, called: np.ndarray, labels: np.ndarray) -> "TwoByTwo":
        tn, fp, fn, tp = np.bincount(2 * labels + called, minlength=4).tolist()
        return cls(tp, fp, fn, tn)

    @property
    def positive(self) -> int:
        return self.tp + self.fn

    @property
    def negative(self) -> int:
        return self.tn + self.fp

    @property
    def has_both_classes(self) -> bool:
        return self.positive > 0 and self.negative > 0

    @property
    def sensitivity(self) -> float:
        return self.tp / max(self.positive, 1)

    @property
    def specificity(self) -> float:
        return self.tn / max(self.negative, 1)

    @property
    def precision(self) -> float:
        return self.tp / max(self.tp + self.fp, 1)

    @property
    def f1(self) -> float:
        return 2 * self.tp / max(2 * self.tp + self.fp + self.fn, 1)

    def rates(self) -> dict[str, float | None]:
        """Each rate by its name, or None without both classes. A macro average takes each class as positive in turn."""
        swapped = TwoByTwo(tp=self.tn, fp=self.fn, fn=self.fp, tn=self.tp)
        unweighted = (self.sensitivity + self.specificity) / 2
        rates = {
            "unweighted_accuracy": unweighted,
            "accuracy": (self.tp + self.tn) / max(self.positive + self.negative, 1),
            "sensitivity": self.sensitivity,
            "specificity": self.specificity,
            "precision": self.precision,
            "f1": self.f1,
            "macro_precision": (self.precision + swapped.precision) / 2,
            "macro_recall": unweighted,
            "macro_f1": (self.f1 + swapped.f1) / 2,
        }
        return {name: rate if self.has_both_classes else None for name, rate in rates.items()}
