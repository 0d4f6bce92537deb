"""Which columns account for the fall from the plain AUC to the adjusted one."""

from collections.abc import Sequence
from dataclasses import dataclass

from downstream.evaluation.audit.adjustment import Adjustment
from downstream.evaluation.audit.concordance import Concordance
from downstream.evaluation.intervals import Estimate

MOST_STEPS = 5
SMALLEST_STEP = 0.01


@dataclass(frozen=True)
class Step:
    """The AUC among people alike in `columns`, and in those of the steps before."""

    columns: list[str]
    auc: Estimate


def additions(adjustment: Adjustment, named: Sequence[str]) -> list[tuple[str, ...]]:
    """The columns that may be named next: one, or those of a product, which may do nothing apart."""
    groups = [tuple(column for column in term.columns if column not in named) for term in adjustment.model.terms]
    return [group for group in dict.fromkeys(groups) if group]


def explain(adjustment: Adjustment, plain: Concordance) -> list[Step]:
    """Add the columns that close most of the gap between the classes' scores, for as long as the AUC clearly falls.

    A column that predicts the label closes none of it unless the scores follow that column.
    """

    def gap(*columns: str) -> float:
        return adjustment.model.within(columns).slope(adjustment.scores, adjustment.labels)

    steps: list[Step] = []
    named: list[str] = []
    before = plain
    while len(steps) < MOST_STEPS and (groups := additions(adjustment, named)):
        open_gap = gap(*named)
        best = max(groups, key=lambda group: (open_gap - gap(*named, *group)) / len(group))
        after = adjustment.within([*named, *best]).concordance
        if after is None or (steps and not after.is_clearly_under(before, SMALLEST_STEP)):
            break
        columns = sorted(best, key=lambda column: gap(*named, column))
        steps.append(Step(columns, after.estimate))
        named += columns
        before = after
    return steps
