"""Metrics of decisions among several classes. Class 0 is the reference."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np


def confusion_matrix(labels: np.ndarray, decisions: np.ndarray, classes: int) -> np.ndarray:
    """Counts, with a row for each true class and a column for each decided one."""
    return np.bincount(labels * classes + decisions, minlength=classes**2).reshape(classes, classes)


@dataclass(frozen=True)
class Challenge:
    """The Score of the lung sound challenges, in which cases of the `unscored` classes count for nothing.

    The specificity is the recall of the reference, and the sensitivity the share of other cases that are given their
    exact class. ICBHI 2017 takes the mean of the two, and SPRSound the mean of that and their harmonic mean.
    """

    name: str
    labels: np.ndarray
    decisions: np.ndarray
    unscored: Collection[int] = ()

    def rates(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sensitivity and the specificity under each of the weightings (count, cases)."""
        is_right = self.labels == self.decisions
        sides = (self.labels > 0) & ~np.isin(self.labels, list(self.unscored)), self.labels == 0
        sensitivity, specificity = (weights @ (side & is_right) / np.maximum(weights @ side, 1e-12) for side in sides)
        return sensitivity, specificity

    def scores(self, weights: np.ndarray) -> np.ndarray:
        sensitivity, specificity = self.rates(weights)
        mean = (sensitivity + specificity) / 2
        harmonic = sensitivity * specificity / np.maximum(mean, 1e-12)
        return (mean + harmonic) / 2 if self.name == "sprsound" else mean
