"""What the scores would do in use: their calibration, and their decisions at a given prevalence."""

from typing import Any

import numpy as np

from downstream.evaluation import regression
from downstream.evaluation.intervals import Estimate, Resampling, estimate_share, written
from downstream.evaluation.metrics import TOO_FEW, decide_out_of_fold, quantile_bins
from downstream.ranking import MIN_CASES, best_threshold, logit, sigmoid

POSTERIOR_DRAWS = 20_000


def _last_coefficient(x: np.ndarray, offset: np.ndarray | float, cases: Resampling) -> Estimate | None:
    """Of a logistic regression, with a sandwich interval by subject. None if `x` is constant or parts the classes."""
    coefficients = regression.logistic(x, cases.labels, cases.weights, offset)
    chances = sigmoid(x @ coefficients + offset)
    information = regression.gram(x, chances * (1 - chances))
    if np.linalg.eigvalsh(information)[0] < 1e-2:
        return None
    influence = cases.by_subject((cases.labels - chances) * (x @ np.linalg.inv(information)[-1]))
    value, half = float(coefficients[-1]), 1.96 * float(np.linalg.norm(influence))
    return Estimate(value, value - half, value + half)


def calibration(scores: np.ndarray, cases: Resampling) -> dict[str, Any]:
    """The Brier score, the mean score against the share of positives in bins of equal size, and Cox's (1958) line.

    The `slope` is that of the label on the scores' logits, and should be 1. The `intercept` is fitted with the slope
    held at 1, and should be 0.
    """
    labels, logits, ones = cases.labels, logit(scores), np.ones((len(scores), 1))
    bins = np.unique(quantile_bins(scores, int(np.clip(len(scores) // 20, 2, 10))), return_inverse=True)[1]
    counts = np.bincount(bins)
    predicted, observed = np.bincount(bins, scores) / counts, np.bincount(bins, labels) / counts
    found = {
        "brier": float(np.mean((scores - labels) ** 2)),
        "expected_error": float(np.average(np.abs(predicted - observed), weights=counts)),
        "predicted": predicted.tolist(),
        "observed": observed.tolist(),
    }
    found["slope"], found["slope_interval"] = written(_last_coefficient(np.column_stack([ones, logits]), 0.0, cases))
    found["intercept"], found["intercept_interval"] = written(_last_coefficient(ones, logits, cases))
    return found


def predictive_values(sensitivity: Any, specificity: Any, prevalence: float) -> tuple[Any, Any]:
    """The positive and the negative predictive value, of numbers or of arrays."""
    hits, misses = sensitivity * prevalence, (1 - sensitivity) * prevalence
    alarms, clear = (1 - specificity) * (1 - prevalence), specificity * (1 - prevalence)
    return hits / np.maximum(hits + alarms, 1e-12), clear / np.maximum(clear + misses, 1e-12)


def _posterior(is_right: np.ndarray, label: int, cases: Resampling) -> np.ndarray:
    """Draws of a class's rate of right decisions from Jeffreys's posterior, which stays uncertain at a rate of 1.

    One person's rows go together, so the count is that of independent rows with the same variance.
    """
    own = cases.labels == label
    rate, count = is_right[own].mean(), float(cases.people_with(label))
    variance = np.sum(cases.by_subject(own * (is_right - rate)) ** 2) / own.sum() ** 2
    if variance > 0:
        count = min(rate * (1 - rate) / variance, own.sum())
    return np.random.default_rng(label).beta(rate * count + 0.5, (1 - rate) * count + 0.5, POSTERIOR_DRAWS)


def _figures(sensitivity: Any, specificity: Any, prevalence: float) -> dict[str, Any]:
    ppv, npv = predictive_values(sensitivity, specificity, prevalence)
    accuracy = (sensitivity + specificity) / 2
    return {
        "sensitivity": sensitivity,
        "specificity": specificity,
        "unweighted_accuracy": accuracy,
        "ppv": ppv,
        "npv": npv,
    }


def in_use(scores: np.ndarray, cases: Resampling, prevalence: float | None) -> dict[str, Any] | str:
    """Each row is decided by a threshold from the other folds. `threshold` comes from all of them, for new data."""
    if cases.fewest() < MIN_CASES:
        return TOO_FEW
    labels = cases.labels
    is_right = decide_out_of_fold(scores, labels, cases.folds) == (labels == 1)
    share = float(labels.mean()) if prevalence is None else prevalence
    values = _figures(is_right[labels == 1].mean(), is_right[labels == 0].mean(), share)
    draws = _figures(_posterior(is_right, 1, cases), _posterior(is_right, 0, cases), share)

    found: dict[str, Any] = {"prevalence": share, "threshold": best_threshold(scores, labels)}
    for name, value in values.items():
        low, high = np.quantile(draws[name], [0.025, 0.975])
        found[name] = float(value)
        found[f"{name}_interval"] = [float(min(low, value)), float(max(high, value))]
    if scores.min() >= 0 and scores.max() <= 1:
        found["calibration"] = calibration(scores, cases)
    return found


def sensitivity_at_95(scores: np.ndarray, cases: Resampling) -> Estimate | None:
    """The sensitivity at 95% specificity, with the threshold chosen anew in each resample."""
    if (fewest := cases.fewest()) < MIN_CASES:
        return None
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.r_[np.diff(scores[order]) != 0, True])
    labels = cases.labels[order]

    def statistic(weights: np.ndarray) -> np.ndarray:
        false, true = (np.cumsum(weights[:, order] * (labels == side), axis=1)[:, ends] for side in (0, 1))
        allowed = false <= (0.05 + 1e-12) * false[:, -1:]
        with np.errstate(invalid="ignore"):
            return (true * allowed).max(axis=1) / true[:, -1]

    return estimate_share(statistic, cases, fewest)
