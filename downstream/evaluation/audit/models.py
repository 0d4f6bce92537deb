"""The two regressions of the adjustment: of the label on the terms, and of the score on the terms and the label."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from downstream.evaluation import regression
from downstream.evaluation.audit.terms import Matrix, Term, design
from downstream.evaluation.intervals import Resampling

CERTAIN = 0.005
"""A row has no one to be compared with if the other class is this much rarer among its like than overall."""


@dataclass(frozen=True)
class Models:
    """The arrays cover all rows, but only `rows` were fitted: the others have no like in the other class.

    `propensity` is the chance of a positive label, given the terms. `expected` is the score of a negative like the
    row, and `shift` what a positive label adds to it. `weights` are the overlap weights of Li, Morgan and Zaslavsky
    (2018): the chance of the other label. Under them both classes have the same mean of every term.
    """

    rows: np.ndarray
    design: Matrix
    propensity: np.ndarray
    expected: np.ndarray
    shift: float
    weights: np.ndarray

    def errors(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """What the regression leaves of the fitted rows' scores, and 0 for the other rows."""
        errors = np.zeros(len(scores))
        errors[self.rows] = (scores - self.expected - self.shift * labels)[self.rows]
        return errors


def normal_scores(scores: np.ndarray, cases: Resampling) -> np.ndarray:
    """Ranks on a normal scale, so that probabilities, logits and any other scale give the same audit."""
    ranks = np.unique(scores, return_inverse=True)[1]
    masses = np.bincount(ranks, cases.weights)
    return special.ndtri((np.cumsum(masses) - masses / 2) / masses.sum())[ranks]


def _mixed_rows(terms: Sequence[Term], labels: np.ndarray) -> np.ndarray:
    """The rows whose every cell holds both classes. As in a conditional logistic regression, no other row tells."""
    partitions = [term.cells() for term in terms if not term.is_smooth]
    rows, before = np.arange(len(labels)), -1
    while len(rows) != before:
        before = len(rows)
        for partition in partitions:
            cells = partition[rows]
            positives = np.bincount(cells, labels[rows])
            rows = rows[((positives > 0) & (positives < np.bincount(cells)))[cells]]
    return rows


def fit_models(terms: Sequence[Term], scores: np.ndarray, cases: Resampling) -> Models:
    """`scores` are normal scores."""
    rows = _mixed_rows(terms, cases.labels)
    propensity, expected = cases.labels.astype(float), np.zeros(len(scores))
    if not len(rows):
        return Models(rows, np.zeros((0, 1)), propensity, expected, 0.0, np.zeros(len(scores)))
    x, labels, weights = design(terms, rows)[0], propensity[rows], cases.weights[rows]
    offset = special.logit(np.average(labels, weights=weights))
    propensity[rows] = special.expit(x @ regression.logistic(x, labels, weights, offset) + offset)

    with_label = regression.with_column(x, labels)
    coefficients = regression.least_squares(with_label, scores[rows], weights)
    expected[rows] = x @ coefficients[:-1]

    other_label = np.abs(cases.labels - propensity)
    other_label[other_label < CERTAIN * np.abs(cases.labels - cases.prevalence)] = 0
    return Models(rows, with_label, propensity, expected, float(coefficients[-1]), other_label * cases.weights)


def overlap(models: Models, cases: Resampling) -> float:
    """How much is left to compare: 1 if the terms say nothing of the label, and 0 if they fix it."""
    return float(models.weights.sum() / (cases.weights @ np.abs(cases.labels - cases.prevalence)))
