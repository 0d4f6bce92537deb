"""Who was studied: the subgroups of a column, and the characteristics of each class."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.audit.covariates import Covariate, binned

MAX_SUBGROUPS, MAX_SOURCES = 6, 40
FEWEST_TO_NAME = 5
"""A value that fewer people have is not named among the characteristics, since it could tell who they are."""
OTHER = "(other)"


def subgroups(covariate: Covariate, *, is_source: bool) -> dict[str, np.ndarray]:
    """Which cases are in each of the largest categories and in all the others, or in each third of a number or date."""
    if covariate.values is not None and not is_source:
        covariate = binned(covariate.kind, covariate.values, 3)
    by_size = np.argsort(-np.bincount(covariate.strata), kind="stable")
    largest = sorted(by_size[: MAX_SOURCES if is_source else MAX_SUBGROUPS])
    rows = {covariate.names[stratum]: covariate.strata == stratum for stratum in largest}
    rows[OTHER] = ~np.isin(covariate.strata, largest)
    return {name: is_in for name, is_in in rows.items() if is_in.any()}


@dataclass(frozen=True)
class Characteristic:
    """A column, with an entry for each class in every list.

    A number or a date has its `quartiles`, which are None for a class without a value. A category has `counts`,
    which are `of_cases` if one person's cases differ in it, as the spots of a stethoscope do.
    """

    kind: str
    quartiles: list[tuple[float, float, float] | None]
    counts: dict[str, list[int]]
    of_cases: bool = False


@dataclass(frozen=True)
class Characteristics:
    """`sizes` are those of the classes. A person counts once in each class that they have a case of."""

    sizes: list[int]
    columns: dict[str, Characteristic]


def _quartiles(values: np.ndarray) -> tuple[float, float, float] | None:
    known = values[~np.isnan(values)]
    if not len(known):
        return None
    lower, median, upper = np.quantile(known, [0.25, 0.5, 0.75]).tolist()
    return lower, median, upper


def _first_cases(in_class: list[np.ndarray], people: np.ndarray) -> list[np.ndarray]:
    return [rows[np.unique(people[rows], return_index=True)[1]] for rows in in_class]


def _characteristic(covariate: Covariate, in_class: list[np.ndarray], people: np.ndarray) -> Characteristic:
    first_cases = _first_cases(in_class, people)
    if covariate.values is not None:
        return Characteristic(covariate.kind, [_quartiles(covariate.values[rows]) for rows in first_cases], {})
    levels = len(covariate.names)
    pairs = people * levels + covariate.strata
    varies = any(len(np.unique(pairs[rows])) > len(np.unique(people[rows])) for rows in in_class)
    counted = in_class if varies else first_cases
    counts = np.array([np.bincount(covariate.strata[rows], minlength=levels) for rows in counted]).T
    holders = np.bincount(np.unique(pairs) % levels, minlength=levels)
    largest = np.argsort(-counts.sum(axis=1), kind="stable")[:MAX_SUBGROUPS]
    named = sorted(stratum for stratum in largest if holders[stratum] >= FEWEST_TO_NAME)
    by_value = {covariate.names[stratum]: counts[stratum].tolist() for stratum in named}
    if (others := np.delete(counts, named, axis=0).sum(axis=0)).any():
        by_value[OTHER] = others.tolist()
    return Characteristic(covariate.kind, [], by_value, varies)


def characteristics(
    covariates: Mapping[str, Covariate], cases: CaseTable, classes: int, *, by_person: bool
) -> Characteristics:
    """With `by_person`, a person counts once in each class, with their first case in it."""
    in_class = [np.flatnonzero(cases.labels == label) for label in range(classes)]
    people = np.unique(cases.groups, return_inverse=True)[1] if by_person else np.arange(len(cases.names))
    columns = {name: _characteristic(covariate, in_class, people) for name, covariate in covariates.items()}
    return Characteristics([len(rows) for rows in _first_cases(in_class, people)], columns)
