"""Stage 5 for classes: each system out of fold and on the test set, the audit, and what a run says of them."""

from dataclasses import replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.audit.sentences import with_test_set
from downstream.evaluation.decisions import EVEN_ODDS, Rule
from downstream.evaluation.discrimination import contrast
from downstream.evaluation.evaluate import ClassificationEvaluation, evaluate
from downstream.evaluation.results import NO_CONVENTIONS, AuditPlan
from manifests.corpora.reading import Conventions
from respira.bundle.format import ALONE, COMBINED
from respira.experiment.scores import validated
from respira.recipe.settings import FINAL, Recipe
from respira.report.content import ReportContent
from respira.report.outcome import Cohort, Terms
from respira.report.section import Figure
from respira.tasks.classes import learning_curve as learning
from respira.tasks.classes import shift
from respira.tasks.classes.fusion import FusedClasses, combine
from respira.tasks.classes.report import chen2022
from respira.tasks.classes.report import systems as side_by_side
from respira.tasks.classes.report.sections import class_sentences, class_tables, gain_sentences, renamed
from respira.tasks.evaluation import Comparison, Refit, Run, RunResults
from respira.tasks.fusion import FINAL_ROW, head_and_test_units
from respira.tasks.report import audit_sentences, gap_sentences

ClassResults = RunResults[ClassificationEvaluation]


def refits(run: Run) -> list[Refit]:
    shifted = Refit("training for the audit", shift.ROOT, run.recipe.members, shift.splits(run.dataset, run.recipe))
    return [shifted, *learning.refits(run)]


def out_of_fold(
    fused: FusedClasses, cases: CaseTable, recipe: Recipe, plan: AuditPlan, conventions: Conventions = NO_CONVENTIONS
) -> ClassificationEvaluation:
    """Each fold is decided by a threshold from the others."""
    rows, rule = fused.valid_by_class, recipe.decision.rule()
    note = fused.rate_reached.note if fused.rate_reached else ""
    own = replace(rule, model_threshold=fused.thresholds[FINAL_ROW], note=note)
    final = evaluate(rows[FINAL_ROW], cases, own, conventions=conventions, audit=plan, by_fold=True)
    if fused.clinical:
        models = (evaluate(fused.clinical[name].valid, cases, rule, by_fold=True) for name in (ALONE, COMBINED))
        final = final.with_clinical(recipe.clinical.names, *models)
    if len(np.unique(cases.folds)) == 1 and rule == Rule():  # papers with a single split compare systems at 0.5
        rule = Rule(EVEN_ODDS, aim="")
        at_half = evaluate(rows[FINAL_ROW], cases, rule, conventions=conventions, by_fold=True)
        final = replace(final, final=at_half.final, challenge=at_half.challenge)
    return final.with_systems(
        {row: evaluate(x, cases, rule, by_fold=True) for row, x in rows.items() if row != FINAL_ROW}
    )


def on_test_set(
    fused: FusedClasses,
    cases: CaseTable,
    recipe: Recipe,
    plan: AuditPlan,
    conventions: Conventions = NO_CONVENTIONS,
    threshold: float | None = None,
) -> ClassificationEvaluation:
    """Every threshold is the development set's. The final `threshold` is given for cases of another unit."""
    rows, rule = fused.test_by_class, recipe.decision.rule
    own = rule(fused.thresholds[FINAL_ROW] if threshold is None else threshold)
    final = evaluate(rows[FINAL_ROW], cases, own, conventions=conventions, audit=plan)
    if not cases.columns.keys().isdisjoint(recipe.clinical.names):
        scores = {name: fit.model(cases.columns, rows[FINAL_ROW]) for name, fit in fused.clinical.items()}
        models = (evaluate(scores[name], cases, rule(fused.clinical_thresholds[name])) for name in (ALONE, COMBINED))
        final = final.with_clinical(recipe.clinical.names, *models)
    systems = {row: evaluate(x, cases, rule(fused.thresholds[row])) for row, x in rows.items() if row != FINAL_ROW}
    return final.with_systems(systems)


