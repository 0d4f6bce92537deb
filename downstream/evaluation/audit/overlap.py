"""Who has no one to be compared with, and which columns are the cause."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from downstream.evaluation.audit.adjustment import Adjustment
from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.explanations import additions
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc
from downstream.ranking import MIN_CASES

LITTLE_OVERLAP = 0.1
"""That of a column of two values that agrees with the label 97.5% of the time."""
ENOUGH_DESPITE = 50
"""With this many of each class left to compare, a figure is given however small a share they are."""
MOST_FIXING = 3
LARGE_SHARE = 0.1


@dataclass(frozen=True)
class Unjudged:
    """The rows with one `value` of a `column`. They have one class only, or the column `apart_in` parts the classes.

    `positive_values` and `negative_values` are each class's values of that column, the commonest first.
    """

    column: str
    value: str
    positive: int
    negative: int
    apart_in: str | None = None
    wholly: bool = True
    positive_values: tuple[str, ...] = ()
    negative_values: tuple[str, ...] = ()


@dataclass(frozen=True)
class Rest:
    """The rows that remain, with their plain AUC. `alike` holds the values that all of them have."""

    positive: int
    negative: int
    alike: dict[str, str]
    auc: Estimate | None


def _true_overlap(adjustment: Adjustment) -> float:
    """Without what a model of many coefficients fits by chance, as in an adjusted R squared."""
    return adjustment.overlap / max(1 - adjustment.model.freedom / adjustment.model.weights.sum(), 1e-3)


def fixing_columns(adjustment: Adjustment) -> list[str]:
    """The few columns that all but fix the label. None does if chance could, as it can in a small study."""
    has_enough = adjustment.concordance is not None and adjustment.concordance.fewest >= ENOUGH_DESPITE
    little = LITTLE_OVERLAP**2 if adjustment.cases.is_number else LITTLE_OVERLAP
    if has_enough or _true_overlap(adjustment) >= little:
        return []
    named: list[str] = []
    while len(named) < MOST_FIXING and (groups := additions(adjustment, named)):
        parts = {group: adjustment.within([*named, *group]) for group in groups}
        left = {group: _true_overlap(part) for group, part in parts.items()}
        best = min(groups, key=lambda group: (round(left[group], 2), len(group)))
        named += best
        if left[best] < 1.5 * little:
            p = special.chdtrc(parts[best].model.freedom, adjustment.cases.people * (1 - parts[best].overlap))
            return named if p * len(groups) < 0.01 else []
    return []


def _mixing(strata: np.ndarray, labels: np.ndarray) -> float:
    """The overlap of the classes within `strata`, from 0 to 1. A stratum of one row shows nothing, and counts as 1."""
    counts, positives = np.bincount(strata), np.bincount(strata, labels)
    spread = labels.mean() * (1 - labels.mean())
    pairs = np.sum(positives * (counts - positives) / np.maximum(counts - 1, 1))
    return float((pairs / spread + np.sum(counts == 1)) / len(labels))


def _commonest(covariate: Covariate, rows: np.ndarray) -> tuple[str, ...]:
    return tuple(covariate.names[stratum] for stratum, _ in Counter(covariate.strata[rows].tolist()).most_common())


def _describe(
    name: str, stratum: int, covariates: Mapping[str, Covariate], rows: np.ndarray, labels: np.ndarray
) -> Unjudged | None:
    value, positive = covariates[name].names[stratum], int(labels[rows].sum())
    negative = int(rows.sum()) - positive
    if not positive or not negative:
        return Unjudged(name, value, positive, negative)
    mixing, cause = min((_mixing(other.strata[rows], labels[rows]), key) for key, other in covariates.items())
    if min(positive, negative) < MIN_CASES or mixing >= LITTLE_OVERLAP:
        return None
    sides = (_commonest(covariates[cause], rows & (labels == side)) for side in (1, 0))
    return Unjudged(name, value, positive, negative, cause, mixing == 0, *sides)


def unjudged(
    covariates: Mapping[str, Covariate], adjustment: Adjustment, scores: np.ndarray, cases: Resampling
) -> tuple[list[Unjudged], Rest | None]:
    """The large groups that the adjusted AUC says nothing of, the largest first, and what it rests on without them."""
    if cases.is_number:
        return [], None
    labels, usual = cases.labels, cases.weights * np.abs(cases.labels - cases.prevalence)
    categorical = {name: covariate for name, covariate in covariates.items() if covariate.values is None}
    candidates = []
    for name, covariate in categorical.items():
        sizes = np.bincount(covariate.strata, cases.weights)
        kept = np.bincount(covariate.strata, adjustment.overlap_weights) / np.bincount(covariate.strata, usual)
        is_large = sizes >= max(LARGE_SHARE * cases.people, 4 * MIN_CASES)
        candidates += [(-sizes[i], name, int(i)) for i in np.flatnonzero(is_large & (kept < LITTLE_OVERLAP / 2))]

    groups, remaining = [], np.ones(len(labels), bool)
    for _, name, stratum in sorted(candidates):
        rows = covariates[name].strata == stratum
        if remaining[rows].mean() > 0.5 and (group := _describe(name, stratum, covariates, rows, labels)):
            groups.append(group)
            remaining &= ~rows
    if not groups or len(set(labels[remaining])) < 2:
        return groups, None
    values = {group.column: np.unique(covariates[group.column].strata[remaining]) for group in groups}
    alike = {name: covariates[name].names[strata[0]] for name, strata in values.items() if len(strata) == 1}
    positive = int(labels[remaining].sum())
    auc = estimate_auc(scores[remaining], replace(cases.select(remaining), per_person=False))
    return groups, Rest(positive, int(remaining.sum()) - positive, alike, auc)
