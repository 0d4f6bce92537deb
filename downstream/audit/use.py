"""What the scores would do in use: their calibration, and their decisions at a given prevalence."""

from typing import Any

import numpy as np

from downstream.audit.covariates import quantile_bins
from downstream.audit.intervals import Cases, share_interval
from downstream.metrics import MIN_CASES, TOO_FEW, best_threshold, decide_out_of_fold


def calibration(scores: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """The Brier score, and the mean score against the share of positives in bins of equal size."""
    bins = np.unique(quantile_bins(scores, int(np.clip(len(scores) // 20, 2, 10))), return_inverse=True)[1]
    counts = np.bincount(bins)
    predicted, observed = np.bincount(bins, scores) / counts, np.bincount(bins, labels) / counts
    return {
        "brier": float(np.mean((scores - labels) ** 2)),
        "expected_error": float(np.average(np.abs(predicted - observed), weights=counts)),
        "predicted": predicted.tolist(),
        "observed": observed.tolist(),
    }


def predictive_values(sensitivity: float, specificity: float, prevalence: float) -> tuple[float, float]:
    """The positive and the negative predictive value."""
    hits, misses = sensitivity * prevalence, (1 - sensitivity) * prevalence
    alarms, clear = (1 - specificity) * (1 - prevalence), specificity * (1 - prevalence)
    return hits / max(hits + alarms, 1e-12), clear / max(clear + misses, 1e-12)


def in_use(scores: np.ndarray, cases: Cases, prevalence: float | None) -> dict[str, Any] | str:
    """Each row is decided by a threshold from the other folds. `threshold` comes from all of them, for new data."""
    if cases.fewest() < MIN_CASES:
        return TOO_FEW
    labels, decisions = cases.labels, decide_out_of_fold(scores, cases.labels, cases.folds)
    share = float(labels.mean()) if prevalence is None else prevalence

    def figures(rows: np.ndarray) -> tuple[float, ...]:
        called, positive = decisions[rows], labels[rows] == 1
        sensitivity, specificity = float(called[positive].mean()), float(1 - called[~positive].mean())
        return (
            sensitivity,
            specificity,
            (sensitivity + specificity) / 2,
            *predictive_values(sensitivity, specificity, share),
        )

    found: dict[str, Any] = {"prevalence": share, "threshold": best_threshold(scores, labels)}
    for i, name in enumerate(("sensitivity", "specificity", "unweighted_accuracy", "ppv", "npv")):
        found[name] = figures(np.arange(len(labels)))[i]
        found[f"{name}_interval"] = share_interval(lambda rows, i=i: figures(rows)[i], cases)  # type: ignore[misc]
    if scores.min() >= 0 and scores.max() <= 1:
        found["calibration"] = calibration(scores, labels)
    return found
