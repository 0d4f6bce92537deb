"""The one evaluation of a number, for folds, a test set, `validate`, `audit` and `score`. It fits nothing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from downstream.cases import CaseTable
from downstream.evaluation.agreement import limits_of_agreement, within_tolerance
from downstream.evaluation.audit.findings import audit_number
from downstream.evaluation.audit.outcomes import CONTINUOUS
from downstream.evaluation.gaps import error_gaps
from downstream.evaluation.intervals import Difference, Estimate, Resampling, difference_of
from downstream.evaluation.json_form import Hidden, Omitted
from downstream.evaluation.participants import subgroups
from downstream.evaluation.results import NO_CONVENTIONS, AuditPlan, AuditResult, Contrast, Evaluation
from downstream.ranking import MIN_CASES
from manifests.corpora.reading import Conventions

MOSTLY_BETWEEN_PEOPLE = 0.8
Statistic = Callable[[np.ndarray], np.ndarray]
"""From the (resamples, cases) weights of the cases to a value for each resample."""


@dataclass(frozen=True)
class RegressionMetrics:
    """The errors of estimates. `gain` is `baseline_mae` minus `mae`, and `bias` the mean error.

    `subject_mae` is the error of each person's mean estimate, where people have several cases. `covered` is the share
    of true values in the model's 90% interval.
    """

    cases: int
    mae: Estimate | None
    baseline_mae: Estimate | None
    gain: Difference | None
    r2: Estimate | None
    correlation: Estimate | None
    bias: Estimate | None
    limits_of_agreement: tuple[float, float]
    tolerance: float
    within_tolerance: Estimate | None
    subject_mae: Omitted[Estimate | None]
    covered: Omitted[float | None] = None


@dataclass(frozen=True, kw_only=True)
class RegressionEvaluation(Evaluation[RegressionMetrics]):
    """The figures of a model of a number, whose `scores` are its estimates. `baseline` names the guess to beat.

    With an audit come the `subgroups`, by column and value, and the comparison with another system.
    """

    baseline: Hidden[str] = "the training median"
    subgroups: Hidden[Sequence[tuple[str, str, RegressionMetrics]]] = ()
    gain_over_other: Omitted[Contrast | None] = None

    @property
    def is_trait(self) -> bool:
        """True if the label tells people apart, as age does. If not, a person's mean is easy to guess."""
        people, labels = _people(self.cases), self.cases.labels
        return bool(_person_means(labels, people).var() >= MOSTLY_BETWEEN_PEOPLE * labels.var())

    def against(self, other: "RegressionEvaluation") -> Contrast:
        return _contrast(self.scores, other.scores_of(self.cases), self.cases)


def medians_out_of_fold(cases: CaseTable, training: CaseTable) -> np.ndarray:
    """For each case, the median of the `training` labels outside its fold."""
    medians = {fold: np.median(training.labels[training.folds != fold]) for fold in np.unique(cases.folds)}
    return np.array([medians[fold] for fold in cases.folds])


def evaluate_estimates(
    estimates: np.ndarray,
    cases: CaseTable,
    baseline: np.ndarray | float,
    *,
    limits: tuple[np.ndarray, np.ndarray] | None = None,
    tolerance: float | None = None,
    conventions: Conventions = NO_CONVENTIONS,
    plan: AuditPlan | None = None,
) -> RegressionEvaluation:
    """Measure (cases,) `estimates` against the labels. Cases without a label or an estimate are left out.

    `baseline` is the guess to beat, and `limits` are the ends of each case's interval. A `plan` adds the verdict.

    >>> cases = CaseTable.from_arrays([1.0, 2.0, 3.0, 6.0])
    >>> final = evaluate_estimates(np.array([1.5, 2.0, 3.5, 5.0]), cases, 2.5).final
    >>> final.mae.value, final.baseline_mae.value
    (0.5, 1.5)
    """
    kept = cases.is_labelled & ~np.isnan(estimates)
    guesses = np.broadcast_to(baseline, len(kept))[kept]
    estimates, cases = estimates[kept], cases.select(kept)
    final = _metrics(estimates, guesses, cases, tolerance or (plan.settings.tolerance if plan else None))
    if limits is not None:
        low, high = (ends[kept] for ends in limits)
        final = replace(final, covered=float(np.mean((low <= cases.labels) & (cases.labels <= high))))
    evaluation = RegressionEvaluation(cases=cases, scores=estimates, final=final, audit=AuditResult() if plan else None)
    if plan is None or len(np.unique(cases.labels)) < 2:
        return evaluation

    plan = plan.select(kept)
    study = plan.study(cases, conventions, outcome=CONTINUOUS)
    columns = dict.fromkeys(map(str.lower, (plan.source or "", *(plan.settings.subgroups or ("sex", "gender")))))
    groups = {
        column: subgroups(study.covariates[column], is_source=column == plan.source)
        for column in columns
        if column in study.covariates
    }
    findings = audit_number(estimates, study, against=plan.against, gain=final.gain)
    return replace(
        evaluation,
        audit=AuditResult(findings=findings, gaps=error_gaps(estimates - cases.labels, cases.groups, groups)),
        subgroups=[
            (column, value, _metrics(estimates[rows], guesses[rows], cases.select(rows), final.tolerance))
            for column, by_value in groups.items()
            for value, rows in by_value.items()
        ],
        gain_over_other=None if plan.against is None else _contrast(estimates, plan.against, cases),
    )


