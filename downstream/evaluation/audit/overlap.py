"""Covariate overlap between the classes: who has a counterpart in the other class, and who has none."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from downstream.evaluation.audit.covariates import PERSON, Covariate, binned
from downstream.evaluation.audit.terms import SPLIT_COST, Term
from downstream.evaluation.intervals import Resampling, estimate_auc
from downstream.evaluation.json_form import Bare, Hidden, Nullable
from downstream.ranking import MIN_CASES

LITTLE_OVERLAP = 0.1
"""That of a column of two values that agrees with the label 97.5% of the time."""
LARGE_SHARE = 0.1
STRAYS = np.array([0, 0.05, 0.1])
"""The shares of a class that one condition, or one end of a range, may leave outside its narrow group."""
MOST_STRAYS = 0.2
PEOPLE_PER_VALUE = 3
"""With fewer for each of its values, a set of them is a list of people and no group."""
RANGE_COST, LEAST_EVIDENCE = 2.5, 4.0
"""Log likelihood ratios: what a range gains by chance, and what a group must gain beyond chance."""
EXTRAPOLATED_SHARE, EXTRAPOLATED_Z = 0.1, 2.5
EXTRAPOLATED_BY_TREE = 0.65
"""A tree also cuts pure leaves out of a smooth trend, so its share must be larger."""


@dataclass(frozen=True)
class NarrowGroup:
    """The `rows` with these `values` of some columns together: nearly all of one `side`, and few of the other."""

    side: str
    values: dict[str, list[str]]
    positive: int
    negative: int
    set_aside: int
    rows: Hidden[np.ndarray]


@dataclass(frozen=True)
class NonOverlapStratum:
    """The rows with one `value` of a `column`. They have one class only, or the column `apart_in` parts the classes.

    `positive_values` and `negative_values` are each class's values of that column, the commonest first.
    """

    column: str
    value: str
    positive: int
    negative: int
    apart_in: Nullable[str | None] = None
    wholly: bool = True
    positive_values: tuple[str, ...] = ()
    negative_values: tuple[str, ...] = ()


@dataclass(frozen=True)
class Rest:
    """The rows that remain, with their plain AUC. `alike` holds the values that all of them have."""

    positive: int
    negative: int
    alike: dict[str, str]
    auc: Bare


Region = tuple[list[str], np.ndarray, float]
"""Its columns, its rows, and the log likelihood ratio beyond chance with which it parts the classes."""


def _conditions(covariate: Covariate, inside: np.ndarray, own: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Sets of values, or ranges, that hold nearly all of the weights `own`: their rows, and what chance would gain."""
    if (values := covariate.values) is None:
        masses, levels = np.bincount(covariate.strata, own), len(np.unique(covariate.strata[inside]))
        order = np.argsort(-masses, kind="stable")
        for count in set(np.searchsorted(np.cumsum(masses[order]), (1 - STRAYS - 1e-9) * own.sum()) + 1):
            if count > 1 and count > own.sum() / PEOPLE_PER_VALUE:
                continue
            choices = -np.log(levels + 1) - special.betaln(count + 1, levels - count + 1)
            yield np.isin(covariate.strata, order[:count]), choices
        return
    known, blanks = (own > 0) & ~np.isnan(values), np.isnan(values) & own[np.isnan(values)].any()
    if not known.any():
        yield blanks, np.log(2)
        return
    lows, highs = np.quantile(values[known], [STRAYS, 1 - STRAYS], weights=own[known], method="inverted_cdf")
    for low, high in product(set(lows), set(highs)):
        yield blanks | ((values >= low) & (values <= high)), RANGE_COST


def _gain(before: np.ndarray, kept: np.ndarray) -> float:
    """The log likelihood ratio of a cut, from the two classes' weights before it and on one side of it."""
    parts = np.array([kept, np.maximum(before - kept, 0), before])
    return float(special.xlogy(parts, parts / np.maximum(parts.sum(1, keepdims=True), 1e-9)).sum(1) @ [1, 1, -1])


