"""Stage 5 for a number: each system out of fold and on the test set, and the audit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.estimates import RegressionEvaluation, evaluate_estimates, medians_out_of_fold
from respira.bundle.format import ALONE, COMBINED
from respira.experiment.scores import validated
from respira.report.content import ReportContent
from respira.report.outcome import Terms
from respira.report.section import Cell, Section, Table
from respira.tasks.evaluation import Comparison, Refit, Run, RunResults, comparisons_table
from respira.tasks.fusion import FINAL_ROW, Rows, head_and_test_units
from respira.tasks.number.fusion import combine
from respira.tasks.number.prediction import clipped
from respira.tasks.number.report import ERROR_COLUMNS, error_cells, in_units

NumberResults = RunResults[RegressionEvaluation]


def refits(run: Run) -> list[Refit]:
    return []


def _evaluate(
    run: Run,
    rows: Rows,
    clinical: Mapping[str, np.ndarray],
    cases: CaseTable,
    baseline: np.ndarray | float,
    tolerance: float | None,
    limits: tuple[np.ndarray, np.ndarray] | None = None,
) -> RegressionEvaluation:
    plain = partial(evaluate_estimates, cases=cases, baseline=baseline, tolerance=tolerance)
    final = plain(rows[FINAL_ROW], limits=limits, conventions=run.dataset.conventions, plan=run.audit_plan(cases))
    if clinical:
        final = final.with_clinical(run.recipe.clinical.names, *(plain(clinical[x][:, 0]) for x in (ALONE, COMBINED)))
    scored = (row for row in rows if row != FINAL_ROW and np.isfinite(rows[row][cases.is_labelled]).any())
    return final.with_systems({row: plain(rows[row]) for row in scored})


def evaluate_run(run: Run) -> NumberResults:
    """Only a test set has its intervals' cover measured. Out of fold, the margin was set by these very errors."""
    dataset, recipe = run.dataset, run.recipe
    fused, cases, test = combine(dataset, recipe, run.folder), validated(dataset), None
    medians = medians_out_of_fold(cases, CaseTable.of([c for c in dataset.clips if c.case.fold is not None], None))
    clinical = {name: fit.valid for name, fit in fused.clinical.items()}
    valid = _evaluate(run, fused.valid, clinical, cases, medians, recipe.audit.tolerance)
    if tested := run.test_cases(fused.test):
        has_columns = not tested.columns.keys().isdisjoint(recipe.clinical.names)
        audio, (head, units) = fused.test_by_class[FINAL_ROW], head_and_test_units(dataset)
        fits = fused.clinical.items() if has_columns else ()
        clinical = {name: clipped(fit.model(tested.columns, audio), fused.bounds) for name, fit in fits}
        limits = head.limits(fused.test[FINAL_ROW], units)
        test = _evaluate(run, fused.test, clinical, tested, fused.spread.median, valid.final.tolerance, limits)

    def system(name: str) -> RegressionEvaluation:
        return evaluate_estimates(fused.valid[run.over_all_sounds(name)], cases, medians)

    comparisons = [Comparison(one, other, system(one).against(system(other))) for one, other in recipe.compare.items()]
    return RunResults(valid, test, fused.pooling, {"spread": fused.spread}, comparisons)


def _systems_table(evaluation: RegressionEvaluation, caption: str) -> Table:
    rows: list[list[Cell]] = [
        [name, sound, *error_cells(evaluation, metrics)]
        for name, by_sound in evaluation.systems.items()
        for sound, metrics in by_sound.items()
    ]
    rows.append(["final", "", *error_cells(evaluation, evaluation.final)])
    return Table(caption, ["system", "sound", *ERROR_COLUMNS], rows, emphasised="final")


def describe_run(run: Run, results: NumberResults, terms: Terms, content: ReportContent) -> ReportContent:
    figure = partial(in_units, results.valid)
    tables = {
        "systems": _systems_table(results.valid, "Out of fold"),
        "comparisons": comparisons_table(results.comparisons, "first's error lower by", figure),
    }
    if results.test:
        tables["test-systems"] = _systems_table(results.test, "On the test set")
    interval = (
        f"predict gives a case's estimate a 90% interval of ±{figure(results.model['spread'].fused)}, from the errors "
        "out of fold. That holds on average over people like these, and less at the ends of the range."
    )
    systems = ReportContent(findings=[interval], sections=[Section("Systems", interval, tables)])
    return replace(content, printed=list(tables.values())) + systems
