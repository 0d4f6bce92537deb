"""What a run says of classes. A test set leads, unless it has too few people for an AUC."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from downstream.evaluation.audit.sentences import with_test_set
from downstream.evaluation.intervals import written_difference
from downstream.evaluation.written import written_audit, written_classes, written_clinical, written_metrics
from respira.recipe.settings import FINAL, FUSION
from respira.report.account import Account
from respira.report.classes import chen2022, sections, systems
from respira.report.classes.cohort import Cohort
from respira.report.classes.errors import ERRORS, errors_csv, files_by_case, worst_errors
from respira.report.classes.methods import methods
from respira.report.classes.opening import audio_adds, class_sentences, findings_of, opening
from respira.report.classes.results import ClassResults, Evaluated, Learning
from respira.report.results import RunResults
from respira.report.section import Figure, Section, Table

SECTIONS: list[Callable[[ClassResults, RunResults], Section | None]] = [chen2022.section, systems.systems]
"""What stands between the final model's figures and its audit."""


def _cohorts(results: ClassResults, run: RunResults) -> list[Cohort]:
    """The one that leads comes first."""
    developed = Cohort(
        results.valid.final,
        run.terms,
        "Out of fold",
        ", each scored by models that were not trained on it",
        results.valid.clinical,
        model_threshold=results.threshold,
        threshold_note=results.threshold_note,
    )
    if not (test := results.test):
        return [developed]
    developed = replace(developed, name="development set")
    how = ", in a test set that had no part in training"
    tested = Cohort(test.final, run.terms, "On the test set", how, test.clinical, "test set", "test-")
    return [tested, developed] if test.final.metrics.auc_estimate else [developed, tested]


def _sections(results: ClassResults, run: RunResults, cohorts: list[Cohort]) -> list[Section]:
    leading, *others = cohorts
    found = sections.named_for(leading, [sections.participants(leading), *sections.figure_sections(leading)])
    found += filter(None, (section(results, run) for section in SECTIONS))
    found += sections.named_for(leading, [sections.audit(leading)])
    for other in others:
        own = [sections.participants(other), *sections.figure_sections(other), sections.audit(other)]
        found += sections.named_for(other, own, folded=True)
    return [*found, *filter(None, [systems.learning(results, run)]), worst_errors(results.valid.final, run)]


def _findings(results: ClassResults, run: RunResults, cohorts: list[Cohort]) -> list[str]:
    valid, test = results.valid.final, results.test.final if results.test else None
    if valid.findings and test and test.findings:
        said = with_test_set(valid.findings, test.findings, run.terms.unit)
    else:
        said = findings_of(cohorts[0])
    if cohorts[0].clinical:
        said.append(audio_adds(cohorts[0].clinical))
    if results.has_given_folds:
        said.append(f"{run.pooling} Their AUCs average {Figure(valid.metrics.mean_fold_auc)}.")
    if test:
        said += class_sentences(test, " on the test set")
    return [*said, *class_sentences(valid, " out of fold"), *systems.pretraining_gain(results.learning)]


def _written_set(evaluated: Evaluated, *, by_fold: bool) -> dict[str, Any]:
    by_system: dict[str, dict[str, Any]] = {}
    for (name, sound), evaluation in evaluated.systems.items():
        by_system.setdefault(name, {})[sound] = written_metrics(evaluation.metrics, by_fold=by_fold)
    fields = {"final": by_system.pop(FINAL)[FUSION], "systems": by_system, **written_classes(evaluated.final)}
    if evaluated.final.findings:
        fields["audit"] = written_audit(evaluated.final)
    if evaluated.clinical:
        fields["clinical"] = written_clinical(evaluated.clinical, by_fold=by_fold)
    return fields


def _written_learning(learning: Learning) -> dict[str, Any]:
    points = [
        {
            "people": point.people,
            "continued": point.contrast.first,
            "untouched": point.contrast.second,
            "within_folds": point is not learning.points[-1],
            **written_difference(point.contrast.difference),
        }
        for point in learning.points
    ]
    names = {"continued": learning.continued, "untouched": learning.untouched}
    return names | {"within_source": learning.within_source, "points": points}


