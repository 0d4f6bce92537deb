"""How far apart the classes' scores lie, given any of the columns. One product of matrices answers for all of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from downstream.evaluation import regression
from downstream.evaluation.audit.terms import Term, design
from downstream.evaluation.intervals import Resampling


@dataclass(frozen=True)
class Gap:
    """`size` is the label's coefficient in a regression of the scores, and `squares` what the regression leaves."""

    size: float
    squares: float
    coefficients: int


class Gaps:
    """`scores` are normal scores."""

    def __init__(self, terms: Sequence[Term], scores: np.ndarray, cases: Resampling, rows: np.ndarray) -> None:
        x, self.owners = design(terms, rows)
        x = regression.with_column(x, cases.labels[rows].astype(float))
        weighted = (cases.weights * scores)[rows]
        self.terms = terms
        self.products = regression.gram(x, cases.weights[rows])
        self.right = x.T @ weighted
        self.squares = float(weighted @ scores[rows])

    def given(self, columns: Collection[str]) -> Gap:
        numbers = [number for number, term in enumerate(self.terms) if set(term.columns) <= set(columns)]
        used = np.r_[np.flatnonzero(np.isin(self.owners, [-1, *numbers])), len(self.owners)]
        coefficients = regression.solve(self.products[np.ix_(used, used)], self.right[used])
        return Gap(float(coefficients[-1]), self.squares - coefficients @ self.right[used], len(used) - len(numbers))
