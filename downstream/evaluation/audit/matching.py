"""Evaluate on positives and negatives that are alike in chosen covariates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc


@dataclass(frozen=True)
class Matched:
    """`balance` has each matched column's standardised difference between the classes, before and after."""

    kept: int
    of: int
    auc: Estimate | None
    balance: dict[str, tuple[float | None, float | None]]


def match(cells: np.ndarray, labels: np.ndarray, seed: int = 0) -> np.ndarray:
    """Rows such that each cell keeps as many positives as negatives. The surplus is dropped at random."""
    shuffled = np.random.default_rng(seed).permutation(len(labels))
    order = shuffled[np.argsort((2 * cells + labels)[shuffled], kind="stable")]
    keys = (2 * cells + labels)[order]
    counts = np.bincount(keys, minlength=2 * cells.max() + 2).reshape(-1, 2)
    return np.sort(order[np.arange(len(keys)) - np.searchsorted(keys, keys) < counts.min(axis=1)[cells[order]]])


def imbalance(covariate: Covariate, labels: np.ndarray, rows: np.ndarray) -> float | None:
    """The standardised difference between the classes: of a number's mean, or the largest of a category's shares."""
    if covariate.values is None:
        sides = [covariate.strata[rows][labels[rows] == side] for side in (0, 1)]
        means = [np.bincount(side, minlength=len(covariate.names)) / max(len(side), 1) for side in sides]
        variances = [mean * (1 - mean) for mean in means]
    else:
        values = covariate.values[rows]
        sides = [values[(labels[rows] == side) & ~np.isnan(values)] for side in (0, 1)]
        means, variances = ([f(side) if len(side) else 0 for side in sides] for f in (np.mean, np.var))  # type: ignore
    if min(map(len, sides)) < 2:
        return None
    return float(np.max(np.abs(means[0] - means[1]) / np.sqrt((variances[0] + variances[1]) / 2 + 1e-4)))


def matched(covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling) -> Matched:
    cells = np.unique(np.stack([c.strata for c in covariates.values()], axis=1), axis=0, return_inverse=True)[1].ravel()
    kept, everyone = match(cells, cases.labels), np.arange(len(scores))
    auc = estimate_auc(scores[kept], cases.select(kept)) if len(kept) else None
    balance = {
        name: (imbalance(covariate, cases.labels, everyone), imbalance(covariate, cases.labels, kept))
        for name, covariate in covariates.items()
    }
    return Matched(len(kept), len(scores), auc, balance)
