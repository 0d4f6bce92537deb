"""Platt scaling: the line that turns a model's outputs into logits."""

import numpy as np

from downstream.targets.base import AffineCalibration
from downstream.targets.probabilities import as_columns, log_loss


def platt_scaling(outputs: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> AffineCalibration:
    """Fit the line on (cases, classes - 1) outputs. The slope stays positive, so the order never turns.

    As in Platt (1999), a class of n cases is believed with probability (n + 1) / (n + 2).
    """
    from scipy.optimize import minimize

    outputs, labels = as_columns(outputs), np.asarray(labels, int)
    others = outputs.shape[1]
    counts = np.bincount(labels, minlength=others + 1)[labels, None]
    is_own = labels[:, None] == np.arange(1, others + 1)
    targets = np.where(is_own, counts + 1, 1 / others) / (counts + 2)
    mean = outputs.mean(axis=0)
    spread = max((outputs - mean).std(), 1e-3)

    def loss(line: np.ndarray) -> float:
        return float(np.average(log_loss(line[0] * (outputs - mean) / spread + line[1:], targets), weights=weights))

    slope, *intercepts = minimize(loss, [1.0] + [0.0] * others, bounds=[(0.1, 10)] + [(-20, 20)] * others).x
    return AffineCalibration(float(slope / spread), tuple((intercepts - slope * mean / spread).tolist()))
