"""The terms of the adjustment's regressions: categories, linear splines, steps, and their products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.regression import Matrix

SPLINE_PIECES = (2, 4, 8, 16, 32, 64)
PEOPLE_PER_PIECE = 10
MOST_LEVELS = 1000
MOST_DENSE_COLUMNS = 200


@dataclass(frozen=True, eq=False)
class Factor:
    """One view of a column. Each row is in one of `size` cells.

    In a spline the cells are knots: a row gives `beyond` of itself to the knot after `knots`, and the rest to that one.
    Its `cells` are then bins of equal size, which serve only to test whether the spline is needed.
    """

    column: str
    cells: np.ndarray
    size: int
    knots: np.ndarray | None = None
    beyond: np.ndarray | None = None


@dataclass(frozen=True)
class Term:
    """The product of factors of different columns."""

    factors: tuple[Factor, ...]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(factor.column for factor in self.factors)

    @cached_property
    def size(self) -> int:
        return math.prod(factor.size for factor in self.factors)

    @property
    def is_smooth(self) -> bool:
        return any(factor.knots is not None for factor in self.factors)

    def cells(self) -> np.ndarray:
        cells = self.factors[0].cells
        for factor in self.factors[1:]:
            cells = cells * factor.size + factor.cells
        return cells

    def basis(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The entries of the term's design matrix, as pairs of each row's column and its value there."""
        rows = len(self.factors[0].cells)
        entries = [(np.zeros(rows, int), np.ones(rows))]
        for factor in self.factors:
            parts = [(factor.cells, np.ones(rows))]
            if factor.knots is not None and factor.beyond is not None:
                parts = [(factor.knots, 1 - factor.beyond), (factor.knots + (factor.beyond > 0), factor.beyond)]
            entries = [(at * factor.size + cell, value * share) for at, value in entries for cell, share in parts]
        return entries


def categories(column: str, codes: np.ndarray) -> Factor:
    """A cell for each code. Beyond `MOST_LEVELS`, the rarest share one."""
    _, cells, counts = np.unique(codes, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(-counts, kind="stable"))
    return Factor(column, np.minimum(rank, MOST_LEVELS - 1)[cells], min(len(counts), MOST_LEVELS))


def spline(column: str, values: np.ndarray, pieces: int) -> Factor:
    """A broken line with knots at quantiles. What is blank has a cell of its own."""
    present = ~np.isnan(values)
    knots = np.unique(np.quantile(values[present], np.linspace(0, 1, pieces + 1), method="lower"))
    position = np.where(present, np.interp(values, knots, np.arange(len(knots))), len(knots))
    edges = np.quantile(values[present], np.arange(1, len(knots)) / len(knots), method="lower")
    cells = np.where(present, np.searchsorted(edges, values), len(knots))
    return Factor(column, cells, len(knots) + (not present.all()), position.astype(int), position % 1)


def step(column: str, values: np.ndarray, residuals: np.ndarray, variances: np.ndarray) -> Factor:
    """The two sides of the value at which the residuals change most, such as the day on which a phone was replaced."""
    present = ~np.isnan(values)
    levels, codes = np.unique(values[present], return_inverse=True)
    sums = np.cumsum(np.bincount(codes, residuals[present]))
    spreads = np.cumsum(np.bincount(codes, variances[present]))
    gains = sums**2 / (spreads + 1) + (sums[-1] - sums) ** 2 / (spreads[-1] - spreads + 1)
    return Factor(column, np.where(present, values > levels[np.argmax(gains)], 2), 2 + (not present.all()))


def views(column: str, covariate: Covariate, people: int) -> list[Factor]:
    """A column's factors, from the coarsest to the finest.

    Numbers that repeat are also categories: they may be the codes of sites, or days with a batch effect.
    """
    if covariate.values is None:
        return [categories(column, covariate.strata)]
    distinct = len(np.unique(covariate.values))
    most = max(SPLINE_PIECES[0], min(people // PEOPLE_PER_PIECE, distinct // 2))
    splines = [spline(column, covariate.values, pieces) for pieces in SPLINE_PIECES if pieces <= most]
    return splines + ([categories(column, covariate.values)] if distinct <= people / 2 else [])


def design(terms: Sequence[Term], rows: np.ndarray) -> tuple[Matrix, np.ndarray]:
    """The design matrix of `rows`, an intercept first, and for each of its columns the number of its term, or -1."""
    places, values, owners = [np.zeros(len(rows), int)], [np.ones(len(rows))], [-1]
    for number, term in enumerate(terms):
        for place, value in term.basis():
            places.append(place[rows] + len(owners))
            values.append(value[rows])
        owners += [number] * term.size
    starts = np.arange(len(rows) + 1) * len(places)
    entries = np.stack(values, axis=1).ravel(), np.stack(places, axis=1).ravel(), starts
    matrix = sparse.csr_array(entries, shape=(len(rows), len(owners)))
    used = np.flatnonzero(np.bincount(entries[1], entries[0], len(owners)))
    if len(owners) <= MOST_DENSE_COLUMNS:
        return matrix.toarray()[:, used], np.array(owners)[used]
    return matrix[:, used], np.array(owners)[used]
