"""The concordance among people who are alike in several covariates together, and what each covariate does to it.

The label and the score are each regressed on the covariates, and what is left of them is compared. Scores that hear
only the covariates get 0.5 if either regression is right.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special

from downstream.cases import CaseTable
from downstream.evaluation.audit.concordance import Concordance, concordance, normal_scores
from downstream.evaluation.audit.covariates import PERSON, Covariate
from downstream.evaluation.audit.mixed_model import MixedModel
from downstream.evaluation.audit.overlap import Overlap
from downstream.evaluation.audit.terms import Candidates, Residuals, Term, main_terms
from downstream.evaluation.intervals import Estimate, Resampling
from downstream.evaluation.json_form import Bare
from downstream.ranking import MIN_CASES, quantile_bins

WEIGHT_PER_STRATUM, MOST_STRATA = 30, 6
MOST_ROUNDS = 5
TREE_ENTRY_RATE = 0.01
MOST_STEPS, SMALLEST_STEP = 5, 0.01
MOST_FIXING = 3
ENOUGH_DESPITE = 50
"""With this many of each class left to compare, a figure is given however small a share they are."""
TOLERATED_BIAS = 0.5
"""In standard errors. It takes a 95% interval's coverage down to 92%."""


@dataclass(frozen=True)
class Adjustment(ABC):
    """The two regressions, of the `labels` and of the normal `scores`. The rows of one of the `units` share noise.

    A subclass is a kind of outcome. It names its `measure`, and says how people are `counted` in a sentence. With less
    than `little_overlap`, the covariates all but fix the label.
    """

    model: MixedModel
    scores: np.ndarray
    labels: np.ndarray
    cases: Resampling
    units: np.ndarray
    tree: Term | None

    measure: ClassVar[str]
    counted: ClassVar[str]
    if_inverted: ClassVar[tuple[str, ...]] = ()
    little_overlap: ClassVar[float]

    @staticmethod
    def judged(table: CaseTable) -> CaseTable:
        """With the labels that the verdict is of."""
        return table

    @staticmethod
    def grow_tree(covariates: Mapping[str, Covariate], cases: Resampling) -> Term | None:
        return None

    @staticmethod
    def is_lower_within(within: Estimate, plain: Estimate) -> bool:
        """True if the figure within people shows that the plain one comes from telling people apart."""
        return False

    @staticmethod
    @abstractmethod
    def plain_figure(scores: np.ndarray, cases: Resampling) -> Estimate | None: ...

    @staticmethod
    @abstractmethod
    def encode(cases: Resampling) -> np.ndarray: ...

    @cached_property
    def label_errors(self) -> np.ndarray:
        """Each label less what the covariates make likely."""
        return self._label_residuals

    @abstractmethod
    def label_misfit(self) -> Residuals: ...

    @cached_property
    @abstractmethod
    def concordance(self) -> Concordance | None:
        """None if too few people are left to compare."""

    def class_overlap(self, covariates: Mapping[str, Covariate]) -> Overlap | None:
        return None

    def within(self, columns: Collection[str]) -> Self:
        return replace(self, model=self.model.within(columns))

    @cached_property
    def _label_residuals(self) -> np.ndarray:
        return self.model.residuals(self.labels)

    @cached_property
    def shift(self) -> float:
        """What a higher label adds to the score of a person who is otherwise alike."""
        weighted = self.model.weights * self.label_errors
        return float(weighted @ self.model.residuals(self.scores) / max(weighted @ self._label_residuals, 1e-9))

    @cached_property
    def score_errors(self) -> np.ndarray:
        return self.model.residuals(self.scores - self.shift * self.labels)

    @property
    def overlap(self) -> float:
        """How much is left to compare: 1 if the covariates say nothing of the label, and 0 if they fix it."""
        weights, labels = self.cases.weights, self.labels
        spread = weights @ (labels - np.average(labels, weights=weights)) ** 2
        return float(weights @ (self.label_errors * labels) / spread)

    @property
    def adjusted_overlap(self) -> float:
        """Without what a model of many coefficients fits by chance, as in an adjusted R squared."""
        return self.overlap / max(1 - self.model.freedom / self.model.weights.sum(), 1e-3)

    def _studentised(self, errors: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """A regression follows part of each unit's own noise, so its residuals spread too little. This undoes that."""
        means = np.bincount(self.units, errors) / np.bincount(self.units)
        return errors + means[self.units] * (1 / np.sqrt(kept) - 1)

    def _compared(
        self, own_part: np.ndarray, weights: np.ndarray, kept: np.ndarray, truth: np.ndarray | None = None
    ) -> Concordance | None:
        """Of the scores, less what the covariates make likely and with what the label's `own_part` adds."""
        if not weights.any():
            return None
        # Scores that the covariates fix exactly must tie, and not be ordered by rounding errors.
        signal = self.shift * (own_part if truth is None else truth)
        relative = (signal + self._studentised(self.score_errors, kept)).round(3)
        # Residuals are compared only where they have much the same law: at like expected scores.
        count = int(np.clip(weights.sum() / WEIGHT_PER_STRATUM, 1, MOST_STRATA))
        expected = self.scores - self.score_errors - self.shift * own_part
        strata = quantile_bins(np.where(weights > 0, expected.round(3), np.nan), count) + 1
        compared = concordance(relative, self.cases, weights, strata, truth)
        has_enough = compared and min(round(compared.fewest), self.overlap * self.cases.people) >= MIN_CASES
        return compared if has_enough else None


Outcome = type[Adjustment]


def adjust(covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling, outcome: Outcome) -> Adjustment:
    """Fit the two regressions on every one of the covariates, and on the interactions that either needs."""
    scores, labels = normal_scores(scores, cases.weights), outcome.encode(cases)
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
    tree = outcome.grow_tree(covariates, cases)
    joint = [replace(tree, columns=tuple(dict.fromkeys(tree.columns)))] if tree and len(set(tree.columns)) > 1 else []
    for _ in range(MOST_ROUNDS):
        adjustment = outcome(MixedModel.fit(terms, targets, weights), scores, labels, cases, units, tree)
        score_misfit = Residuals.of_numbers(adjustment.score_errors, weights, units)
        needed = candidates.take([score_misfit, adjustment.label_misfit()])
        # The tree was grown on the labels, so only the scores can test it.
        if not needed and joint and score_misfit.test(joint[0].cells) < TREE_ENTRY_RATE:
            needed = [joint.pop()]
        if not needed:
            break
        terms += needed
    return adjustment


def _additions(adjustment: Adjustment, named: Sequence[str]) -> list[tuple[str, ...]]:
    """The columns that may be named next: one, or those of an interaction, which may do nothing apart."""
    groups = [tuple(column for column in term.columns if column not in named) for term in adjustment.model.terms]
    return [group for group in dict.fromkeys(groups) if group]


@dataclass(frozen=True)
class Step:
    """The AUC among people alike in `columns`, and in those of the steps before."""

    columns: list[str]
    auc: Bare


def explain(adjustment: Adjustment, before: Concordance, *, is_first: bool) -> list[Step]:
    """Add the columns that close most of the gap between the classes' scores, for as long as the AUC clearly falls.

    A column that predicts the label closes none of it unless the scores follow that column.
    """

    def gap(*columns: str) -> float:
        return adjustment.model.within(columns).slope(adjustment.scores, adjustment.labels)

    steps: list[Step] = []
    named: list[str] = []
    while len(steps) < MOST_STEPS and (groups := _additions(adjustment, named)):
        open_gap = gap(*named)
        best = max(groups, key=lambda group: (open_gap - gap(*named, *group)) / len(group))
        after = adjustment.within([*named, *best]).concordance
        if after is None or not (is_first or after.is_clearly_under(before, SMALLEST_STEP)):
            break
        steps.append(Step(sorted(best, key=lambda column: gap(*named, column)), after.estimate))
        named += steps[-1].columns
        before, is_first = after, False
    return steps


def fixing_columns(adjustment: Adjustment) -> list[str]:
    """The few columns that all but fix the label. None does if chance could, as it can in a small study."""
    has_enough = adjustment.concordance is not None and adjustment.concordance.fewest >= ENOUGH_DESPITE
    if has_enough or adjustment.adjusted_overlap >= adjustment.little_overlap:
        return []
    named: list[str] = []
    while len(named) < MOST_FIXING and (groups := _additions(adjustment, named)):
        parts = {group: adjustment.within([*named, *group]) for group in groups}
        best = min(groups, key=lambda group: (round(parts[group].adjusted_overlap, 2), len(group)))
        named += best
        if parts[best].adjusted_overlap < 1.5 * adjustment.little_overlap:
            p = special.chdtrc(parts[best].model.freedom, adjustment.cases.people * (1 - parts[best].overlap))
            return named if p * len(groups) < 0.01 else []
    return []


def _bias_of_blanks(name: str, known: np.ndarray, adjustment: Adjustment) -> float:
    """What the blanks may add to the label's effect on the scores, in standard errors."""
    information = adjustment.model.weights * adjustment.label_errors**2
    if information[known].sum() < MIN_CASES * np.var(adjustment.labels):
        return 0.0
    model = adjustment.model.among(known)
    without = model.within(set(model.columns) - {name})
    fall = without.slope(adjustment.scores, adjustment.labels) - model.slope(adjustment.scores, adjustment.labels)
    noise = max(np.average(adjustment.score_errors**2, weights=adjustment.model.weights), 1e-6)
    return float(fall * information[~known].sum() / np.sqrt(noise * information.sum()))


def hiding_columns(covariates: Mapping[str, Covariate], adjustment: Adjustment) -> list[str]:
    """The columns whose blank rows must be set aside, the worst first, until the others' bias is tolerable.

    Two people whose ages are blank are not alike in age. If age accounts for part of the AUC where it is known, it
    does so where it is blank too, and there nothing can undo it. In any other column, blank is a value.
    """
    known = {name: ~covariate.is_blank for name, covariate in covariates.items() if covariate.is_blank.any()}
    # A column that is ticked or left blank has no values for a blank to hide.
    varying = [name for name, rows in known.items() if len(np.unique(covariates[name].strata[rows])) > 1]
    biases = {name: _bias_of_blanks(name, known[name], adjustment) for name in varying}
    hiding = []
    while abs(total := sum(biases.values())) > TOLERATED_BIAS:
        hiding.append(max(biases, key=lambda name: biases[name] * total))
        del biases[hiding[-1]]
    return hiding