def _people(cases: CaseTable) -> Resampling:
    """Drawn from one pool, so that the spread of the true values varies as it would between studies."""
    subjects = np.unique(cases.groups, return_inverse=True)[1]
    return Resampling(np.zeros(len(subjects), int), subjects, cases.folds, cross_validated=len(set(cases.folds)) > 1)


def _person_means(values: np.ndarray, people: Resampling) -> np.ndarray:
    """For each case, the mean over its person's cases."""
    return (people.by_subject(values) / np.bincount(people.subjects))[people.subjects]


def _mean(values: np.ndarray) -> Statistic:
    return lambda weights: weights @ values / weights.sum(axis=1)


def _value_and_error(statistic: Statistic, people: Resampling) -> tuple[float, float | None]:
    with np.errstate(invalid="ignore", divide="ignore"):
        value = float(statistic(people.weights[None])[0])
        if people.people < MIN_CASES or not math.isfinite(value):
            return value, None
        draws = people.resampled(statistic)
    return value, float(draws[np.isfinite(draws)].std()) * math.sqrt(people.people / (people.people - 1))


def _estimate(
    statistic: Statistic, people: Resampling, bounds: tuple[float, float] = (-math.inf, math.inf), inflation: float = 1
) -> Estimate | None:
    """A t interval from the bootstrap's standard error."""
    value, error = _value_and_error(statistic, people)
    if error is None:
        return Estimate(value) if math.isfinite(value) else None
    half = float(stdtrit(people.people - 1, 0.975)) * error * inflation
    return Estimate(value, max(value - half, bounds[0]), min(value + half, bounds[1]))


def _contrast(estimates: np.ndarray, others: np.ndarray, cases: CaseTable) -> Contrast:
    """Two mean absolute errors over the cases that have both estimates."""
    if not (shared := ~np.isnan(others)).any():
        return Contrast()
    people = _people(cases.select(shared))
    ours, theirs = (np.abs(each - cases.labels)[shared] for each in (estimates, others))
    value, error = _value_and_error(_mean(theirs - ours), people)
    gain = None if error is None else difference_of(value, error * people.cv_se_inflation, people.people - 1)
    return Contrast(float(ours.mean()), float(theirs.mean()), gain)


def _covariance(first: np.ndarray, second: np.ndarray) -> Statistic:
    first, second = first - first.mean(), second - second.mean()
    return lambda weights: _mean(first * second)(weights) - _mean(first)(weights) * _mean(second)(weights)


def _metrics(
    estimates: np.ndarray, guesses: np.ndarray, cases: CaseTable, tolerance: float | None
) -> RegressionMetrics:
    """Out of fold, the figures that say whether there is any signal get the wider interval of cross-validation."""
    people, truth = _people(cases), cases.labels
    errors = estimates - truth
    variance = _covariance(truth, truth)

    def r2(weights: np.ndarray) -> np.ndarray:
        return 1 - _mean(errors**2)(weights) / variance(weights)

    def correlation(weights: np.ndarray) -> np.ndarray:
        spreads = variance(weights) * _covariance(estimates, estimates)(weights)
        return _covariance(estimates, truth)(weights) / np.sqrt(spreads)

    varies, inflation, subject_mae = bool(np.ptp(truth)), people.cv_se_inflation, None
    if people.people < len(errors):
        of_person = np.abs(_person_means(errors, people))
        subject_mae = _estimate(_mean(of_person), replace(people, per_person=True), (0, math.inf))
    tolerance, within = within_tolerance(errors, cases, tolerance)
    return RegressionMetrics(
        cases=len(errors),
        mae=_estimate(_mean(np.abs(errors)), people, (0, math.inf)),
        baseline_mae=_estimate(_mean(np.abs(guesses - truth)), people, (0, math.inf)),
        gain=_contrast(estimates, guesses, cases).difference,
        r2=_estimate(r2, people, (-math.inf, 1), inflation) if varies else None,
        correlation=_estimate(correlation, people, (-1, 1), inflation) if varies and np.ptp(estimates) else None,
        bias=_estimate(_mean(errors), people),
        limits_of_agreement=limits_of_agreement(errors, cases.groups),
        tolerance=tolerance,
        within_tolerance=within,
        subject_mae=subject_mae,
    )