def _fields(results: ClassResults) -> dict[str, Any]:
    fields = {"threshold": results.threshold, **_written_set(results.valid, by_fold=True)}
    if results.test:
        fields["test"] = _written_set(results.test, by_fold=False)
    fields["comparisons"] = [
        {"first": each.first, "second": each.second, "within_source": each.within_source}
        | written_difference(each.contrast.difference)
        for each in results.comparisons
    ]
    if results.learning:
        fields["learning"] = _written_learning(results.learning)
    return fields


def _printed(results: ClassResults, run: RunResults) -> list[Table]:
    as_in_the_paper = list(chen2022.tables(results, run).values())
    tables = as_in_the_paper.copy() or [systems.systems_table(results.valid, "Out of fold", fold_columns=2)]
    if classes := results.valid.final.classes:
        tables.append(sections.class_table(classes))
    if results.test:
        if not as_in_the_paper:
            tables.append(systems.systems_table(results.test, "Test set"))
        if classes := results.test.final.classes:
            tables.append(replace(sections.class_table(classes), caption="Test set, by class"))
    return tables


def _card(results: ClassResults) -> dict[str, str]:
    final = results.valid.final
    figures: dict[str, object] = {"Threshold": f"{results.threshold:.6g}. {results.threshold_note}".strip(". ")}
    if final.findings:
        figures["Verdict, out of fold"] = final.findings.verdict.word
        figures["Adjusted AUC, out of fold"] = Figure(final.findings.verdict.adjusted)
    figures["AUC, out of fold"] = Figure(final.metrics.auc_estimate or final.metrics.auc)
    if final.metrics.has_source:
        figures["Within-source AUC, out of fold"] = Figure(final.metrics.within_source)
    figures["Sensitivity at 95% specificity, out of fold"] = Figure(final.sensitivity_at_95)
    if results.test:
        metrics = results.test.final.metrics
        figures["AUC on the test set"] = Figure(metrics.auc_estimate or metrics.auc)
    return {name: str(figure) for name, figure in figures.items()}


def _scale(results: ClassResults, run: RunResults) -> str:
    ensemble, counts = run.recipe.ensemble, results.valid.final.metrics.counts
    if not ensemble.calibrate:
        return "Scores are not calibrated: read them as an order, not as probabilities."
    if ensemble.prior == "even":
        return "Scores are calibrated for data of which half is positive."
    share = counts.positive / (counts.positive + counts.negative)
    return f"Scores are calibrated for the training data, where {share:.0%} are positive."


def _beside_the_test_set(results: ClassResults, leading: Cohort) -> list[str]:
    """The reader of a test set's figures should see at once whether the development set promised more."""
    valid = results.valid.final
    if leading.evaluation is valid:
        return []
    counts = valid.metrics.counts
    return [
        f"On the development set, out of fold, the plain AUC was {Figure(valid.metrics.auc)}, "
        f"the sensitivity {Figure(counts.sensitivity)} and the specificity {Figure(counts.specificity)}."
    ]


def account(results: ClassResults, run: RunResults) -> Account:
    cohorts = _cohorts(results, run)
    fitting = (
        "Stopping epochs, penalties, weights, calibration and thresholds were chosen without the fold reported on."
    )
    listed: dict[str | None, Any] = {None: results.valid.final}
    if results.test:
        fitting += " The test set was scored by the mean of the fold models."
        listed["test"] = results.test.final
    return Account(
        opening=opening(cohorts[0], _beside_the_test_set(results, cohorts[0])),
        findings=_findings(results, run, cohorts),
        sections=_sections(results, run, cohorts),
        methods=f"{fitting} {methods(cohorts[0])}",
        fields=_fields(results),
        printed=_printed(results, run),
        card=_card(results),
        limits=[_scale(results, run)],
        private={ERRORS: errors_csv(listed, run.terms.outcome, files_by_case(run.clips))},
    )