def evaluate_run(run: Run) -> ClassResults:
    dataset, recipe, folder = run.dataset, run.recipe, run.folder
    fused, cases, test = combine(dataset, recipe, folder), validated(dataset), None
    valid = out_of_fold(fused, cases, recipe, run.audit_plan(cases), dataset.conventions)
    if valid.audit and valid.findings:
        findings = replace(valid.findings, shifts=shift.results(dataset, recipe, folder))
        valid = replace(valid, audit=replace(valid.audit, findings=findings))
    if test_cases := run.test_cases(fused.test):
        head, units = head_and_test_units(dataset)
        plan, threshold = run.audit_plan(test_cases), head.threshold_for_most(units)
        test = on_test_set(fused, test_cases, recipe, plan, dataset.conventions, threshold)

    def compare(first: str, second: str) -> Comparison:
        sources = cases.sources if len(np.unique(cases.sources)) > 1 else None
        one, other = (fused.valid[run.over_all_sounds(name)] for name in (first, second))
        return Comparison(first, second, contrast(one, other, cases, sources), sources is not None)

    pairs = [*recipe.compare.items(), *((FINAL, name) for name in recipe.systems if len(recipe.systems) > 1)]
    twins = learning.twins(recipe)
    return RunResults(
        valid,
        test,
        fused.pooling,
        model={"threshold": fused.thresholds[FINAL_ROW]},
        comparisons=[compare(*pair) for pair in pairs],
        learning=learning.learning_curve(run, cases, compare(*twins)) if twins else None,
        test_leads=bool(test and test.final.auc_interval),
    )


def _findings(run: Run, results: ClassResults, terms: Terms) -> list[str]:
    """The audit's sentences of both cohorts, and then the others'."""
    valid, test = renamed(results.valid, terms.outcome), results.test and renamed(results.test, terms.outcome)
    leading = test if test and results.test_leads else valid
    said = audit_sentences(Cohort(leading, terms, ""))
    if valid.findings and test and test.findings:
        said = with_test_set(valid.findings, test.findings, terms.unit)
    said += [*gap_sentences(leading), *gain_sentences(leading)]
    if leading is not valid:
        said += [f"Out of fold: {gap}" for gap in gap_sentences(valid)]
    if run.dataset.has_given_folds and valid.final.by_fold:
        said.append(f"{results.pooling} Their AUCs average {Figure(valid.final.by_fold.mean_fold_auc)}.")
    if test:
        said += class_sentences(test, terms.outcome, " on the test set")
    return [*said, *class_sentences(valid, terms.outcome, " out of fold")]


def score_scale(recipe: Recipe, valid: ClassificationEvaluation) -> str:
    if not recipe.ensemble.calibrate:
        return "Scores are not calibrated: read them as an order, not as probabilities."
    if recipe.ensemble.prior == "even":
        return "Scores are calibrated for data of which half is positive."
    share = valid.final.positive / len(valid.scores)
    return f"Scores are calibrated for the training data, where {share:.0%} are positive."


def describe_run(run: Run, results: ClassResults, terms: Terms, content: ReportContent) -> ReportContent:
    valid, test, opening = results.valid, results.test, content.opening
    if results.test_leads:  # its reader should see at once whether the development set promised more
        counts = valid.use.accuracy.counts if valid.use else valid.final.counts
        promised = (
            f"On the development set, out of fold, the plain AUC was {Figure(valid.final.auc)}, "
            f"the sensitivity {Figure(counts.sensitivity)} and the specificity {Figure(counts.specificity)}."
        )
        opening = replace(opening, further=[promised, *opening.further])
    paper, printed = chen2022.content(run, results), []
    cohorts = (valid, "Out of fold", 2, "By class"), (test, "Test set", 0, "Test set, by class")
    for cohort, caption, folds, by_class in cohorts:
        if cohort and not paper.printed:
            printed.append(side_by_side.systems_table(cohort, caption, fold_columns=folds))
        if cohort and cohort.classes:
            printed.append(replace(class_tables(cohort.classes, terms.outcome)["classes"], caption=by_class))
    fitting = (
        "Stopping epochs, penalties, weights, calibration and thresholds were chosen without the fold reported on."
    )
    first = ReportContent(
        methods=fitting + (" The test set was scored by the mean of the fold models." if test else ""),
        card={"Threshold": f"{results.model['threshold']:.6g}. {valid.rule.note}".strip(". ")},
        limits=[score_scale(run.recipe, valid)],
    )
    content = replace(content, opening=opening, findings=_findings(run, results, terms), printed=())
    last = ReportContent(sections=[side_by_side.section(run, results, terms)], printed=printed)
    return first + content + paper + last + learning.content(run, results.learning, terms)
