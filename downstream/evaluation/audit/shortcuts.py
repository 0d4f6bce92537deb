"""What predicts the label without hearing the person, and what is left of the scores beside it."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from scipy import sparse

from downstream.evaluation.audit.concordance import normal_scores
from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.terms import Residuals
from downstream.evaluation.intervals import Difference, Estimate, Resampling, estimate_auc, estimate_difference
from downstream.evaluation.json_form import Bare, Hidden, Key, Omitted
from downstream.logistic import logistic_regression
from downstream.ranking import MIN_CASES, Ranking, align_folds, quantile_bins

FALSE_ALARM_RATE = 0.01
"""The chance that any irrelevant column is flagged, over all columns together."""
MIN_SHORTCUT_AUC = 0.55
RESTATING_AUC = 0.98
SMOOTHING = 2.0
RESULT_WORDS = {"p": 1, "pos": 1, "positive": 1, "n": 0, "neg": 0, "negative": 0}


@dataclass(frozen=True)
class ColumnCheck:
    """One column as a shortcut: its AUC `alone`, and that of the scores `within` its `strata`.

    `shortcut` says that it predicts the label, and `used` that the scores gain by it.
    """

    kind: str
    role: str
    strata: int
    alone: float | None
    p: float
    restates_label: bool
    shortcut: bool
    within: Estimate | None
    used: bool


@dataclass(frozen=True)
class ControlCheck:
    """A model that never hears the person. `estimate` is its AUC, and `within` the scores' within its fifths."""

    estimate: Annotated[Estimate | None, Key("alone", "interval")]
    alone_within_source: Omitted[Estimate | None]
    shortcut: bool
    within: Estimate | None
    used: bool
    role: Hidden[str] = "circumstance"

    @property
    def alone(self) -> float | None:
        return self.estimate.value if self.estimate else None


@dataclass(frozen=True)
class CovariateModel:
    """One cross-validated model on several columns, without the scores and with them."""

    auc: Bare
    with_audio: Estimate | None
    audio_adds: Difference | None


@dataclass(frozen=True)
class Matched:
    """The AUC of classes matched `on` some columns, with each one's standardised difference `before` and `after`."""

    on: list[str]
    kept: int
    of: int
    auc: Bare
    balance: dict[str, "Balance"]


@dataclass(frozen=True)
class Balance:
    before: float | None
    after: float | None


def out_of_fold_rates(strata: np.ndarray, cases: Resampling) -> np.ndarray:
    """For each row, by how much its stratum's share of positives in the other folds exceeds their overall share."""
    rates, size = np.zeros(len(strata)), strata.max() + 1
    for fold in np.unique(cases.folds):
        own = cases.folds == fold
        excess = np.bincount(strata[~own], cases.labels[~own] - cases.labels[~own].mean(), size)
        rates[own] = (excess / (np.bincount(strata[~own], None, size) + SMOOTHING))[strata[own]]
    return rates


def association(strata: np.ndarray, cases: Resampling) -> float:
    """The p-value of a chi-square test between strata and label, in which each subject counts once."""
    people = replace(cases, per_person=True)
    share = people.prevalence
    spread = share * (1 - share)
    variances = people.weights * spread
    return Residuals(people.weights * (people.sides - share), variances, variances * (1 - 6 * spread)).test(strata)


def auc_alone(covariate: Covariate, cases: Resampling) -> float | None:
    """Pairs are taken within folds: pooled, an irrelevant column would score well under 0.5."""
    if cases.fewest() < MIN_CASES:
        return None
    auc = Ranking(out_of_fold_rates(covariate.strata, cases), cases.labels, cases.folds).auc()
    return None if math.isnan(auc) else auc


def _names_the_label(covariate: Covariate, labels: np.ndarray) -> bool:
    """True if the column holds a test's results, such as p and n, and they agree with the label."""
    said = np.array([RESULT_WORDS.get(name, -1) for name in covariate.names])[covariate.strata]
    return all(np.sum(said == side) >= MIN_CASES and np.mean(labels[said == side] == side) >= 0.9 for side in (0, 1))


def examine(
    covariate: Covariate, scores: np.ndarray, cases: Resampling, *, tests: int, role: str, is_source: bool = False
) -> ColumnCheck:
    """One of `tests` covariates."""
    alone = auc_alone(covariate, cases)
    p = association(covariate.strata, cases)
    can_restate = not is_source and len(covariate.names) <= 8
    restates = can_restate and ((alone or 0) >= RESTATING_AUC or _names_the_label(covariate, cases.labels))
    shortcut = role != "ignored" and (alone or 0) >= MIN_SHORTCUT_AUC and p < FALSE_ALARM_RATE / tests
    return ColumnCheck(
        kind=covariate.kind,
        role=role,
        strata=len(covariate.names),
        alone=alone,
        p=p,
        restates_label=bool(restates),
        shortcut=bool(shortcut),
        within=estimate_auc(scores, cases, covariate.strata),
        used=bool(shortcut) and _falls_within(covariate.strata, scores, cases),
    )


