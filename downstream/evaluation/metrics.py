"""Metrics of scores against labels. Both are arrays of shape (n,), and a label is 1 or 0."""

import numpy as np

from downstream.ranking import auc, best_threshold, roc

TOO_FEW = "too few"
Figure = float | str
"""A number, or `TOO_FEW`."""


def sensitivity_at_specificity(scores: np.ndarray, labels: np.ndarray, specificity: float = 0.95) -> float:
    false, true, _ = roc(scores, labels)
    return float(true[1 - false >= specificity - 1e-12].max())


def decide_out_of_fold(scores: np.ndarray, labels: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Call each row positive or not by a threshold chosen on the other folds, or by 0.5 if they cannot give one."""
    decisions = np.zeros(len(scores), bool)
    for fold in np.unique(folds):
        own = folds == fold
        threshold = best_threshold(scores[~own], labels[~own]) if len(set(labels[~own])) == 2 else 0.5
        decisions[own] = scores[own] >= threshold
    return decisions


def decision_metrics(decisions: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    hits, positives = np.sum(decisions & (labels == 1)), np.sum(labels == 1)
    sensitivity, specificity = hits / positives, np.mean(~decisions[labels == 0])
    return {
        "unweighted_accuracy": float(sensitivity + specificity) / 2,
        "accuracy": float(np.mean(decisions == (labels == 1))),
        "sensitivity": float(sensitivity),
        "specificity": float(specificity),
        "precision": float(hits / max(decisions.sum(), 1)),
        "f1": float(2 * hits / (decisions.sum() + positives)),
    }


def summarise(scores: np.ndarray, labels: np.ndarray, decisions: np.ndarray) -> dict[str, Figure]:
    """Every metric of one set of scores."""
    counts: dict[str, Figure] = {"positive": int(np.sum(labels == 1)), "negative": int(np.sum(labels == 0))}
    if not all(counts.values()):
        names = summarise(np.arange(2.0), np.arange(2), np.ones(2, bool))
        return dict.fromkeys(names, TOO_FEW) | counts
    ranked = {"auc": auc(scores, labels), "sensitivity_at_95_specificity": sensitivity_at_specificity(scores, labels)}
    return {**ranked, **decision_metrics(decisions, labels), **counts}


def quantile_bins(values: np.ndarray, count: int) -> np.ndarray:
    """Bins of about equal size from 0, and -1 for NaN. Equal values share a bin."""
    present = ~np.isnan(values)
    edges = np.unique(np.quantile(values[present], np.arange(1, count) / count, method="lower"))
    return np.where(present, np.searchsorted(edges, values), -1)