def _commonest(covariate: Covariate, rows: np.ndarray) -> tuple[str, ...]:
    return tuple(covariate.names[stratum] for stratum, _ in Counter(covariate.strata[rows].tolist()).most_common())


def _mixing(strata: np.ndarray, labels: np.ndarray) -> float:
    """The overlap of the classes within `strata`, from 0 to 1. A stratum of one row shows nothing, and counts as 1."""
    counts, positives = np.bincount(strata), np.bincount(strata, labels)
    spread = labels.mean() * (1 - labels.mean())
    pairs = np.sum(positives * (counts - positives) / np.maximum(counts - 1, 1))
    return float((pairs / spread + np.sum(counts == 1)) / len(labels))


@dataclass(frozen=True)
class Overlap:
    """Cases of two classes, each with the `chances` of the other class that a regression gives it."""

    covariates: Mapping[str, Covariate]
    cases: Resampling
    chances: np.ndarray
    tree: Term

    def _peeled(self, masses: np.ndarray) -> Region:
        """A box around the first class of the (2, rows) `masses`, cut one column at a time (Friedman and Fisher 1999).

        Each cut is the one that parts the classes best among those still inside, if it does so better than chance.
        One that loses members of the class must also beat what the `selection` of a column gains.
        """
        covariates = {name: each for name, each in self.covariates.items() if each.kind != PERSON}
        columns: list[str] = []
        inside, evidence = np.ones(len(self.chances), bool), 0.0
        selection = np.log(max(len(covariates), 1))
        while True:
            cuts, before = [], masses @ inside
            for name, covariate in covariates.items():
                for rows, by_chance in _conditions(covariate, inside, masses[0] * inside):
                    kept = masses @ (inside & rows)
                    gain = _gain(before, kept) - by_chance
                    has_most = kept[0] >= (1 - MOST_STRAYS) * masses[0].sum()
                    is_purer = kept[0] * before[1] > kept[1] * before[0]
                    if has_most and is_purer and gain > (0 if np.isclose(kept[0], before[0]) else selection):
                        cuts.append((gain, name, rows))
            if not cuts:
                return columns, inside, evidence
            gain, name, rows = max(cuts, key=lambda cut: cut[0])
            columns, inside = [*columns, name], inside & rows
            evidence += max(gain - selection, 0)

    def _leaves(self, masses: np.ndarray) -> Region:
        """The tree's leaves in which the first class is found. They may be several groups: students and staff."""
        own, others = (np.bincount(self.tree.cells, mass) / mass.sum() for mass in masses)
        inside = (own > others / 4)[self.tree.cells]
        gain = _gain(masses.sum(axis=1), masses @ inside) - SPLIT_COST * len(self.tree.columns)
        return list(self.tree.columns), inside, gain if masses[0] @ ~inside <= MOST_STRAYS * masses[0].sum() else 0

    def _is_extrapolated(self, side: int, inside: np.ndarray, least_share: float) -> bool:
        """True if the other class is mostly outside the box, where it has more weight than its counterparts.

        The excess must be a large share of that class's weight, the more so the less clean the box is, or else clear.
        """
        is_own, weights = self.cases.labels == side, self.cases.weights * self.chances
        others_inside = np.average(inside, weights=self.cases.weights * ~is_own)
        strays = np.average(~inside, weights=self.cases.weights * is_own)
        excess = weights[~inside & ~is_own].sum() - weights[~inside & is_own].sum()
        variances = np.bincount(inside, weights * (1 - self.chances), 2)
        is_clear = excess > EXTRAPOLATED_Z * np.sqrt(variances.prod() / max(variances.sum(), 1e-9))
        least_share = max(least_share, EXTRAPOLATED_SHARE + (0 if is_clear else others_inside + strays))
        return bool(others_inside <= 0.5 and excess > least_share * weights[~is_own].sum())

    def narrow_group(self) -> NarrowGroup | None:
        """A group that holds nearly all of one class, such as young non-smokers in town, if the regression misses it.

        A regression adds up the columns' effects. So it takes those who are near the group in each column for
        counterparts of its members, though no one of the members' class is like them.
        """
        masses = self.cases.weights * (self.cases.labels == np.array([[0], [1]]))
        for find, least_share in ((self._peeled, 0.0), (self._leaves, EXTRAPOLATED_BY_TREE)):
            regions = sorted(enumerate([find(masses), find(masses[::-1])]), key=lambda each: -each[1][2])
            for side, (columns, inside, evidence) in regions:
                if evidence >= LEAST_EVIDENCE and self._is_extrapolated(side, inside, least_share):
                    values = {name: self._values(name, inside) for name in columns}
                    negative, positive = np.bincount(self.cases.labels[inside] == 1, minlength=2).tolist()
                    word = "positive" if side else "negative"
                    return NarrowGroup(word, values, positive, negative, int(np.sum(~inside)), inside)
        return None

    def _values(self, name: str, rows: np.ndarray) -> list[str]:
        covariate = self.covariates[name]
        if covariate.values is None or np.isnan(covariate.values[rows]).all():
            return list(_commonest(covariate, rows))
        return binned(covariate.kind, covariate.values[rows], 1).names[::-1]

    def _stratum(self, name: str, stratum: int, rows: np.ndarray) -> NonOverlapStratum | None:
        covariates, labels = self.covariates, self.cases.labels
        value, positive = covariates[name].names[stratum], int(labels[rows].sum())
        negative = int(rows.sum()) - positive
        if not positive or not negative:
            return NonOverlapStratum(name, value, positive, negative)
        mixing, cause = min((_mixing(other.strata[rows], labels[rows]), key) for key, other in covariates.items())
        if min(positive, negative) < MIN_CASES or mixing >= LITTLE_OVERLAP:
            return None
        sides = (_commonest(covariates[cause], rows & (labels == side)) for side in (1, 0))
        return NonOverlapStratum(name, value, positive, negative, cause, mixing == 0, *sides)

    def unjudged(self, scores: np.ndarray) -> tuple[list[NonOverlapStratum], Rest | None]:
        """The large strata that the adjusted AUC says nothing of, the largest first, and what remains."""
        cases, covariates, labels = self.cases, self.covariates, self.cases.labels
        weights, usual = cases.weights * self.chances, cases.weights * np.abs(labels - cases.prevalence)
        candidates = []
        for name, strata in {name: each.strata for name, each in covariates.items() if each.values is None}.items():
            sizes, kept = np.bincount(strata, cases.weights), np.bincount(strata, weights) / np.bincount(strata, usual)
            is_large = sizes >= max(LARGE_SHARE * cases.people, 4 * MIN_CASES)
            candidates += [(-sizes[i], name, int(i)) for i in np.flatnonzero(is_large & (kept < LITTLE_OVERLAP / 2))]

        groups, remaining = [], np.ones(len(labels), bool)
        for _, name, stratum in sorted(candidates):
            rows = covariates[name].strata == stratum
            if remaining[rows].mean() > 0.5 and (group := self._stratum(name, stratum, rows)):
                groups.append(group)
                remaining &= ~rows
        if not groups or len(set(labels[remaining])) < 2:
            return groups, None
        values = {group.column: np.unique(covariates[group.column].strata[remaining]) for group in groups}
        alike = {name: covariates[name].names[strata[0]] for name, strata in values.items() if len(strata) == 1}
        positive = int(labels[remaining].sum())
        auc = estimate_auc(scores[remaining], replace(cases.select(remaining), per_person=False))
        return groups, Rest(positive, int(remaining.sum()) - positive, alike, auc)