def _falls_within(strata: np.ndarray, scores: np.ndarray, cases: Resampling) -> bool:
    drop = estimate_difference(Ranking(scores, cases.labels), Ranking(scores, cases.labels, strata), cases)
    return drop is not None and drop.estimate.low > 0


def logistic_out_of_fold(x: Any, cases: Resampling, c: float) -> np.ndarray:
    """Probabilities from logistic regressions on the other folds. A dense `x` is standardised, and may hold NaN.

    For a number, they are the chances of its upper half.
    """
    from sklearn import impute, pipeline, preprocessing

    scores = np.full(len(cases.labels), 0.5)
    scaling = [impute.SimpleImputer(keep_empty_features=True), preprocessing.StandardScaler()]
    model = pipeline.make_pipeline(*([] if sparse.issparse(x) else scaling), logistic_regression(c, max_iter=200))
    for fold in np.unique(cases.folds):
        own = cases.folds == fold
        if len(set(cases.sides[~own])) == 2:
            with warnings.catch_warnings(action="ignore"):
                scores[own] = model.fit(x[~own], cases.sides[~own]).predict_proba(x[own])[:, 1]
    return align_folds(scores, cases.folds)


def covariate_model(covariates: Sequence[Covariate], scores: np.ndarray, cases: Resampling) -> CovariateModel:
    rows, cases = np.arange(len(scores)), replace(cases, cross_validated=True)
    x = sparse.hstack([sparse.csr_array((np.ones(len(rows)), (rows, c.strata))) for c in covariates], "csr")
    normal = normal_scores(scores, cases.weights)
    without = logistic_out_of_fold(x, cases, 0.3)
    together = logistic_out_of_fold(sparse.hstack([x, sparse.csr_array(normal[:, None])], "csr"), cases, 0.3)
    adds = estimate_difference(Ranking(together, cases.labels), Ranking(without, cases.labels), cases)
    return CovariateModel(estimate_auc(without, cases), estimate_auc(together, cases), adds)


def controls(
    outputs: Mapping[str, np.ndarray], scores: np.ndarray, cases: Resampling, sources: np.ndarray | None
) -> dict[str, ControlCheck]:
    checks, fitted = {}, replace(cases, cross_validated=True)
    for name, control in outputs.items():
        alone, fifths = estimate_auc(control, fitted), quantile_bins(control, 5)
        shortcut = alone is not None and alone.value >= MIN_SHORTCUT_AUC and alone.low > 0.5
        checks[name] = ControlCheck(
            estimate=alone,
            alone_within_source=None if sources is None else estimate_auc(control, fitted, sources),
            shortcut=shortcut,
            within=estimate_auc(scores, cases, fifths),
            used=shortcut and _falls_within(fifths, scores, cases),
        )
    return checks


def _exact_matches(cells: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Rows such that each cell keeps as many positives as negatives. The surplus is dropped at random."""
    shuffled = np.random.default_rng(0).permutation(len(labels))
    order = shuffled[np.argsort((2 * cells + labels)[shuffled], kind="stable")]
    keys = (2 * cells + labels)[order]
    counts = np.bincount(keys, minlength=2 * cells.max() + 2).reshape(-1, 2)
    return np.sort(order[np.arange(len(keys)) - np.searchsorted(keys, keys) < counts.min(axis=1)[cells[order]]])


def _imbalance(covariate: Covariate, labels: np.ndarray, rows: np.ndarray) -> float | None:
    """The standardised difference between the classes: of a number's mean, or the largest of a category's shares."""
    if covariate.values is None:
        sides = [covariate.strata[rows][labels[rows] == side] for side in (0, 1)]
        means = [np.bincount(side, minlength=len(covariate.names)) / max(len(side), 1) for side in sides]
        variances = [mean * (1 - mean) for mean in means]
    else:
        values = covariate.values[rows]
        sides = [values[(labels[rows] == side) & ~np.isnan(values)] for side in (0, 1)]
        means, variances = ([f(side) if len(side) else 0 for side in sides] for f in (np.mean, np.var))  # type: ignore
    if min(map(len, sides)) < 2:
        return None
    return float(np.max(np.abs(means[0] - means[1]) / np.sqrt((variances[0] + variances[1]) / 2 + 1e-4)))


def matched(covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling) -> Matched:
    cells = np.unique(np.stack([c.strata for c in covariates.values()], axis=1), axis=0, return_inverse=True)[1].ravel()
    kept, everyone = _exact_matches(cells, cases.labels), np.arange(len(scores))
    auc = estimate_auc(scores[kept], cases.select(kept)) if len(kept) else None
    balance = {
        name: Balance(*(_imbalance(covariate, cases.labels, rows) for rows in (everyone, kept)))
        for name, covariate in covariates.items()
    }
    return Matched(list(covariates), len(kept), len(scores), auc, balance)
