"""Choose the terms to adjust for, by double selection (Belloni, Chernozhukov and Hansen 2014).

A term that either the label or the score follows goes into both regressions. What is left out is weak in both, and
the bias that it leaves is the product of two small things.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.models import Models, fit_models
from downstream.evaluation.audit.terms import Factor, Term, step, views
from downstream.evaluation.intervals import Resampling

FALSE_ENTRY_RATE = 0.05
"""The chance that a round adds a needless term. One costs precision, not validity."""
MOST_ROUNDS = 16
MOST_UNTESTED, MOST_COEFFICIENTS = 150, 1500
SMALL_TERM = 20
MOST_PAIRED, MOST_TRIPLED = 36, 10
PEOPLE_PER_CELL = 8
STEP_PLACES = 20
"""A step is put where it fits best, which is worth about this many tests."""


@dataclass(frozen=True)
class Residuals:
    """What a regression leaves of each row, with its variance and fourth cumulant if no term is missing."""

    values: np.ndarray
    variances: np.ndarray
    cumulants: np.ndarray | None = None

    @classmethod
    def of_labels(cls, propensity: np.ndarray, cases: Resampling) -> "Residuals":
        spread = propensity * (1 - propensity)
        variances = cases.weights * spread
        return cls(cases.weights * (cases.labels - propensity), variances, variances * (1 - 6 * spread))

    @classmethod
    def of_errors(cls, errors: np.ndarray, models: Models, cases: Resampling) -> "Residuals":
        """The variance is that of people's sums, since one person's rows go together."""
        values, weights = cases.weights * errors, np.zeros(len(errors))
        weights[models.rows] = cases.weights[models.rows]
        squares = max(np.sum(cases.by_subject(values) ** 2), values @ values)
        scale = np.sqrt(max(squares / weights.sum(), 1e-6))
        return cls(values / scale, weights)

    def test(self, cells: np.ndarray) -> tuple[float, float, int]:
        """Pearson's score test of a mean for each cell: its p-value, its statistic and its degrees of freedom.

        The chi-square law is scaled to the statistic's variance, which thin cells and rare labels raise.
        """
        variances = np.bincount(cells, self.variances)
        filled = variances > 1e-2
        if (freedom := np.count_nonzero(filled) - 1) < 1:
            return 1.0, 0.0, 0
        variances = variances[filled]
        statistic = float(np.sum(np.bincount(cells, self.values)[filled] ** 2 / variances))
        scale = 1.0
        if self.cumulants is not None:
            scale += max(0.0, np.sum(np.bincount(cells, self.cumulants)[filled] / variances**2)) / (2 * freedom)
        return float(special.chdtrc(freedom / scale, statistic / scale)), statistic, int(freedom)


def _gain(term: Term, label: Residuals, score: Residuals, level: float) -> float | None:
    """By how much the term would lower Akaike's criterion, or None if it is not significant at `level`."""
    cells, gains = term.cells(), []
    p, statistic, freedom = score.test(cells)
    if p < level:
        gains.append(statistic - 2 * freedom)
    p, statistic, freedom = label.test(cells)
    # Hundreds of cells that the scores ignore and the label barely follows would cost many people and mend nothing.
    if p < level and statistic > 2 * freedom:
        gains.append(statistic - 2 * freedom)
    return max(gains, default=None)


def _residuals(models: Models, scores: np.ndarray, cases: Resampling) -> tuple[Residuals, Residuals]:
    errors = models.errors(scores, cases.labels)
    return Residuals.of_labels(models.propensity, cases), Residuals.of_errors(errors, models, cases)


def _untested(factors: Sequence[Factor], cases: Resampling) -> list[Term]:
    """As many columns as the sample can bear go in without a test, since many weak confounders add up."""
    room = min(MOST_UNTESTED, cases.people * cases.prevalence * (1 - cases.prevalence) / 3)
    terms = []
    for factor in factors:
        if factor.size - 1 <= room:
            terms.append(Term((factor,)))
            room -= factor.size - 1
    return terms


def _products(factors: Mapping[str, list[Factor]], chosen: Sequence[Term]) -> Iterator[Term]:
    """Pairs of columns, triples of the first few, and each of the `chosen` terms times one more column."""
    coarse = [own[0] for own in factors.values()][:MOST_PAIRED]
    finer = [own[2] for own in factors.values() if len(own) > 2][: MOST_PAIRED - len(coarse)]
    groups = [*combinations(coarse + finer, 2), *combinations(coarse[:MOST_TRIPLED], 3)]
    groups += [(*term.factors, factor) for term in chosen for factor in coarse]
    for group in {frozenset(group): group for group in groups}.values():
        if len({factor.column for factor in group}) == len(group):
            yield Term(group)


def _entering(levels: Mapping[Term, float], label: Residuals, score: Residuals) -> list[Term]:
    """The best of the terms that pass their level, and with it any small ones of other columns."""
    gains = {term: gain for term, level in levels.items() if (gain := _gain(term, label, score, level)) is not None}
    entering: list[Term] = []
    for term in sorted(gains, key=lambda term: -gains[term]):
        is_apart = not any(set(term.columns) & set(other.columns) for other in entering)
        if not entering or (is_apart and term.size <= SMALL_TERM):
            entering.append(term)
    return entering


def select_terms(
    covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling
) -> tuple[list[Term], Models]:
    """The terms, and the regressions on them. `scores` are normal scores."""
    if not covariates:
        return [], fit_models([], scores, cases)
    factors = {name: views(name, covariate, cases.people) for name, covariate in covariates.items()}
    residuals = _residuals(fit_models([], scores, cases), scores, cases)
    order = sorted(factors, key=lambda name: min(each.test(factors[name][0].cells)[0] for each in residuals))
    factors = {name: factors[name] for name in order}
    numbers = {name: values for name in order if (values := covariates[name].values) is not None}
    singles = [Term((factor,)) for own in factors.values() for factor in own]

    untested = _untested([own[0] for own in factors.values()], cases)
    chosen: list[Term] = []
    models = fit_models(untested, scores, cases)
    for _ in range(MOST_ROUNDS):
        if not models.weights.any():
            break
        terms = untested + chosen
        residuals = _residuals(models, scores, cases)
        room = min(MOST_COEFFICIENTS, 0.7 * cases.people) - models.design.shape[1]

        level = FALSE_ENTRY_RATE / len(singles)
        levels = {term: level for term in singles if term not in terms and term.size <= room}
        if room > 0:
            for name, values in numbers.items():
                steps = (step(name, values, each.values, each.variances) for each in residuals)
                levels |= {Term((factor,)): level / STEP_PLACES for factor in steps}
        entering = _entering(levels, *residuals)
        if not entering:
            largest = min(room, max(4, cases.people / PEOPLE_PER_CELL))
            products = [term for term in _products(factors, chosen) if term.size <= largest and term not in terms]
            entering = _entering({term: FALSE_ENTRY_RATE / len(products) for term in products}, *residuals)
        if not entering:
            break
        chosen += entering
        models = fit_models(untested + chosen, scores, cases)
    return untested + chosen, models
