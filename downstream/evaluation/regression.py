"""The algebra of weighted, penalised regressions, on a dense or a sparse design.

scikit-learn's solvers take one penalty for all coefficients, and give no leverages.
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


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric, positive definite matrix."""
    factor, _ = linalg.cho_factor(matrix, lower=True, check_finite=False)
    lower = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
    return lower + np.tril(lower, -1).T


def leverages(x: Matrix, weights: np.ndarray, units: np.ndarray, form: np.ndarray) -> np.ndarray:
    """For each unit, its weight times the quadratic `form` of its mean row.

    With the inverse of the Gram matrix as the form, that is how much of its own target a unit's fitted value is.
    """
    totals = np.bincount(units, weights)
    means = sparse.csr_array((weights / totals[units], (units, np.arange(len(units))))) @ x
    blocks = (means[start : start + BLOCK_ROWS] for start in range(0, len(totals), BLOCK_ROWS))
    return totals * np.concatenate([(block * (block @ form)).sum(axis=1) for block in blocks])


def logistic(
    x: Matrix,
    labels: np.ndarray,
    weights: np.ndarray,
    offset: np.ndarray | float = 0.0,
    penalty: np.ndarray | None = None,
) -> np.ndarray:
    """The coefficients, by Newton's method with step halving. `penalty` is the precision of their normal prior."""
    precision = RIDGE * np.eye(x.shape[1]) if penalty is None else penalty

    def loss(coefficients: np.ndarray) -> float:
        logits = x @ coefficients + offset
        return weights @ (np.logaddexp(0, logits) - labels * logits) + coefficients @ precision @ coefficients / 2

    coefficients = np.zeros(x.shape[1])
    current = loss(coefficients)
    for _ in range(MOST_STEPS):
        chances = special.expit(x @ coefficients + offset)
        gradient = x.T @ (weights * (labels - chances)) - precision @ coefficients
        factor = linalg.cho_factor(gram(x, weights * chances * (1 - chances)) + precision, check_finite=False)
        change = linalg.cho_solve(factor, gradient, check_finite=False)
        if gradient @ change < 1e-3:
            return coefficients + change
        while (lower := loss(coefficients + change)) > current:
            change /= 2
        coefficients, current = coefficients + change, lower
    return coefficients
