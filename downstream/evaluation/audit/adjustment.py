"""The concordance among people who are alike in several covariates together.

For two classes it is the covariate-adjusted AUC of Janes and Pepe (2009) in the population where the classes overlap.
Each score is taken relative to that of a negative with the same covariates, and each row has the overlap weight of Li,
Morgan and Zaslavsky (2018): the chance of the other label. For a number, both the estimate and the truth are taken
relative to those of people with the same covariates. Scores that hear only the covariates get 0.5 if either the
regression of the label or that of the score is right.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from downstream.evaluation import regression
from downstream.evaluation.audit.concordance import Concordance, concordance, normal_scores
from downstream.evaluation.audit.covariates import PERSON, Covariate
from downstream.evaluation.audit.mixed_model import MixedModel
from downstream.evaluation.audit.products import Candidates, Residuals
from downstream.evaluation.audit.terms import main_terms
from downstream.evaluation.intervals import Resampling
from downstream.evaluation.metrics import quantile_bins
from downstream.ranking import MIN_CASES

CERTAIN = 0.005
"""A row has no one to be compared with if the other class is this much rarer among its like than overall."""
WEIGHT_PER_STRATUM = 30
MOST_STRATA = 6
MOST_ROUNDS = 5


@dataclass(frozen=True)
class Adjustment:
    """`scores` are normal scores, and so are `labels` that are numbers. The rows of one of the `units` share noise."""

    model: MixedModel
    scores: np.ndarray
    labels: np.ndarray
    cases: Resampling
    units: np.ndarray

    def within(self, columns: Collection[str]) -> "Adjustment":
        return replace(self, model=self.model.within(columns))

    @cached_property
    def label_errors(self) -> np.ndarray:
        """Each label less what the covariates make likely. For classes that is a logistic regression's chance."""
        model, labels = self.model, self.labels
        if self.cases.is_number:
            return model.residuals(labels)
        share = self.cases.prevalence
        offset, penalty = special.logit(share), model.penalty * share * (1 - share)
        effects = regression.logistic(model.x, labels, model.weights, offset, penalty)
        errors = labels - special.expit(model.x @ effects + offset)
        return np.where(np.abs(errors) < CERTAIN * np.abs(labels - share), 0, errors)

    @cached_property
    def shift(self) -> float:
        """What a higher label adds to the score of a person who is otherwise alike."""
        weighted = self.model.weights * self.label_errors
        return float(weighted @ self.model.residuals(self.scores) / max(weighted @ self._label_residuals, 1e-9))

    @cached_property
    def _label_residuals(self) -> np.ndarray:
        return self.model.residuals(self.labels)

    @cached_property
    def score_errors(self) -> np.ndarray:
        return self.model.residuals(self.scores - self.shift * self.labels)

    @cached_property
    def overlap_weights(self) -> np.ndarray:
        return self.cases.weights * np.abs(self.label_errors)

    @property
    def overlap(self) -> float:
        """How much is left to compare: 1 if the covariates say nothing of the label, and 0 if they fix it."""
        weights, labels = self.cases.weights, self.labels
        spread = weights @ (labels - np.average(labels, weights=weights)) ** 2
        return float(weights @ (self.label_errors * labels) / spread)

    def residuals(self) -> list[Residuals]:
        """Of both regressions, to test whether a term is missing."""
        weights = self.model.weights
        of_scores = Residuals.of_numbers(self.score_errors, weights, self.units)
        if self.cases.is_number:
            return [of_scores, Residuals.of_numbers(self.label_errors, weights, self.units)]
        return [of_scores, Residuals.of_labels(self.label_errors, weights)]

    def _studentised(self, errors: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """A regression follows part of each unit's own noise, so its residuals spread too little. This undoes that."""
        means = np.bincount(self.units, errors) / np.bincount(self.units)
        return errors + means[self.units] * (1 / np.sqrt(kept) - 1)

    @cached_property
    def concordance(self) -> Concordance | None:
        """None if too few people are left to compare."""
        cases, kept = self.cases, self.model.noise_kept(self.units)
        if cases.is_number:
            own_part, truth = self.label_errors, self._studentised(self.label_errors, kept)
            weights, signal = cases.weights * kept, self.shift * truth
        else:
            own_part, truth = self.labels, None
            weights, signal = self.overlap_weights * np.sqrt(kept), self.shift * self.labels
        if not weights.any():
            return None
        # Scores that the covariates fix exactly must tie, and not be ordered by rounding errors.
        relative = (signal + self._studentised(self.score_errors, kept)).round(3)
        # Residuals are compared only where they have much the same law: at like expected scores.
        count = int(np.clip(weights.sum() / WEIGHT_PER_STRATUM, 1, MOST_STRATA))
        expected = self.scores - self.score_errors - self.shift * own_part
        strata = quantile_bins(np.where(weights > 0, expected.round(3), np.nan), count) + 1
        found = concordance(relative, cases, weights, strata, truth)
        if found is None or round(found.fewest) < MIN_CASES or self.overlap * cases.people < MIN_CASES:
            return None
        if cases.is_number:
            # Both sides are residuals, so they have fewer degrees of freedom than rows.
            twice_kept = self.model.noise_kept(self.units, passes=2)
            found = found.widened(np.sqrt(cases.weights @ twice_kept / (cases.weights @ kept**2)))
        return found


def adjust(covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling) -> Adjustment:
    """Fit the two regressions on every one of the covariates, and on the products that either needs."""
    scores = normal_scores(scores, cases.weights)
    labels = normal_scores(cases.labels, cases.weights) if cases.is_number else cases.labels.astype(float)
    people = [name for name, covariate in covariates.items() if covariate.kind == PERSON]
    # Once the person is in the model, each row has its own noise.
    units = np.arange(len(scores)) if people else cases.subjects
    count = int(units.max()) + 1
    weights = cases.weights * count / cases.weights.sum()
    # A confounder moves both the same way, and so shows most in their sum.
    targets = np.column_stack([scores, labels, scores + labels / labels.std()])

    terms = [replace(term, is_fixed=term.columns[0] in people) for term in main_terms(covariates, count)]
    plain = [Residuals.of_numbers(x - np.average(x, weights=weights), weights, units) for x in targets.T]
    strongest = sorted(covariates, key=lambda name: min(each.test(covariates[name].strata) for each in plain))
    candidates = Candidates({name: covariates[name] for name in strongest if name not in people}, count)
    for _ in range(MOST_ROUNDS):
        adjustment = Adjustment(MixedModel.fit(terms, targets, weights), scores, labels, cases, units)
        if not (needed := candidates.take(adjustment.residuals())):
            break
        terms += needed
    return adjustment
