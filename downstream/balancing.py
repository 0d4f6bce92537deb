"""Weights that make up for unequal classes and sources."""

import numpy as np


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
