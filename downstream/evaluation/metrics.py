"""Metrics of scores against labels. Both are arrays of shape (n,), and a label is 1 or 0."""

import numpy as np

from downstream.ranking import roc

TOO_FEW = "too few"
Figure = float | str
"""A number, or `TOO_FEW`."""


def sensitivity_at_specificity(scores: np.ndarray, labels: np.ndarray, specificity: float = 0.95) -> float:
    false, true, _ = roc(scores, labels)
    return float(true[1 - false >= specificity - 1e-12].max())


def quantile_bins(values: np.ndarray, count: int) -> np.ndarray:
    """Bins of about equal size from 0, and -1 for NaN. Equal values share a bin."""
    present = ~np.isnan(values)
    edges = np.unique(np.quantile(values[present], np.arange(1, count) / count, method="lower"))
    return np.where(present, np.searchsorted(edges, values), -1)
