"""Blanks that hide a confounder.

Two people whose ages are blank are not alike in age. If age accounts for part of the AUC where it is known, it does so
where it is blank too, and there nothing can undo it. Such rows are set aside. In any other column, blank is a value.
"""

from collections.abc import Mapping

import numpy as np

from downstream.evaluation.audit.adjustment import Adjustment
from downstream.evaluation.audit.covariates import Covariate
from downstream.ranking import MIN_CASES

TOLERATED_BIAS = 0.5
"""In standard errors. It takes a 95% interval's coverage down to 92%."""


def _bias(name: str, known: np.ndarray, adjustment: Adjustment) -> float:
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
    """The columns whose blank rows must be set aside, the worst first, until the others' bias is tolerable."""
    known = {name: ~covariate.is_blank for name, covariate in covariates.items() if covariate.is_blank.any()}
    # A column that is ticked or left blank has no values for a blank to hide.
    varying = [name for name, rows in known.items() if len(np.unique(covariates[name].strata[rows])) > 1]
    biases = {name: _bias(name, known[name], adjustment) for name in varying}
    hiding = []
    while abs(total := sum(biases.values())) > TOLERATED_BIAS:
        hiding.append(max(biases, key=lambda name: biases[name] * total))
        del biases[hiding[-1]]
    return hiding
