"""Simulated studies of a number: how often its 90% intervals cover new people, and what a random one is worth.

Each study goes the way of a run: ridge regression in five folds, calibrated out of fold, and then the mean of the fold
models on new people. The errors have heavy tails.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.decision import CALIBRATED, FOLDS, cross_validated, scores_of
from downstream.cases import CaseTable
from downstream.combine import Mixing, combine_out_of_fold, fit_combination, mean_over_folds
from downstream.evaluation.estimates import evaluate_estimates, medians_out_of_fold
from downstream.targets import Number
from respira.tasks.number.fusion import conformal_margin

NEW_PEOPLE = 200
TARGET = Number()


@dataclass(frozen=True)
class Design:
    """`signal` is the deviation of the part of the number that the features hold, where the rest has about 1."""

    people: int
    features: int
    signal: float

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The features, and the true values."""
        heard = rng.standard_normal(count)
        values = rng.standard_normal((count, self.features)) + 3 * heard[:, None] / np.sqrt(self.features)
        return values.astype(np.float32), 3 + self.signal * heard + rng.standard_t(5, count)


def simulate(design: Design, studies: int) -> dict[str, float]:
    covered, ratios, claims = [], [], []
    for seed in range(studies):
        rng = np.random.default_rng(seed)
        values, truth = design.draw(design.people, rng)
        cases = CaseTable.from_arrays(truth, folds=np.argsort(np.argsort(truth)) % FOLDS)
        models, scores = cross_validated(values, cases, TARGET)
        members = {"sound": {"system": scores}}
        final = combine_out_of_fold(members, cases, CALIBRATED, Mixing(), TARGET)[1][:, 0]
        mix = fit_combination(members, cases, CALIBRATED, Mixing(), TARGET).ensembles["sound"]
        margin = conformal_margin(final, cases)

        new_values, new_truth = design.draw(NEW_PEOPLE, rng)
        mean = mean_over_folds([scores_of(model, new_values) for model in models]).numpy()
        covered.append(np.mean(np.abs(mix({"system": mean}, TARGET)[:, 0] - new_truth) <= margin))
        errors = evaluate_estimates(final, cases, medians_out_of_fold(cases, cases)).final
        assert errors.mae and errors.baseline_mae
        ratios.append(errors.mae.value / errors.baseline_mae.value)
        claims.append(errors.gain is not None and errors.gain.estimate.low > 0)
    return {
        "covered": float(np.mean(covered)),
        "standard error": float(np.std(covered) / np.sqrt(studies)),
        "error over the median's": float(np.mean(ratios)),
        "called better than the median": float(np.mean(claims)),
    }


def run(studies: int = 60) -> dict[str, Any]:
    designs = {
        "60 people, 20 features": Design(60, 20, 2),
        "200 people, 20 features": Design(200, 20, 2),
        "200 people, 500 features": Design(200, 500, 2),
        "100 people, a random number": Design(100, 200, 0),
    }
    return {"intervals": {name: simulate(design, studies) for name, design in designs.items()}}
