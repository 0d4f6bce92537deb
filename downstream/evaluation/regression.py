"""Weighted least squares and logistic regression, all but unpenalised, on a dense or a sparse design.

scikit-learn's solvers give no leverages, and are too slow for the dozens of fits that one audit makes.
"""

from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse, special

Matrix: TypeAlias = np.ndarray | sparse.csr_array
RIDGE = 1e-4
"""Just enough to solve a design with redundant columns, and to keep the coefficients finite under separation."""
MOST_STEPS = 40
BLOCK_ROWS = 4096


def gram(x: Matrix, weights: np.ndarray) -> np.ndarray:
    if isinstance(x, np.ndarray):
        scaled = x * np.sqrt(weights)[:, None]
        return scaled.T @ scaled
    return (x.T @ (sparse.diags_array(weights) @ x)).toarray()


def solve(products: np.ndarray, right: np.ndarray) -> np.ndarray:
    factor = linalg.cho_factor(products + RIDGE * np.eye(len(products)), check_finite=False)
    return linalg.cho_solve(factor, right, check_finite=False)


def with_column(x: Matrix, column: np.ndarray) -> Matrix:
    if isinstance(x, np.ndarray):
        return np.column_stack([x, column])
    return sparse.hstack([x, sparse.csr_array(column[:, None])], "csr")


def least_squares(x: Matrix, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return solve(gram(x, weights), x.T @ (weights * targets))


def leverages(x: Matrix, weights: np.ndarray) -> np.ndarray:
    """The diagonal of the hat matrix: how much of its own target each row's fitted value is."""
    inverse = solve(gram(x, weights), np.eye(x.shape[1]))
    blocks = (x[start : start + BLOCK_ROWS] for start in range(0, len(weights), BLOCK_ROWS))
    return weights * np.concatenate([(block * (block @ inverse)).sum(axis=1) for block in blocks])


def logistic(x: Matrix, labels: np.ndarray, weights: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
    """The coefficients, by Newton's method with step halving."""

    def loss(coefficients: np.ndarray) -> float:
        logits = x @ coefficients + offset
        return weights @ (np.logaddexp(0, logits) - labels * logits) + RIDGE / 2 * coefficients @ coefficients

    coefficients = np.zeros(x.shape[1])
    current = loss(coefficients)
    for _ in range(MOST_STEPS):
        chances = special.expit(x @ coefficients + offset)
        gradient = x.T @ (weights * (labels - chances)) - RIDGE * coefficients
        change = solve(gram(x, weights * chances * (1 - chances)), gradient)
        if gradient @ change < 1e-3:
            return coefficients + change
        while (lower := loss(coefficients + change)) > current:
            change /= 2
        coefficients, current = coefficients + change, lower
    return coefficients
