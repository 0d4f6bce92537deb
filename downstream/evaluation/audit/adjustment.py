"""The AUC among people who are alike in several covariates together.

It is the covariate-adjusted AUC of Janes and Pepe (2009) in the population where the classes overlap. Each score is
taken relative to that of a negative with the same covariates, and each row has its overlap weight. For scores that hear
only the covariates it is 0.5 if either regression is right.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from downstream.evaluation.audit.concordance import Concordance, concordance
from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.models import Models, fit_models, normal_scores, overlap
from downstream.evaluation.audit.selection import FALSE_ENTRY_RATE, Residuals, select_terms
from downstream.evaluation.audit.terms import Term
from downstream.evaluation.intervals import Resampling
from downstream.evaluation.metrics import quantile_bins
from downstream.evaluation.regression import leverages
from downstream.ranking import MIN_CASES

WEIGHT_PER_STRATUM = 30
MOST_STRATA = 6


@dataclass(frozen=True)
class Adjustment:
    """`auc` is None if too few are left to compare. `weights` are the rows' overlap weights."""

    terms: list[Term]
    auc: Concordance | None
    weights: np.ndarray
    overlap: float


def _modifier(terms: Sequence[Term], models: Models, scores: np.ndarray, cases: Resampling) -> np.ndarray:
    """The cells of the term across which the scores differ most in how well they work, if they clearly do."""
    errors = models.errors(scores, cases.labels)
    contrast = cases.labels - models.propensity
    variances = Residuals.of_errors(errors, models, cases)
    gaps = Residuals(variances.values * contrast, variances.variances * contrast**2)
    tests = [(gaps.test(term.cells())[0], number) for number, term in enumerate(terms)]
    p, number = min(tests, default=(1.0, 0))
    return terms[number].cells() if p * len(terms) < FALSE_ENTRY_RATE and terms else np.zeros(len(scores), int)


def _strata(terms: Sequence[Term], models: Models, scores: np.ndarray, cases: Resampling) -> np.ndarray:
    """Residuals are compared only where they have much the same law: at like expected scores, and a like effect."""
    cells = _modifier(terms, models, scores, cases)
    count = int(np.clip(models.weights.sum() / WEIGHT_PER_STRATUM / len(np.unique(cells)), 1, MOST_STRATA))
    expected = np.where(models.weights > 0, models.expected.round(6), np.nan)
    return cells * (count + 1) + quantile_bins(expected, count) + 1


def _adjusted(terms: list[Term], models: Models, scores: np.ndarray, cases: Resampling) -> Adjustment:
    auc = None
    if models.weights.any():
        own = np.zeros(len(scores))
        own[models.rows] = leverages(models.design, cases.weights[models.rows])
        # Scores that the terms fix exactly must tie, and not be ordered by rounding errors.
        residuals = (scores - models.expected).round(3)
        strata = _strata(terms, models, scores, cases)
        auc = concordance(residuals, cases, models.weights, strata, cases.by_subject(own))
    enough = auc is not None and round(auc.fewest) >= MIN_CASES
    return Adjustment(terms, auc if enough else None, models.weights, overlap(models, cases))


def adjust(covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling) -> Adjustment:
    normal = normal_scores(scores, cases)
    return _adjusted(*select_terms(covariates, normal, cases), normal, cases)


def adjust_for_terms(terms: list[Term], scores: np.ndarray, cases: Resampling) -> Adjustment:
    normal = normal_scores(scores, cases)
    return _adjusted(terms, fit_models(terms, normal, cases), normal, cases)
