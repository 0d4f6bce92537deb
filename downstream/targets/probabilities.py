"""Scores for any number of classes.

Class 0 is the reference. A case's score holds the probabilities of the other classes, so an array of scores is
(cases, classes - 1), and a yes-or-no label is the case of one column. Logits are taken against the reference.
"""

from collections.abc import Iterable

import numpy as np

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
