"""What the decisions at a threshold are worth: diagnostic accuracy, calibration and net benefit."""

import warnings
from dataclasses import astuple, dataclass

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.decisions import TwoByTwo
from downstream.evaluation.gaps import Gap, Subgroups, rate_gaps
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc
from downstream.evaluation.json_form import Bare, Hidden, Inline, Omitted
from downstream.evaluation.proportions import Proportion, mean_of_two, ratio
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


@dataclass(frozen=True)
class Accuracy:
    """Diagnostic accuracy. A rate of no cases is None, and the predictive values hold at `prevalence`."""

    counts: TwoByTwo
    prevalence: float
    sensitivity: Estimate | None
    specificity: Estimate | None
    unweighted_accuracy: Estimate | None
    ppv: Estimate | None
    npv: Estimate | None
    positive_likelihood_ratio: Estimate | None
    negative_likelihood_ratio: Estimate | None


@dataclass(frozen=True)
class Subgroup:
    positive: int
    negative: int
    auc: Bare
    accuracy: Inline[Accuracy]


@dataclass(frozen=True)
class OperatingPoint:
    """The decisions at a `threshold`: the fixed one, or else the one that all the cases give for new data.

    `subgroups` are by column and value, and `gaps` those that differ beyond chance, the clearest first. `calibration`
    and `decision_curve` need scores that are probabilities.
    """

    threshold: float
    accuracy: Inline[Accuracy]
    is_prevalence_given: Hidden[bool]
    subgroups: Hidden[dict[str, dict[str, Subgroup]]]
    gaps: Hidden[list[Gap]]
    calibration: Omitted[Calibration | None]
    decision_curve: Omitted[DecisionCurve | None]


def _after_test(likelihood_ratio: Estimate | None, prevalence: float) -> Estimate | None:
    """The probability after a result, by Bayes's rule, with the logit interval of Mercaldo et al. (2007)."""
    if likelihood_ratio is None:
        return None
    odds = np.array(astuple(likelihood_ratio)) * prevalence / (1 - prevalence)
    return Estimate(*(1 - 1 / (1 + odds)).tolist())


def _complement(share: Estimate | None) -> Estimate | None:
    return share and Estimate(1 - share.value, 1 - share.high, 1 - share.low)


def _estimate(share: Proportion | None) -> Estimate | None:
    return share.estimate if share else None


def accuracy(called: np.ndarray, labels: np.ndarray, people: np.ndarray, prevalence: float | None = None) -> Accuracy:
    """The figures of decisions against labels of 1 or 0. Without a `prevalence`, it is that of these cases."""
    is_positive = labels == 1
    is_right = called == is_positive

    def right_among(rows: np.ndarray) -> Proportion | None:
        return Proportion.of(is_right[rows], people[rows])

    sensitivity, specificity = right_among(is_positive), right_among(~is_positive)
    unweighted = positive_ratio = negative_ratio = None
    if sensitivity and specificity:
        unweighted = mean_of_two(sensitivity.estimate, specificity.estimate)
        positive_ratio = ratio(sensitivity, specificity.complement)
        negative_ratio = ratio(sensitivity.complement, specificity)
    if prevalence is None:
        ppv, npv = _estimate(right_among(called)), _estimate(right_among(~called))
    else:
        ppv = _after_test(positive_ratio, prevalence)
        npv = _complement(_after_test(negative_ratio, prevalence))
    return Accuracy(
        counts=TwoByTwo.of(called, labels),
        prevalence=float(is_positive.mean()) if prevalence is None else prevalence,
        sensitivity=_estimate(sensitivity),
        specificity=_estimate(specificity),
        unweighted_accuracy=unweighted,
        ppv=ppv,
        npv=npv,
        positive_likelihood_ratio=positive_ratio,
        negative_likelihood_ratio=negative_ratio,
    )


def _last_coefficient(x: np.ndarray, offset: np.ndarray | None, cases: Resampling) -> Estimate | None:
    """Of a logistic regression, with a sandwich interval by subject. None if `x` is constant or parts the classes."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(action="ignore"):
        model = GLM(cases.labels, x, Binomial(), offset=offset)
        chances = model.fit().fittedvalues
        if np.linalg.eigvalsh(x.T * chances * (1 - chances) @ x)[0] < 1e-2:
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


def operating_point(
    scores: np.ndarray,
    called: np.ndarray,
    cases: CaseTable,
    *,
    threshold: float,
    prevalence: float | None,
    subgroups: Subgroups,
) -> OperatingPoint:
    """`cases` have labels of 1 or 0. `subgroups` gives, by column and value, which of them belong to it."""

    def subgroup(rows: np.ndarray) -> Subgroup:
        own = cases.select(rows)
        figures = accuracy(called[rows], own.labels, own.groups, prevalence)
        auc = estimate_auc(scores[rows], Resampling.from_table(own))
        return Subgroup(figures.counts.positive, figures.counts.negative, auc, figures)

    overall = accuracy(called, cases.labels, cases.groups, prevalence)
    are_risks = overall.counts.has_both_classes and scores.min() >= 0 and scores.max() <= 1
    return OperatingPoint(
        threshold=threshold,
        accuracy=overall,
        is_prevalence_given=prevalence is not None,
        subgroups={
            column: {value: subgroup(rows) for value, rows in groups.items()} for column, groups in subgroups.items()
        },
        gaps=rate_gaps(called, cases, subgroups),
        calibration=calibration(scores, Resampling.from_table(cases)) if are_risks else None,
        decision_curve=decision_curve(scores, cases.labels, overall.counts, overall.prevalence) if are_risks else None,
    )
