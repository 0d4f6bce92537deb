"""Subgroups that a model serves worse than everyone else, beyond what chance gives among so many."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.proportions import Proportion
from downstream.ranking import MIN_CASES

LEVEL = 0.05
"""The chance that a model which serves all alike has any gap named."""
Subgroups = Mapping[str, Mapping[str, np.ndarray]]
"""By column and value, which cases belong to the subgroup."""


@dataclass(frozen=True)
class Gap:
    """A `measure` among the cases with one `value` of a `column`, and among the `others`. `p` allows for all tests."""

    column: str
    value: str
    measure: str
    own: float
    others: float
    p: float

    @property
    def sentence(self) -> str:
        return (
            f"Where '{self.column}' is '{self.value}', the {self.measure} is {self.own:.3g}, against "
            f"{self.others:.3g} elsewhere, which is beyond chance even among so many subgroups."
        )


def _contrasts(subgroups: Subgroups, people: np.ndarray, among: np.ndarray) -> Iterator[tuple]:
    """Each subgroup's rows and the others', where both have enough people."""
    for column, groups in subgroups.items():
        for value, rows in groups.items():
            sides = among & rows, among & ~rows
            if all(len(np.unique(people[side])) >= MIN_CASES for side in sides):
                yield column, value, *sides


def _beyond_chance(tested: list[Gap]) -> list[Gap]:
    """Bonferroni's correction. The clearest gap comes first."""
    gaps = [replace(gap, p=float(gap.p) * len(tested)) for gap in tested if gap.p * len(tested) < LEVEL]
    return sorted(gaps, key=lambda gap: gap.p)


def rate_gaps(called: np.ndarray, cases: CaseTable, subgroups: Subgroups) -> list[Gap]:
    """In sensitivity and specificity, by Fisher's one-sided exact test on the effective counts."""
    from scipy.stats import fisher_exact

    tested = []
    for measure, label in (("sensitivity", 1), ("specificity", 0)):
        for column, value, *sides in _contrasts(subgroups, cases.groups, cases.labels == label):
            own, others = filter(None, (Proportion.of(called[rows] == label, cases.groups[rows]) for rows in sides))
            counts = [[round(share * each.size) for share in (each.value, 1 - each.value)] for each in (own, others)]
            tested.append(Gap(column, value, measure, own.value, others.value, fisher_exact(counts, "less").pvalue))
    return _beyond_chance(tested)


def error_gaps(errors: np.ndarray, people: np.ndarray, subgroups: Subgroups) -> list[Gap]:
    """In the absolute error of a number, by the one-sided Mann-Whitney test on each person's mean."""
    from scipy.stats import mannwhitneyu

    def by_person(rows: np.ndarray) -> np.ndarray:
        person = np.unique(people[rows], return_inverse=True)[1]
        return np.bincount(person, np.abs(errors[rows])) / np.bincount(person)

    tested = []
    for column, value, *sides in _contrasts(subgroups, people, np.ones(len(errors), bool)):
        own, others = (float(np.abs(errors[rows]).mean()) for rows in sides)
        p = mannwhitneyu(*map(by_person, sides), alternative="greater").pvalue if own > others else 1.0
        tested.append(Gap(column, value, "mean absolute error", own, others, p))
    return _beyond_chance(tested)
