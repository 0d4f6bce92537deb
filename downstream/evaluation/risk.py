"""Scores read as risks: whether they are calibrated, and whether acting on them does more good than harm."""

import warnings
from dataclasses import dataclass

import numpy as np

from downstream.evaluation.decisions import TwoByTwo
from downstream.evaluation.intervals import Estimate, Resampling
from downstream.ranking import logit, quantile_bins

CASES_PER_BIN = 20
RISK_THRESHOLDS = np.arange(1, 100) / 100


@dataclass(frozen=True)
class Calibration:
    """A calibration curve: the mean score `predicted` and the share of positives `observed`, in bins of equal size.

    The `slope` is that of the label on the scores' logits, and should be 1. The `intercept` is fitted with the slope
    held at 1, and should be 0 (Cox 1958). They describe the scores, and change none.
    """

    brier: float
    expected_error: float
    predicted: list[float]
    observed: list[float]
    slope: Estimate | None
    intercept: Estimate | None


@dataclass(frozen=True)
class DecisionCurve:
    """The net benefit at each of the `risks` from which one would act (Vickers and Elkin 2006).

    `by_score` acts where the score reaches that risk, `by_decision` on the cases that were called positive, and
    `everyone` on all. Acting on no one gives 0.
    """

    risks: list[float]
    by_score: list[float]
    by_decision: list[float]
    everyone: list[float]


def _last_coefficient(x: np.ndarray, offset: np.ndarray | None, cases: Resampling) -> Estimate | None:
    """Of a logistic regression, with a sandwich interval by subject. None if `x` is constant or parts the classes."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(action="ignore"):
        model = GLM(cases.labels, x, Binomial(), offset=offset)
        if np.linalg.eigvalsh(-model.hessian(model.fit().params))[0] < 1e-2:
            return None
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": cases.subjects, "use_correction": False})
    return Estimate(float(fit.params[-1]), *fit.conf_int()[-1].tolist())


def calibration(scores: np.ndarray, cases: Resampling) -> Calibration:
    bin_count = int(np.clip(len(scores) // CASES_PER_BIN, 2, 10))
    bins = np.unique(quantile_bins(scores, bin_count), return_inverse=True)[1]
    sizes = np.bincount(bins)
    predicted = np.bincount(bins, scores) / sizes
    observed = np.bincount(bins, cases.labels) / sizes
    logits, ones = logit(scores), np.ones((len(scores), 1))
    return Calibration(
        brier=float(np.mean((scores - cases.labels) ** 2)),
        expected_error=float(np.average(np.abs(predicted - observed), weights=sizes)),
        predicted=predicted.tolist(),
        observed=observed.tolist(),
        slope=_last_coefficient(np.column_stack([ones, logits]), None, cases),
        intercept=_last_coefficient(ones, logits, cases),
    )


def decision_curve(scores: np.ndarray, labels: np.ndarray, counts: TwoByTwo, prevalence: float) -> DecisionCurve:
    """Among people of whom a share `prevalence` is positive. Both classes must be there."""
    harm = RISK_THRESHOLDS / (1 - RISK_THRESHOLDS)

    def net_benefit(true_rate: np.ndarray | float, false_rate: np.ndarray | float) -> list[float]:
        return (prevalence * true_rate - (1 - prevalence) * false_rate * harm).tolist()

    def share_reaching(label: int) -> np.ndarray:
        ordered = np.sort(scores[labels == label])
        return 1 - np.searchsorted(ordered, RISK_THRESHOLDS) / len(ordered)

    return DecisionCurve(
        risks=RISK_THRESHOLDS.tolist(),
        by_score=net_benefit(share_reaching(1), share_reaching(0)),
        by_decision=net_benefit(counts.sensitivity, 1 - counts.specificity),
        everyone=net_benefit(1.0, 1.0),
    )
