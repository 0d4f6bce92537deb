"""Stage 5 for several labels: each is evaluated and audited as a yes-or-no run."""

from dataclasses import replace

from respira.experiment.scores import tested, validated
from respira.report.content import ReportContent
from respira.report.outcome import Terms
from respira.report.section import Section
from respira.tasks.classes import evaluation as binary
from respira.tasks.classes.fusion import combine
from respira.tasks.classes.report.systems import systems_table
from respira.tasks.evaluation import Refit, Run, RunResults
from respira.tasks.fusion import FINAL_ROW, head_and_test_units
from respira.tasks.labels.dataset import by_label
from respira.tasks.labels.results import LabelFigures, MultiLabelEvaluation

LabelResults = RunResults[MultiLabelEvaluation]


def refits(run: Run) -> list[Refit]:
    return []


def evaluate_run(run: Run) -> LabelResults:
    recipe, valid, test = run.recipe, {}, {}
    for name, view in by_label(run.dataset).items():
        own, fused, cases = replace(run, dataset=view), combine(view, recipe, run.folder), validated(view)
        threshold = fused.thresholds[FINAL_ROW]
        evaluation = binary.out_of_fold(fused, cases, recipe, own.audit_plan(cases), view.conventions)
        valid[name] = LabelFigures.of(evaluation, threshold)
        if test_cases := own.test_cases(fused.test):
            head, units = head_and_test_units(view)
            plan, threshold = own.audit_plan(test_cases), head.by_label[name].threshold_for_most(units)
            evaluation = binary.on_test_set(fused, test_cases, recipe, plan, view.conventions, threshold)
            test[name] = LabelFigures.of(evaluation, threshold)
    return RunResults(
        MultiLabelEvaluation.of(validated(run.dataset), valid),
        MultiLabelEvaluation.of(tested(run.dataset), test) if test else None,
        fused.pooling,
        test_leads=len(test) == len(valid) and all(figures.final.auc_interval for figures in test.values()),
    )


def describe_run(run: Run, results: LabelResults, terms: Terms, content: ReportContent) -> ReportContent:
    labels = results.valid.labels.by_label
    tables = {
        f"systems-{place + 1}": systems_table(figures.evaluation, f"Out of fold: {name}", fold_columns=2)
        for place, (name, figures) in enumerate(labels.items())
    }
    first = ReportContent(
        methods="Each label had a classifier of its own on the shared features, trained on the cases where that label "
        "was known. Stopping epochs, penalties, weights, calibration and thresholds were chosen without the fold "
        "reported on.",
        card={f"Threshold, {name}": f"{figures.threshold:.6g}" for name, figures in labels.items()},
        limits=[f"{name}: {binary.score_scale(run.recipe, each.evaluation)}" for name, each in labels.items()],
    )
    return first + content + ReportContent(sections=[Section("Systems", "Each system's AUC, by label.", tables)])
