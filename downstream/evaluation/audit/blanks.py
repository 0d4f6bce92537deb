"""Blanks that hide a confounder.

Two people whose ages are blank are not alike in age. If age accounts for part of the AUC where it is known, it does so
where it is blank too, and there nothing can undo it. Such rows are set aside. In any other column, blank is a value.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from downstream.evaluation.audit.adjustment import Adjustment
from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.models import normal_scores
from downstream.evaluation.audit.score_regression import Gaps
from downstream.evaluation.intervals import Resampling
from downstream.ranking import MIN_CASES

TOLERATED_BIAS = 0.5
"""In standard errors. It takes a 95% interval's coverage down to 92%."""
FALSE_ALARM_RATE = 0.01


def _bias(
    name: str, known: np.ndarray, adjustment: Adjustment, scores: np.ndarray, cases: Resampling
) -> tuple[float, float]:
    """What the blanks may add to the gap, in standard errors, and the p-value of the scores following the column."""
    columns = {column for term in adjustment.terms for column in term.columns}
    gaps = Gaps(adjustment.terms, scores, cases, np.flatnonzero(known))
    with_it, without = gaps.given(columns), gaps.given(columns - {name})
    added = with_it.coefficients - without.coefficients
    freedom = cases.weights[known].sum() - with_it.coefficients
    if added < 1 or freedom < MIN_CASES:
        return 0.0, 1.0

    variance = max(with_it.squares / freedom, 1e-6)
    p = special.fdtrc(added, freedom, max(without.squares - with_it.squares, 0) / added / variance)
    total = adjustment.weights.sum()
    blank_share = adjustment.weights[~known].sum() / total
    return abs(without.size - with_it.size) * blank_share / np.sqrt(2 * variance / total), float(p)


def hiding_columns(
    covariates: Mapping[str, Covariate], adjustment: Adjustment, scores: np.ndarray, cases: Resampling
) -> list[str]:
    """The columns whose blank rows must be set aside, the worst first, until the others' biases are tolerable."""
    normal, compared = normal_scores(scores, cases), adjustment.weights > 0
    used = {column for term in adjustment.terms for column in term.columns}
    known = {name: ~covariate.is_blank for name, covariate in covariates.items() if name in used}
    known = {name: rows for name, rows in known.items() if rows[compared].any() and not rows[compared].all()}

    biases = {}
    for name, rows in known.items():
        bias, p = _bias(name, rows, adjustment, normal, cases)
        if p * len(known) < FALSE_ALARM_RATE:
            biases[name] = bias

    hiding = []
    while sum(biases.values()) > TOLERATED_BIAS:
        hiding.append(max(biases, key=biases.__getitem__))
        del biases[hiding[-1]]
    return hiding
