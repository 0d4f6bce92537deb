"""What predicts the label without hearing the person, and what is left of the scores beside it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse, special

from downstream.audit.covariates import Covariate, quantile_bins
from downstream.audit.intervals import Cases, auc_with_interval, paired_difference
from downstream.metrics import MIN_CASES, TOO_FEW, Ranking, align_folds
from manifests.labels import WORDS
from manifests.merge import SOURCE_COLUMNS

FALSE_ALARM_RATE = 0.01
"""The chance that any irrelevant column is flagged, over all columns together."""
MIN_SHORTCUT_AUC = 0.55
RESTATING_AUC = 0.98
SMOOTHING = 2.0


def out_of_fold_rates(strata: np.ndarray, cases: Cases) -> np.ndarray:
    """For each row, by how much its stratum's share of positives in the other folds exceeds their overall share."""
    rates, size = np.zeros(len(strata)), strata.max() + 1
    for fold in np.unique(cases.folds):
        own = cases.folds == fold
        excess = cases.labels[~own] - cases.labels[~own].mean()
        rates[own] = (np.bincount(strata[~own], excess, size) / (np.bincount(strata[~own], None, size) + SMOOTHING))[
            strata[own]
        ]
    return rates


def association(strata: np.ndarray, cases: Cases) -> float:
    """The p-value of a chi-square test between strata and label, on one row per subject. Thin strata are merged."""
    rows = np.unique(cases.subjects, return_index=True)[1]
    strata, labels = strata[rows], cases.labels[rows]
    share = labels.mean()
    thin = np.bincount(strata) * min(share, 1 - share) < 2
    merged = np.unique(np.where(thin[strata], -1, strata), return_inverse=True)[1]
    counts, positives = np.bincount(merged), np.bincount(merged, labels)
    if len(counts) < 2 or share in (0, 1):
        return 1.0
    return float(
        special.chdtrc(len(counts) - 1, np.sum((positives - counts * share) ** 2 / (counts * share * (1 - share))))
    )


def _names_the_label(covariate: Covariate, labels: np.ndarray) -> bool:
    """True if the column holds both of the words for a label, such as p and n, and they agree with the label."""
    said = np.array([WORDS.get(name, -1) for name in covariate.names])[covariate.strata]
    return all(np.sum(said == side) >= MIN_CASES and np.mean(labels[said == side] == side) >= 0.9 for side in (0, 1))


def examine(name: str, covariate: Covariate, scores: np.ndarray, cases: Cases, tests: int) -> dict[str, Any]:
    """One of `tests` covariates. `shortcut` says that it predicts the label, `used` that the scores gain by it."""
    alone: Any = TOO_FEW
    if cases.fewest() >= MIN_CASES:
        # Pairs are taken within folds: pooled, an irrelevant column would score well under 0.5.
        alone = Ranking(out_of_fold_rates(covariate.strata, cases), cases.labels, cases.folds).auc()
    strength = 0.0 if alone == TOO_FEW or np.isnan(alone) else alone
    p = association(covariate.strata, cases)
    restates = name not in SOURCE_COLUMNS and len(covariate.names) <= 8
    restates = restates and (strength >= RESTATING_AUC or _names_the_label(covariate, cases.labels))
    shortcut = not restates and strength >= MIN_SHORTCUT_AUC and p < FALSE_ALARM_RATE / tests
    return {
        "kind": covariate.kind,
        "strata": len(covariate.names),
        "alone": strength or (0.0 if alone == 0 else TOO_FEW),
        "p": p,
        "restates_label": bool(restates),
        "shortcut": bool(shortcut),
        **_beside(scores, cases, covariate.strata, shortcut),
    }


def _beside(scores: np.ndarray, cases: Cases, strata: np.ndarray, shortcut: bool) -> dict[str, Any]:
    within, interval = auc_with_interval(scores, cases, strata)
    used = False
    if shortcut:
        drop = paired_difference(Ranking(scores, cases.labels), Ranking(scores, cases.labels, strata), cases)
        used = drop["interval"] != TOO_FEW and drop["interval"][0] > 0
    return {"within": within, "within_interval": interval, "used": used}


def logistic_out_of_fold(x: Any, cases: Cases, c: float) -> np.ndarray:
    """Probabilities from logistic regressions on the other folds. A dense `x` is standardised, and may hold NaN."""
    from sklearn import impute, linear_model, pipeline, preprocessing

    scores = np.full(len(cases.labels), 0.5)
    for fold in np.unique(cases.folds):
        own = cases.folds == fold
        if len(set(cases.labels[~own])) == 2:
            steps = [] if sparse.issparse(x) else [impute.SimpleImputer(), preprocessing.StandardScaler()]
            model = pipeline.make_pipeline(*steps, linear_model.LogisticRegression(C=c, max_iter=200))
            with warnings.catch_warnings(action="ignore"):
                scores[own] = model.fit(x[~own], cases.labels[~own]).predict_proba(x[own])[:, 1]
    return align_folds(scores, cases.folds)


def all_covariates(covariates: Sequence[Covariate], scores: np.ndarray, cases: Cases) -> dict[str, Any]:
    """One model on every covariate, and what the scores add to it."""
    from scipy.stats import rankdata

    rows = np.arange(len(scores))
    x = sparse.hstack([sparse.csr_array((np.ones(len(rows)), (rows, c.strata))) for c in covariates], "csr")
    normal = special.ndtri((rankdata(scores) - 0.5) / len(scores))
    without = logistic_out_of_fold(x, cases, 0.3)
    together = logistic_out_of_fold(sparse.hstack([x, sparse.csr_array(normal[:, None])], "csr"), cases, 0.3)
    (value, interval), (joint, joint_interval) = auc_with_interval(without, cases), auc_with_interval(together, cases)
    adds = paired_difference(Ranking(together, cases.labels), Ranking(without, cases.labels), cases)
    return {
        "auc": value,
        "interval": interval,
        "with_audio": joint,
        "with_audio_interval": joint_interval,
        "audio_adds": adds,
    }


def controls(
    inputs: Mapping[str, np.ndarray], scores: np.ndarray, cases: Cases, sources: np.ndarray | None
) -> dict[str, Any]:
    """Models that never hear the person. `within` is the scores' AUC within fifths of such a model's output."""
    found = {}
    for name, x in inputs.items():
        control = logistic_out_of_fold(x, cases, 0.1)
        alone, interval = auc_with_interval(control, cases)
        shortcut = not isinstance(alone, str) and alone >= MIN_SHORTCUT_AUC and float(interval[0]) > 0.5
        found[name] = {"alone": alone, "interval": interval, "shortcut": shortcut}
        found[name] |= _beside(scores, cases, quantile_bins(control, 5), shortcut)
        if sources is not None:
            found[name]["alone_within_source"] = auc_with_interval(control, cases, sources)[0]
    return found
