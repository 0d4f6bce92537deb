"""The terms of the adjustment's regressions: categories, lines, curves and their products, each with a penalty."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.regression import Matrix

PEOPLE_PER_PIECE = 4
FEWEST_PIECES, MOST_PIECES, MOST_PIECES_IN_ALL = 4, 64, 300
MOST_LEVELS_IN_ALL = 1500
MANY_LEVELS = 100
DENSE_WORK = 1e8
"""Up to this many multiplications for the product of a design with itself, a dense one is faster."""


@dataclass(frozen=True, eq=False)
class Term:
    """A block of `size` columns of the design. Row i has `values[i]` at `places[i]`; both are (rows, entries).

    Its coefficients are random effects. They are independent, or in a curve a random walk whose `steps` have these
    variances. Unless the term `is_fixed`, their scale is estimated.
    """

    columns: tuple[str, ...]
    places: np.ndarray
    values: np.ndarray
    size: int
    steps: np.ndarray | None = None
    is_fixed: bool = False

    @property
    def cells(self) -> np.ndarray:
        """For each row, the coefficient that it depends on most."""
        return np.take_along_axis(self.places, self.values.argmax(axis=1)[:, None], axis=1)[:, 0]

    @property
    def penalty(self) -> np.ndarray:
        """The inverse of the coefficients' covariance, for a variance of 1."""
        if self.steps is None:
            return np.eye(self.size)
        differences = np.diff(np.eye(self.size), axis=0)
        return (differences.T / self.steps) @ differences + 1 / self.size**2

    def times(self, other: "Term") -> "Term":
        places = self.places[:, :, None] * other.size + other.places[:, None, :]
        values = self.values[:, :, None] * other.values[:, None, :]
        flat = len(places), -1
        return Term(self.columns + other.columns, places.reshape(flat), values.reshape(flat), self.size * other.size)

    def select(self, rows: np.ndarray) -> "Term":
        return replace(self, places=self.places[rows], values=self.values[rows])


def categories(column: str, codes: np.ndarray, most: int = MOST_LEVELS_IN_ALL) -> Term:
    """A coefficient for each code. Beyond `most`, the rarest share one."""
    _, cells, counts = np.unique(codes, return_inverse=True, return_counts=True)
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    places = np.minimum(ranks, most - 1)[cells, None]
    return Term((column,), places, np.ones(places.shape), min(len(counts), most))


def line(column: str, values: np.ndarray) -> Term:
    """One slope, for each standard deviation. Far values are drawn in, since they may be codes such as 999."""
    low, high = np.nanquantile(values, [0.25, 0.75])
    if high > low:
        values = values.clip(low - 3 * (high - low), high + 3 * (high - low))
    standard = np.nan_to_num((values - np.nanmean(values)) / max(np.nanstd(values), 1e-12))
    return Term((column,), np.zeros((len(values), 1), int), standard[:, None], 1)


def curve(column: str, values: np.ndarray, pieces: int) -> Term:
    """A broken line with knots at quantiles: a P-spline with a first-order penalty (Eilers and Marx 1996)."""
    present = ~np.isnan(values)
    knots = np.unique(np.quantile(values[present], np.linspace(0, 1, pieces + 1), method="lower"))
    position = np.where(present, np.interp(values, knots, np.arange(len(knots))), 0)
    places = np.column_stack([np.floor(position), np.ceil(position)]).astype(int)
    shares = np.column_stack([1 - position % 1, position % 1]) * present[:, None]
    # A step grows with the rows that it passes and with the distance, as over a gap in recruitment.
    gaps = np.diff(knots)
    return Term((column,), places, shares, len(knots), steps=2 / len(knots) + 2 * gaps / gaps.sum())


def most_levels(covariates: Mapping[str, Covariate], *, people: bool = False) -> int:
    """How many values of one column get a coefficient of their own, perhaps with `people` as one more column."""
    large = sum(len(covariate.names) > MANY_LEVELS or covariate.is_code for covariate in covariates.values())
    return max(MANY_LEVELS, MOST_LEVELS_IN_ALL // max(large + people, 1))


def main_terms(covariates: Mapping[str, Covariate], people: int) -> Iterator[Term]:
    """The terms that are always in the model: at least one for every column."""
    numbers = sum(covariate.values is not None for covariate in covariates.values())
    pieces = min(people // PEOPLE_PER_PIECE, MOST_PIECES_IN_ALL // max(numbers, 1))
    pieces = int(np.clip(pieces, FEWEST_PIECES, MOST_PIECES))
    for name, covariate in covariates.items():
        values = covariate.values
        if values is None:
            yield categories(name, covariate.strata, most_levels(covariates))
            continue
        yield line(name, values)
        yield curve(name, values, pieces)
        if np.isnan(values).any():
            yield categories(name, np.isnan(values))
        if covariate.is_code:
            yield categories(name, np.floor(values), most_levels(covariates))
        if covariate.kind == "date" and np.nanmax(values % 1) > 0:
            yield curve(name, values % 1, pieces)  # the time of day


def design(terms: Sequence[Term], rows: int) -> Matrix:
    """The terms side by side, after an intercept."""
    starts = np.cumsum([1, *(term.size for term in terms)])
    shifted = (term.places + start for term, start in zip(terms, starts, strict=False))
    places = np.hstack([np.zeros((rows, 1), int), *shifted])
    values = np.hstack([np.ones((rows, 1)), *(term.values for term in terms)])
    entries = values.ravel(), places.ravel(), np.arange(rows + 1) * places.shape[1]
    matrix = sparse.csr_array(entries, shape=(rows, starts[-1]))
    return matrix.toarray() if rows * float(starts[-1]) ** 2 <= DENSE_WORK else matrix
