"""The terms that are too many to be always in the model, such as site by wave. Each enters if a test asks for it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np
from scipy import special

from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.terms import MOST_LEVELS_IN_ALL, Term, categories, curve

FALSE_ENTRY_RATE = 0.1
"""The chance that a round adds a needless term. One costs precision, not validity."""
MOST_PAIRED, MOST_TRIPLED = 36, 10
PEOPLE_PER_CELL = 4
MOST_CELLS = 400
COARSE_PIECES, FINE_PIECES = 2, 8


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
    """With many columns, only the products of the first are tried."""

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
