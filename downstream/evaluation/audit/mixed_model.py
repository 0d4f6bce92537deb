"""A linear mixed model: a ridge regression in which each term has a variance of its own, estimated from the data.

scikit-learn's solvers take one penalty for all coefficients, and give no leverages.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special

from downstream.evaluation.audit.terms import Matrix, Term, design

FIRST_VARIANCE, LEAST_VARIANCE, MOST_VARIANCE = 0.1, 0.02, 1e4
"""Of a term's effects, over that of the noise. A term with the most is in effect not shrunk."""
UNDERSMOOTHING = 0.8
"""Times the cube root of the number of people, this multiplies each variance.

What is best for prediction leaves part of each effect in. The parts left in the label and the score would agree, and a
large study would take that for signal.
"""
PRIOR_STRENGTH = 2.0
"""In degrees of freedom. It keeps a variance small where the data say little of it."""
ROUNDS, NEWTON_STEPS = 10, 40
BLOCK_ROWS = 4096


def _gram(x: Matrix, weights: np.ndarray) -> np.ndarray:
    if isinstance(x, np.ndarray):
        scaled = x * np.sqrt(weights)[:, None]
        return scaled.T @ scaled
    return (x.T @ (sparse.diags_array(weights) @ x)).toarray()


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric, positive definite matrix."""
    factor, _ = linalg.cho_factor(matrix, lower=True, check_finite=False)
    lower = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
    return lower + np.tril(lower, -1).T


@dataclass(frozen=True)
class MixedModel:
    """A fitted model. For each column of the design `x`, `owners` gives its term, from 1; 0 is the intercept."""

    terms: list[Term]
    x: Matrix
    weights: np.ndarray
    gram: np.ndarray
    owners: np.ndarray
    penalty: np.ndarray

    @classmethod
    def fit(cls, terms: Sequence[Term], targets: np.ndarray, weights: np.ndarray) -> "MixedModel":
        """Each term gets the largest variance that any of the (rows, count) `targets` asks for.

        That is double selection (Belloni, Chernozhukov and Hansen 2014) with shrinkage in place of a choice. The
        variances are REML estimates, by the updates of Schall (1991). The `weights` add up to the independent rows.
        """
        x = design(terms, len(weights))
        owners = np.repeat(np.arange(len(terms) + 1), [1, *(term.size for term in terms)])
        is_fixed = np.array([True, *(term.is_fixed for term in terms)])
        shape = linalg.block_diag(1.0, *(term.penalty for term in terms))
        gram, right, squares = _gram(x, weights), x.T @ (weights[:, None] * targets), weights @ targets**2

        variances = np.where(is_fixed, MOST_VARIANCE, FIRST_VARIANCE)
        for _ in range(ROUNDS):
            penalty = shape / variances[owners, None]
            inverse = _inverse(gram + penalty)
            effects = inverse @ right
            freedom = np.bincount(owners, np.vecdot(inverse, gram))
            left = squares - np.sum(effects * (2 * right - gram @ effects), axis=0)
            noise = np.maximum(left / max(weights.sum() - freedom.sum(), 1), 1e-8)
            sizes = np.array([np.bincount(owners, each) for each in (effects * (shape @ effects) / noise).T])
            prior = PRIOR_STRENGTH * variances / (1 + variances)
            estimates = np.clip(sizes.max(axis=0) / (freedom + prior), 1e-6, MOST_VARIANCE)
            variances = np.where(is_fixed, MOST_VARIANCE, estimates)
        raised = UNDERSMOOTHING * np.cbrt(weights.sum()) * variances
        variances = np.minimum(raised + LEAST_VARIANCE, MOST_VARIANCE)
        return cls(list(terms), x, weights, gram, owners, shape / variances[owners, None])

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for term in self.terms for column in term.columns))

    def within(self, columns: Collection[str]) -> "MixedModel":
        """Only the terms of these columns, with the same variances."""
        is_kept = np.array([True, *(set(term.columns) <= set(columns) for term in self.terms)])
        terms = [term for term, kept in zip(self.terms, is_kept[1:], strict=True) if kept]
        used = np.flatnonzero(is_kept[self.owners])
        owners, block = (np.cumsum(is_kept) - 1)[self.owners[used]], np.ix_(used, used)
        return MixedModel(terms, self.x[:, used], self.weights, self.gram[block], owners, self.penalty[block])

    def among(self, rows: np.ndarray) -> "MixedModel":
        """With no weight on the rows for which `rows` is false."""
        others = np.flatnonzero(~rows)
        gram = self.gram - _gram(self.x[others], self.weights[others])
        return replace(self, weights=self.weights * rows, gram=gram)

    @cached_property
    def _covariance(self) -> np.ndarray:
        return _inverse(self.gram + self.penalty)

    @property
    def freedom(self) -> float:
        """How many coefficients the terms are worth."""
        return float(np.sum(self._covariance * self.gram)) - 1

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return values - self.x @ (self._covariance @ (self.x.T @ (self.weights * values)))

    def slope(self, values: np.ndarray, on: np.ndarray) -> float:
        """Of what the terms leave of `values`, on what they leave of `on` (Robinson 1988)."""
        left = self.residuals(on)
        return float((self.weights * left) @ self.residuals(values) / max(self.weights @ left**2, 1e-9))

    def noise_kept(self, units: np.ndarray, passes: int = 1) -> np.ndarray:
        """For each row, the share of its unit's noise variance that is left after taking residuals `passes` times."""
        shrinking, form = self._covariance @ self.penalty, self._covariance
        for _ in range(2 * passes - 1):
            form = self._covariance + shrinking @ form
        # A unit's leverage is its weight times that quadratic form of its mean row.
        totals = np.bincount(units, self.weights)
        means = sparse.csr_array((self.weights / totals[units], (units, np.arange(len(units))))) @ self.x
        blocks = (means[start : start + BLOCK_ROWS] for start in range(0, len(totals), BLOCK_ROWS))
        leverages = totals * np.concatenate([(block * (block @ form)).sum(axis=1) for block in blocks])
        return np.clip(1 - leverages, 1e-9, 1)[units]

    def chances(self, labels: np.ndarray, prevalence: float) -> np.ndarray:
        """Of a logistic regression on the same terms, by Newton's method with step halving."""
        x, weights, offset = self.x, self.weights, special.logit(prevalence)
        precision = self.penalty * prevalence * (1 - prevalence)

        def loss(effects: np.ndarray) -> float:
            logits = x @ effects + offset
            return weights @ (np.logaddexp(0, logits) - labels * logits) + effects @ precision @ effects / 2

        effects = np.zeros(x.shape[1])
        for _ in range(NEWTON_STEPS):
            chances, current = special.expit(x @ effects + offset), loss(effects)
            gradient = x.T @ (weights * (labels - chances)) - precision @ effects
            factor = linalg.cho_factor(_gram(x, weights * chances * (1 - chances)) + precision, check_finite=False)
            change = linalg.cho_solve(factor, gradient, check_finite=False)
            if gradient @ change < 1e-3:
                return special.expit(x @ (effects + change) + offset)
            while loss(effects + change) > current:
                change /= 2
            effects += change
        return special.expit(x @ effects + offset)
