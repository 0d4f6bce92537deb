"""Measure a run whose label is a class: each system out of fold and on the test set, and the audit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.decisions import EVEN_ODDS, Rule
from downstream.evaluation.discrimination import contrast
from downstream.evaluation.evaluate import Clinical, evaluate
from respira.bundle.format import ALONE, COMBINED
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import tested, validated
from respira.recipe.settings import FINAL, FUSION, Recipe
from respira.report.classes.results import ClassResults, Comparison, Evaluated
from respira.stages.evaluate import learning, shift
from respira.stages.evaluate.auditing import audit_plan
from respira.stages.fuse import Fused, Rows

FINAL_ROW = FINAL, FUSION


def _clinical_out_of_fold(recipe: Recipe, fused: Fused, cases: CaseTable) -> Clinical | None:
    found = {name: evaluate(fit.valid, cases, recipe.decision.rule()) for name, fit in fused.clinical.items()}
    return Clinical(recipe.clinical.names, found[ALONE], found[COMBINED]) if found else None


def _clinical_on_test(recipe: Recipe, fused: Fused, cases: CaseTable) -> Clinical | None:
    """None also for a test set that has none of the columns."""
    if cases.columns.keys().isdisjoint(recipe.clinical.names):
        return None
    audio = fused.test_by_class[FINAL_ROW]
    found = {
        name: evaluate(fit.model(cases.columns, audio), cases, recipe.decision.rule(fit.threshold))
        for name, fit in fused.clinical.items()
    }
    return Clinical(recipe.clinical.names, found[ALONE], found[COMBINED])


def _evaluated(
    dataset: Dataset,
    recipe: Recipe,
    folder: Folder,
    rows: Rows,
    cases: CaseTable,
    rules: Mapping[tuple[str, str], Rule],
) -> Evaluated:
    plan = audit_plan(dataset, recipe, folder, cases)
    final = evaluate(rows[FINAL_ROW], cases, rules[FINAL_ROW], conventions=dataset.conventions, audit=plan)
    systems = {row: final if row == FINAL_ROW else evaluate(scores, cases, rules[row]) for row, scores in rows.items()}
    return Evaluated(systems, final)


def _out_of_fold(dataset: Dataset, recipe: Recipe, folder: Folder, fused: Fused) -> Evaluated:
    cases, rows, rule = validated(dataset), fused.valid_by_class, recipe.decision.rule()
    evaluated = _evaluated(dataset, recipe, folder, rows, cases, dict.fromkeys(rows, rule))
    final, systems = evaluated.final, evaluated.systems
    if final.findings:
        final = replace(final, findings=replace(final.findings, shifts=shift.results(dataset, recipe, folder)))
    if len(np.unique(cases.folds)) == 1 and rule == Rule():
        # The papers that use a single split compare their systems at 0.5.
        at_half = Rule(EVEN_ODDS, aim="")
        systems = {
            row: evaluate(scores, cases, at_half, conventions=dataset.conventions) for row, scores in rows.items()
        }
        final = replace(final, challenge=systems[FINAL_ROW].challenge)
    return replace(evaluated, systems=systems, final=final, clinical=_clinical_out_of_fold(recipe, fused, cases))


def _test_set(dataset: Dataset, recipe: Recipe, folder: Folder, fused: Fused) -> Evaluated | None:
    """Every threshold is the development set's."""
    cases = tested(dataset)
    if not cases.is_labelled.any() or np.isnan(fused.test[FINAL_ROW][cases.is_labelled]).all():
        return None
    rules = {row: recipe.decision.rule(threshold) for row, threshold in fused.thresholds.items()}
    cases = replace(cases, folds=cases.folds * 0)
    evaluated = _evaluated(dataset, recipe, folder, fused.test_by_class, cases, rules)
    return replace(evaluated, clinical=_clinical_on_test(recipe, fused, cases))


def overall(dataset: Dataset, recipe: Recipe, rows: Rows) -> dict[str, np.ndarray]:
    """Each system's scores over all sounds, and the final ones."""
    sound = FUSION if len(dataset.sounds) > 1 else dataset.sounds[0]
    return {name: rows[name, sound] for name in recipe.systems} | {FINAL: rows[FINAL_ROW]}


def measure(dataset: Dataset, recipe: Recipe, folder: Folder, fused: Fused) -> ClassResults:
    cases, scores = validated(dataset), overall(dataset, recipe, fused.valid)
    within_source = len(np.unique(cases.sources)) > 1

    def compare(first: str, second: str) -> Comparison:
        found = contrast(scores[first], scores[second], cases, cases.sources if within_source else None)
        return Comparison(first, second, within_source, found)

    pairs = list(recipe.compare.items())
    if len(recipe.systems) > 1:
        pairs += [(FINAL, name) for name in recipe.systems]
    twins = learning.twins(recipe)
    return ClassResults(
        valid=_out_of_fold(dataset, recipe, folder, fused),
        test=_test_set(dataset, recipe, folder, fused),
        comparisons=[compare(first, second) for first, second in pairs],
        learning=learning.results(dataset, recipe, folder, cases, compare(*twins)) if twins else None,
        threshold=fused.thresholds[FINAL_ROW],
        has_given_folds=dataset.has_given_folds,
        threshold_note=fused.rate_reached.note if fused.rate_reached else "",
    )
