"""The one evaluation of a number, for folds, a test set, `validate`, `audit` and `score`. It fits nothing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from downstream.cases import CaseTable
from downstream.evaluation.audit.findings import Findings, audit
from downstream.evaluation.evaluate import NO_CONVENTIONS, AuditPlan
from downstream.evaluation.intervals import Difference, Estimate, Resampling, Value, difference_of
from downstream.evaluation.participants import subgroups
from downstream.ranking import MIN_CASES
from manifests.corpora.reading import Conventions

AGREEMENT_QUANTILE = 1.96
Statistic = Callable[[np.ndarray], np.ndarray]
"""From the (resamples, cases) weights of the cases to a value for each resample."""


@dataclass(frozen=True)
class Errors:
    """`gain` is `baseline_mae` minus `mae`. `bias` and `limits` are Bland and Altman's (Lancet 1986).

    `subject_mae` is the error of each person's mean estimate, where people have several cases.
    """

    mae: Value
    baseline_mae: Value
    gain: Difference | None
    r2: Value
    correlation: Value
    bias: Value
    limits: tuple[float, float]
    subject_mae: Value = None


@dataclass(frozen=True)
class Estimated:
    """The labelled `cases` that have one of the `estimates`, and their figures.

    `covered` is the share of them whose true value is in the model's 90% interval. `findings` come with an audit, and
    so do `subgroups`: for each column and value, the number of cases and their errors.
    """

    cases: CaseTable
    estimates: np.ndarray
    errors: Errors
    covered: float | None = None
    findings: Findings | None = None
    subgroups: Sequence[tuple[str, str, int, Errors]] = ()

    def gain_over(self, other: "Estimated") -> Difference | None:
        """By how much these estimates' mean absolute error is the lower, on the cases that both have."""
        theirs = self.cases.array(other.cases.mapping(other.estimates))
        shared = ~np.isnan(theirs)
        return _gain(self.estimates[shared], theirs[shared], self.cases.select(shared))


def medians_out_of_fold(cases: CaseTable, training: CaseTable) -> np.ndarray:
    """For each case, the median of the `training` labels outside its fold."""
    medians = {fold: np.median(training.labels[training.folds != fold]) for fold in np.unique(cases.folds)}
    return np.array([medians[fold] for fold in cases.folds])


def evaluate_estimates(
    estimates: np.ndarray,
    cases: CaseTable,
    baseline: np.ndarray | float,
    *,
    margins: np.ndarray | float | None = None,
    conventions: Conventions = NO_CONVENTIONS,
    plan: AuditPlan | None = None,
) -> Estimated:
    """Measure (cases,) `estimates` against the labels. Cases without a label or an estimate are left out.

    `baseline` is the guess to beat, and `margins` are half the widths of the intervals. A `plan` adds the verdict.

    >>> cases = CaseTable.from_arrays([1.0, 2.0, 3.0, 6.0])
    >>> errors = evaluate_estimates(np.array([1.5, 2.0, 3.5, 5.0]), cases, 2.5).errors
    >>> errors.mae, errors.baseline_mae
    (0.5, 1.5)
    """
    kept = cases.is_labelled & ~np.isnan(estimates)
    guesses = np.broadcast_to(baseline, len(kept))[kept]
    estimates, cases = estimates[kept], cases.select(kept)
    found = Estimated(cases, estimates, _errors(estimates, guesses, cases))
    if margins is not None:
        is_covered = np.abs(estimates - cases.labels) <= np.broadcast_to(margins, len(kept))[kept]
        found = replace(found, covered=float(is_covered.mean()))
    if plan is None or len(np.unique(cases.labels)) < 2:
        return found
    study = plan.select(kept).study(cases, conventions)
    groups = []
    for column in dict.fromkeys(map(str.lower, (plan.source or "", *(plan.settings.subgroups or ("sex", "gender"))))):
        if column in study.covariates:
            for value, rows in subgroups(study.covariates[column], is_source=column == plan.source).items():
                own = _errors(estimates[rows], guesses[rows], cases.select(rows))
                groups.append((column, value, int(rows.sum()), own))
    return replace(found, findings=audit(estimates, study, plan.settings), subgroups=groups)


def _people(cases: CaseTable) -> Resampling:
    """Drawn from one pool, so that the spread of the true values varies as it would between studies."""
    subjects = np.unique(cases.groups, return_inverse=True)[1]
    return Resampling(np.zeros(len(subjects), int), subjects, cases.folds, cross_validated=len(set(cases.folds)) > 1)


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
    statistic: Statistic, people: Resampling, bounds: tuple[float, float] = (-math.inf, math.inf), widening: float = 1
) -> Value:
    """A t interval from the bootstrap's standard error."""
    value, error = _value_and_error(statistic, people)
    if error is None:
        return value if math.isfinite(value) else None
    half = float(stdtrit(people.people - 1, 0.975)) * error * widening
    return Estimate(value, max(value - half, bounds[0]), min(value + half, bounds[1]))


def _gain(estimates: np.ndarray, others: np.ndarray, cases: CaseTable) -> Difference | None:
    if not cases.names:
        return None
    people = _people(cases)
    value, error = _value_and_error(_mean(np.abs(others - cases.labels) - np.abs(estimates - cases.labels)), people)
    return None if error is None else difference_of(value, error * people.widening, people.people - 1)


def _covariance(first: np.ndarray, second: np.ndarray) -> Statistic:
    first, second = first - first.mean(), second - second.mean()
    return lambda weights: _mean(first * second)(weights) - _mean(first)(weights) * _mean(second)(weights)


def _errors(estimates: np.ndarray, guesses: np.ndarray, cases: CaseTable) -> Errors:
    """Out of fold, the figures that say whether there is any signal get the wider interval of `Resampling.widening`."""
    people, truth = _people(cases), cases.labels
    errors = estimates - truth
    variance = _covariance(truth, truth)

    def r2(weights: np.ndarray) -> np.ndarray:
        return 1 - _mean(errors**2)(weights) / variance(weights)

    def correlation(weights: np.ndarray) -> np.ndarray:
        spreads = variance(weights) * _covariance(estimates, estimates)(weights)
        return _covariance(estimates, truth)(weights) / np.sqrt(spreads)

    reach = AGREEMENT_QUANTILE * float(errors.std(ddof=1)) if len(errors) > 1 else 0.0
    varies = bool(np.ptp(truth))
    subject_mae = None
    if people.people < len(errors):
        of_person = (people.by_subject(errors) / np.bincount(people.subjects))[people.subjects]
        subject_mae = _estimate(_mean(np.abs(of_person)), replace(people, per_person=True), (0, math.inf))
    return Errors(
        mae=_estimate(_mean(np.abs(errors)), people, (0, math.inf)),
        baseline_mae=_estimate(_mean(np.abs(guesses - truth)), people, (0, math.inf)),
        gain=_gain(estimates, guesses, cases),
        r2=_estimate(r2, people, (-math.inf, 1), people.widening) if varies else None,
        correlation=_estimate(correlation, people, (-1, 1), people.widening) if varies and np.ptp(estimates) else None,
        bias=_estimate(_mean(errors), people),
        limits=(float(errors.mean()) - reach, float(errors.mean()) + reach),
        subject_mae=subject_mae,
    )
