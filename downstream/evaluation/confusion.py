"""Metrics of decisions among several classes. Class 0 is the reference."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc, estimate_share
from downstream.evaluation.proportions import Proportion
from downstream.ranking import MIN_CASES, auc
from manifests.corpora.reading import Conventions


def confusion_matrix(labels: np.ndarray, decisions: np.ndarray, classes: int) -> np.ndarray:
    """Counts, with a row for each true class and a column for each decided one."""
    return np.bincount(labels * classes + decisions, minlength=classes**2).reshape(classes, classes)


@dataclass(frozen=True)
class OneClass:
    """The AUC is against all the other classes. `precision` is the share that is right of the cases called so."""

    cases: int
    auc: float | None
    auc_estimate: Estimate | None
    recall: Estimate | None
    precision: Estimate | None


@dataclass(frozen=True)
class ClassFigures:
    """`confusion` has a row for each true class."""

    by_class: dict[str, OneClass]
    confusion: list[list[int]]

    @property
    def mean_auc(self) -> float | None:
        return _mean(each.auc for each in self.by_class.values())

    @property
    def mean_recall(self) -> float | None:
        return _mean(each.recall.value for each in self.by_class.values() if each.recall)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def class_figures(
    names: Sequence[str], probabilities: np.ndarray, decisions: np.ndarray, cases: CaseTable
) -> ClassFigures:
    """`probabilities` are (cases, classes)."""
    is_right = decisions == cases.labels

    def right_among(rows: np.ndarray) -> Estimate | None:
        share = Proportion.of(is_right[rows], cases.groups[rows])
        return share.estimate if share else None

    by_class = {}
    for number, (name, own_scores) in enumerate(zip(names, probabilities.T, strict=True)):
        is_own = cases.labels == number
        against_rest = Resampling.from_table(replace(cases, labels=is_own.astype(int)))
        by_class[name] = OneClass(
            cases=int(is_own.sum()),
            auc=auc(own_scores, is_own) if 0 < is_own.sum() < len(is_own) else None,
            auc_estimate=estimate_auc(own_scores, against_rest),
            recall=right_among(is_own),
            precision=right_among(decisions == number),
        )
    return ClassFigures(by_class, confusion_matrix(cases.labels, decisions, len(names)).tolist())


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

    @classmethod
    def of(cls, conventions: Conventions, labels: np.ndarray, decisions: np.ndarray) -> "Challenge":
        unscored = [conventions.classes.index(name) for name in conventions.unscored]
        return cls(str(conventions.challenge), labels, decisions, unscored)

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


@dataclass(frozen=True)
class ChallengeScore:
    name: str
    score: float
    estimate: Estimate | None
    sensitivity: float
    specificity: float


def challenge_score(challenge: Challenge, cases: CaseTable) -> ChallengeScore:
    resampling = Resampling.from_table(cases.against_reference())
    weights, fewest = resampling.weights[None], resampling.fewest()
    sensitivity, specificity = challenge.rates(weights)
    return ChallengeScore(
        name=challenge.name,
        score=float(challenge.scores(weights)[0]),
        estimate=estimate_share(challenge.scores, resampling, fewest) if fewest >= MIN_CASES else None,
        sensitivity=float(sensitivity[0]),
        specificity=float(specificity[0]),
    )
