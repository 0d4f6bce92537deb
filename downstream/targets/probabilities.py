"""Probabilities of any number of classes, their calibration, and the weights that balance the classes.

Class 0 is the reference. A case's score holds the probabilities of the other classes, so an array of scores is
(cases, classes - 1), and a yes-or-no label is the case of one column. Logits are taken against the reference.
"""

from collections.abc import Iterable

import numpy as np

from downstream.targets.base import AffineCalibration

SMALLEST = 1e-7


def as_columns(scores: np.ndarray) -> np.ndarray:
    """Yes-or-no scores may also come as (cases,)."""
    return scores[:, None] if scores.ndim == 1 else scores


def not_reference(probabilities: np.ndarray) -> np.ndarray:
    """The (cases,) probability of any class but the reference."""
    return np.minimum(as_columns(probabilities).sum(axis=1), 1)


def with_reference(probabilities: np.ndarray) -> np.ndarray:
    """The (cases, classes) probabilities of every class."""
    return np.column_stack([1 - not_reference(probabilities), probabilities])


def to_logits(probabilities: np.ndarray) -> np.ndarray:
    probabilities = np.asarray(probabilities, float)
    others = probabilities.sum(axis=1, keepdims=True).clip(SMALLEST, 1 - SMALLEST)
    return np.log(probabilities.clip(SMALLEST, 1 - SMALLEST)) - np.log1p(-others)


def to_probabilities(logits: np.ndarray) -> np.ndarray:
    """A softmax in which the reference's logit is 0. A case with NaN stays NaN."""
    gaps = np.pad(logits, ((0, 0), (1, 0)))[:, None, :] - logits[:, :, None]
    with np.errstate(invalid="ignore"):
        return np.exp(-np.logaddexp.reduce(gaps, axis=2))


def indicators(labels: np.ndarray, classes: int) -> np.ndarray:
    """The scores that say each label with certainty."""
    return (np.asarray(labels)[:, None] == np.arange(1, classes)).astype(float)


def log_loss(logits: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Each case's cross-entropy."""
    return np.logaddexp.reduce(logits, axis=1, initial=0) - (targets * logits).sum(axis=1)


def has_both_sides(labels: Iterable[object]) -> bool:
    """True if there is a case of the reference, and one of another class. A model can learn from no less."""
    present = set(labels)
    return 0 in present and len(present) > 1


def balancing_weights(
    labels: np.ndarray, sources: np.ndarray | None = None, sizes: np.ndarray | None = None
) -> np.ndarray:
    """Weights with mean 1, under which all classes weigh the same, overall or within each source.

    Within sources the source no longer predicts the label, so a model gains nothing by learning it. A source weighs
    by the harmonic mean of its counts of the reference and of the rest, and next to nothing if it lacks either.
    A row counts `sizes` times, as a clip does that gives many windows.
    """
    labels = np.asarray(labels, int)
    codes = np.zeros(len(labels), int) if sources is None else np.unique(sources, return_inverse=True)[1]
    counts = np.zeros((codes.max() + 1, labels.max() + 1))
    np.add.at(counts, (codes, labels), 1 if sizes is None else sizes)
    pairs = counts[:, 0] * counts[:, 1:].sum(axis=1)
    if sources is not None and not pairs.any():
        return balancing_weights(labels, sizes=sizes)
    weights = (pairs / counts.sum(axis=1) + 0.1)[codes] / counts[codes, labels]
    return weights / weights.mean()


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
