"""Measure a run whose label is a number: each system out of fold and on the test set, and the audit."""

from dataclasses import replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.estimates import evaluate_estimates, medians_out_of_fold
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import tested, validated
from respira.recipe.settings import FINAL, FUSION, Recipe
from respira.report.number.run import Measured, NumberResults
from respira.stages.evaluate.auditing import audit_plan
from respira.stages.evaluate.classes import overall
from respira.stages.fuse import Fused


def measure(dataset: Dataset, recipe: Recipe, folder: Folder, fused: Fused) -> NumberResults:
    spread, row = fused.spread, (FINAL, FUSION)
    assert spread is not None

    def measured(cases: CaseTable, baseline: np.ndarray | float, *, is_test: bool) -> Measured:
        rows = fused.test if is_test else fused.valid
        final = evaluate_estimates(
            rows[row],
            cases,
            baseline,
            margins=spread.fused if is_test else None,  # out of fold, the margin was set by these very errors
            conventions=dataset.conventions,
            plan=audit_plan(dataset, recipe, folder, cases),
        )
        scored = {key: x for key, x in rows.items() if key != row and np.isfinite(x[cases.is_labelled]).any()}
        clinical = {name: fit.valid for name, fit in fused.clinical.items()}
        if is_test:
            has_columns = not cases.columns.keys().isdisjoint(recipe.clinical.names)
            audio = fused.test_by_class[row]
            clinical = {name: fit.model(cases.columns, audio) for name, fit in fused.clinical.items() if has_columns}
        return Measured(
            final,
            systems={key: evaluate_estimates(x, cases, baseline) for key, x in scored.items()},
            clinical={name: evaluate_estimates(x[:, 0], cases, baseline) for name, x in clinical.items()},
        )

    cases, test_cases = validated(dataset), tested(dataset)
    training = CaseTable.of([clip for clip in dataset.clips if clip.case.fold is not None], None)
    medians = medians_out_of_fold(cases, training)
    test = None
    if test_cases.is_labelled.any() and np.isfinite(fused.test[row][test_cases.is_labelled]).any():
        test = measured(replace(test_cases, folds=test_cases.folds * 0), spread.median, is_test=True)
    by_name = {name: evaluate_estimates(x, cases, medians) for name, x in overall(dataset, recipe, fused.valid).items()}
    comparisons = {
        (first, second): by_name[first].gain_over(by_name[second]) for first, second in recipe.compare.items()
    }
    return NumberResults(measured(cases, medians, is_test=False), test, comparisons, spread)
