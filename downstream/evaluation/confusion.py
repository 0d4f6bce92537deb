"""Metrics of decisions among several classes. Class 0 is the reference."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.discrimination import mean_of_known
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc, estimate_share
from downstream.evaluation.proportions import Proportion
from downstream.ranking import MIN_CASES, auc
from manifests.corpora.reading import Conventions


@dataclass(frozen=True)
class ClassMetrics:
    """One class against all the others."""

    cases: int
    auc: Estimate | None
    recall: Estimate | None
    precision: Estimate | None


@dataclass(frozen=True)
class MulticlassMetrics:
    """Each class's metrics, and their macro averages. `confusion` has a row for each true class."""

    by_class: dict[str, ClassMetrics]
    mean_auc: float | None
    mean_recall: float | None
    confusion: list[list[int]]


def multiclass_metrics(
    names: Sequence[str], probabilities: np.ndarray, decisions: np.ndarray, cases: CaseTable
) -> MulticlassMetrics:
    """`probabilities` are (cases, classes)."""
    is_right, count = decisions == cases.labels, len(names)

    def right_among(rows: np.ndarray) -> Estimate | None:
        share = Proportion.of(is_right[rows], cases.groups[rows])
        return share.estimate if share else None

    by_class = {}
    for number, (name, scores) in enumerate(zip(names, probabilities.T, strict=True)):
        is_own, area = cases.labels == number, None
        if 0 < is_own.sum() < len(is_own):
            against_rest = Resampling.from_table(replace(cases, labels=is_own.astype(int)))
            area = estimate_auc(scores, against_rest) or Estimate(auc(scores, is_own))
        by_class[name] = ClassMetrics(int(is_own.sum()), area, right_among(is_own), right_among(decisions == number))
    return MulticlassMetrics(
        by_class,
        mean_auc=mean_of_known([each.auc.value for each in by_class.values() if each.auc]),
        mean_recall=mean_of_known([each.recall.value for each in by_class.values() if each.recall]),
        confusion=np.bincount(cases.labels * count + decisions, minlength=count**2).reshape(count, count).tolist(),
    )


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
    score: Estimate
    sensitivity: float
    specificity: float


def challenge_score(challenge: Challenge, cases: CaseTable) -> ChallengeScore:
    resampling = Resampling.from_table(cases.against_reference())
    weights, fewest = resampling.weights[None], resampling.fewest()
    sensitivity, specificity = challenge.rates(weights)
    score = Estimate(float(challenge.scores(weights)[0]))
    if fewest >= MIN_CASES:
        score = estimate_share(challenge.scores, resampling, fewest)
    return ChallengeScore(challenge.name, score, float(sensitivity[0]), float(specificity[0]))
