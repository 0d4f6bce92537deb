"""Which columns account for the fall from the plain AUC to the adjusted one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from downstream.evaluation.audit.adjustment import adjust_for_terms
from downstream.evaluation.audit.concordance import Concordance
from downstream.evaluation.audit.models import normal_scores
from downstream.evaluation.audit.score_regression import Gaps
from downstream.evaluation.audit.terms import Term
from downstream.evaluation.intervals import Estimate, Resampling

MOST_STEPS = 5
SMALLEST_STEP = 0.01


@dataclass(frozen=True)
class Step:
    """The AUC among people alike in `columns`, and in those of the steps before."""

    columns: list[str]
    auc: Estimate


def within(terms: Sequence[Term], columns: Collection[str]) -> list[Term]:
    return [term for term in terms if set(term.columns) <= set(columns)]


def additions(terms: Sequence[Term], named: Sequence[str]) -> list[tuple[str, ...]]:
    """The columns that may be named next: one, or those of a product, which may do nothing apart."""
    groups = [tuple(column for column in term.columns if column not in named) for term in terms]
    return [group for group in dict.fromkeys(groups) if group]


def explain(terms: list[Term], plain: Concordance, scores: np.ndarray, cases: Resampling) -> list[Step]:
    """Add the columns that close most of the gap between the classes' scores, for as long as the AUC clearly falls.

    A column that predicts the label closes none of it unless the scores follow that column.
    """
    gaps = Gaps(terms, normal_scores(scores, cases), cases, np.arange(len(scores)))

    def gap(columns: Collection[str]) -> float:
        return gaps.given(columns).size

    steps: list[Step] = []
    named: list[str] = []
    before = plain
    while len(steps) < MOST_STEPS and (groups := additions(terms, named)):
        open_gap = gap(named)
        best = max(groups, key=lambda group: (open_gap - gap([*named, *group])) / len(group))
        after = adjust_for_terms(within(terms, [*named, *best]), scores, cases).auc
        if after is None or (steps and not after.is_clearly_under(before, SMALLEST_STEP)):
            break
        columns = sorted(best, key=lambda column: gap([*named, column]))
        steps.append(Step(columns, after.estimate))
        named += columns
        before = after
    return steps
