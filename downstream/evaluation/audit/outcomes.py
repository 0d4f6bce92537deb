"""The kinds of outcome that a task can hand to the audit."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.audit.adjustment import Adjustment, Outcome
from downstream.evaluation.audit.concordance import Concordance, normal_scores, plain_concordance
from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.overlap import LITTLE_OVERLAP, Overlap
from downstream.evaluation.audit.terms import Residuals, label_tree
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc
from downstream.ranking import MIN_CASES

CERTAIN = 0.005
"""A row has no one to be compared with if the other class is this much rarer among its like than overall."""


class BinaryAdjustment(Adjustment):
    """The covariate-adjusted AUC of Janes and Pepe (2009), in the population where the classes overlap.

    Each score is taken relative to that of a negative with the same covariates, and each row has the overlap weight of
    Li, Morgan and Zaslavsky (2018): the chance of the other label, by a logistic regression.
    """

    measure = "AUC"
    counted = "{0.positive}{1} positive and {0.negative}{1} negative"
    if_inverted = ("Check whether the labels are swapped, or the scores are those of the negative class.",)
    little_overlap = LITTLE_OVERLAP
    plain_figure = staticmethod(estimate_auc)
    grow_tree = staticmethod(label_tree)

    @staticmethod
    def judged(table: CaseTable) -> CaseTable:
        return table.against_reference()

    @staticmethod
    def is_lower_within(within: Estimate, plain: Estimate) -> bool:
        return within.high < plain.low

    @staticmethod
    def encode(cases: Resampling) -> np.ndarray:
        return cases.labels.astype(float)

    @cached_property
    def label_errors(self) -> np.ndarray:
        errors = self.labels - self.model.chances(self.labels, self.cases.prevalence)
        return np.where(np.abs(errors) < CERTAIN * np.abs(self.labels - self.cases.prevalence), 0, errors)

    def label_misfit(self) -> Residuals:
        return Residuals.of_labels(self.label_errors, self.model.weights)

    @cached_property
    def concordance(self) -> Concordance | None:
        kept = self.model.noise_kept(self.units)
        return self._compared(self.labels, self.cases.weights * np.abs(self.label_errors) * np.sqrt(kept), kept)

    def class_overlap(self, covariates: Mapping[str, Covariate]) -> Overlap:
        assert self.tree is not None
        return Overlap(covariates, self.cases, np.abs(self.label_errors), self.tree)


class ContinuousAdjustment(Adjustment):
    """The partial concordance: an estimate and its truth are each relative to those of people who are alike."""

    measure = "concordance"
    counted = "{0.all}{1}"
    little_overlap = LITTLE_OVERLAP**2

    @staticmethod
    def plain_figure(scores: np.ndarray, cases: Resampling) -> Estimate | None:
        return plain_concordance(scores, cases).estimate if cases.fewest() >= MIN_CASES else None

    @staticmethod
    def encode(cases: Resampling) -> np.ndarray:
        return normal_scores(cases.labels, cases.weights)

    def label_misfit(self) -> Residuals:
        return Residuals.of_numbers(self.label_errors, self.model.weights, self.units)

    @cached_property
    def concordance(self) -> Concordance | None:
        weights, kept = self.cases.weights, self.model.noise_kept(self.units)
        compared = self._compared(self.label_errors, weights * kept, kept, self._studentised(self.label_errors, kept))
        # Both sides are residuals, so they have fewer degrees of freedom than rows.
        twice_kept = self.model.noise_kept(self.units, passes=2)
        return compared and compared.inflated(np.sqrt(weights @ twice_kept / (weights @ kept**2)))


BINARY: Outcome = BinaryAdjustment
CONTINUOUS: Outcome = ContinuousAdjustment
