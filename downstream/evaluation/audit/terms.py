"""The terms of the adjustment's regressions: categories, lines and curves, each with a penalty.

Their interactions, such as site by wave, are too many to be always in the model. Each enters by a score test.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import TypeAlias

import numpy as np
from scipy import sparse, special

from downstream.evaluation.audit.covariates import PERSON, Covariate
from downstream.evaluation.intervals import Resampling
from downstream.ranking import MIN_CASES

Matrix: TypeAlias = np.ndarray | sparse.csr_array
PEOPLE_PER_PIECE = 4
FEWEST_PIECES, MOST_PIECES, MOST_PIECES_IN_ALL = 4, 64, 300
MOST_LEVELS_IN_ALL = 1500
MANY_LEVELS = 100
DENSE_WORK = 1e8
"""Up to this many multiplications for the product of a design with itself, a dense one is faster."""
FALSE_ENTRY_RATE = 0.1
"""The chance that a round adds a needless interaction. One costs precision, not validity."""
MOST_PAIRED, MOST_TRIPLED = 36, 10
PEOPLE_PER_CELL, MOST_CELLS = 4, 400
COARSE_PIECES, FINE_PIECES = 2, 8
MOST_LEAVES, TREE_ROWS = 32, 5000
SPLIT_COST = 3.0
"""The log likelihood ratio that a split gains by chance."""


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


def label_tree(covariates: Mapping[str, Covariate], cases: Resampling) -> Term:
    """The leaves of a pruned classification tree (Breiman et al. 1984): groups that several columns make together.

    It has one of its `columns` for each split.
    """
    from sklearn.tree import DecisionTreeClassifier

    names, inputs = [""], [np.zeros(len(cases.labels))]
    for name, covariate in covariates.items():
        if covariate.values is not None:
            inputs.append(np.nan_to_num(covariate.values - np.nanmin(covariate.values), nan=-1))
        elif covariate.kind != PERSON:
            sizes = np.bincount(covariate.strata)
            inputs += [covariate.strata == i for i in np.argsort(-sizes)[:MOST_LEAVES] if sizes[i] >= MIN_CASES]
        names += [name] * (len(inputs) - len(names))
    x, some = np.array(inputs, np.float32).T, np.random.default_rng(0).permutation(len(cases.labels))[:TREE_ROWS]
    bits = SPLIT_COST / np.log(2) / cases.weights[some].sum()
    tree = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=MOST_LEAVES, ccp_alpha=bits, random_state=0)
    leaves = categories("", tree.fit(x[some], cases.labels[some], cases.weights[some]).apply(x))
    return replace(leaves, columns=tuple(names[i] for i in tree.tree_.feature if i >= 0))


def design(terms: Sequence[Term], rows: int) -> Matrix:
    """The terms side by side, after an intercept."""
    starts = np.cumsum([1, *(term.size for term in terms)])
    shifted = (term.places + start for term, start in zip(terms, starts, strict=False))
    places = np.hstack([np.zeros((rows, 1), int), *shifted])
    values = np.hstack([np.ones((rows, 1)), *(term.values for term in terms)])
    entries = values.ravel(), places.ravel(), np.arange(rows + 1) * places.shape[1]
    matrix = sparse.csr_array(entries, shape=(rows, starts[-1]))
    return matrix.toarray() if rows * float(starts[-1]) ** 2 <= DENSE_WORK else matrix


@dataclass(frozen=True)
class Residuals:
    """What a regression leaves of each row, with its variance and fourth cumulant if no term is missing."""

    values: np.ndarray
    variances: np.ndarray
    cumulants: np.ndarray | None = None

    @classmethod
    def of_labels(cls, errors: np.ndarray, weights: np.ndarray) -> "Residuals":
        """`errors` are labels of 0 and 1, less their chances."""
        spread = np.abs(errors) * (1 - np.abs(errors))
        return cls(weights * errors, weights * spread, weights * spread * (1 - 6 * spread))

    @classmethod
    def of_numbers(cls, errors: np.ndarray, weights: np.ndarray, units: np.ndarray) -> "Residuals":
        """The variance is that of the sums of `units`, since one person's rows go together."""
        values = weights * errors
        squares = max(np.sum(np.bincount(units, values) ** 2), values @ values)
        return cls(values / np.sqrt(max(squares / weights.sum(), 1e-6)), weights)

    def test(self, cells: np.ndarray) -> float:
        """The p-value of Pearson's score test of a mean for each cell.

        The chi-square law is scaled to the statistic's variance, which thin cells and rare labels raise.
        """
        variances = np.bincount(cells, self.variances)
        filled = variances > 1e-2
        if (freedom := np.count_nonzero(filled) - 1) < 1:
            return 1.0
        variances = variances[filled]
        statistic = np.sum(np.bincount(cells, self.values)[filled] ** 2 / variances)
        scale = 1.0
        if self.cumulants is not None:
            scale += max(0.0, np.sum(np.bincount(cells, self.cumulants)[filled] / variances**2)) / (2 * freedom)
        return float(special.chdtrc(freedom / scale, statistic / scale))


Product = tuple[Term, ...]


def _products(covariates: Mapping[str, Covariate], people: int) -> Iterator[Product]:
    coarse, fine = [], []
    for name, covariate in list(covariates.items())[:MOST_PAIRED]:
        if covariate.values is None:
            coarse.append(categories(name, covariate.strata))
        else:
            coarse.append(curve(name, covariate.values, COARSE_PIECES))
            fine.append(curve(name, covariate.values, FINE_PIECES))
    pairs = combinations((coarse + fine)[:MOST_PAIRED], 2)
    for factors in (*pairs, *combinations(coarse[:MOST_TRIPLED], 3)):
        is_small = np.prod([factor.size for factor in factors]) <= min(people / PEOPLE_PER_CELL, MOST_CELLS)
        if is_small and len({factor.columns for factor in factors}) == len(factors):
            yield factors


def _repeats(covariates: Mapping[str, Covariate], people: int) -> Iterator[Product]:
    """A number's exact values, which may stand for batches, and a date's day of the week."""
    for name, covariate in covariates.items():
        if covariate.values is None:
            continue
        if covariate.kind == "date":
            yield (categories(name, np.floor(covariate.values) % 7),)
        if not covariate.is_code and len(np.unique(covariate.values)) <= min(0.7 * people, MOST_LEVELS_IN_ALL / 2):
            yield (categories(name, covariate.values),)


class Candidates:
    """The terms that may yet enter. With many columns, only the interactions of the first are tried."""

    def __init__(self, covariates: Mapping[str, Covariate], people: int) -> None:
        families = list(_repeats(covariates, people)), list(_products(covariates, people))
        self.levels = {product: FALSE_ENTRY_RATE / len(family) for family in families for product in family}
        self.cells = {factor: factor.cells for factor in {factor for product in self.levels for factor in product}}

    def take(self, residuals: Sequence[Residuals]) -> list[Term]:
        """The terms that any of the residuals follow, the best for each column. They are not offered again."""
        passed = {}
        for product, level in self.levels.items():
            cells = self.cells[product[0]]
            for factor in product[1:]:
                cells = cells * factor.size + self.cells[factor]
            if (p := min(each.test(cells) for each in residuals)) < level:
                passed[product] = p / level, cells.max()
        taken: list[Term] = []
        for product in sorted(passed, key=passed.__getitem__):
            if not any(factor.columns[0] in term.columns for factor in product for term in taken):
                taken.append(replace(reduce(Term.times, product), steps=None))
                del self.levels[product]
        return taken
