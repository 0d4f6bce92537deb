"""What is said of a classifier: the first screen, the methods, and the list of its errors."""

from dataclasses import replace

import numpy as np

from audio_frontend.errors import UserError
from downstream.evaluation.audit.findings import Audit, Findings
from downstream.evaluation.audit.sentences import named, unadjusted
from downstream.evaluation.decisions import EVEN_ODDS, Rule
from downstream.evaluation.evaluate import ClassificationEvaluation, evaluate
from downstream.evaluation.json_form import Json, to_json
from downstream.evaluation.judging import GivenScores, check_threshold
from downstream.evaluation.operating_point import OperatingPoint
from downstream.evaluation.phrases import joined
from downstream.targets.probabilities import with_reference
from respira.report import audit_tables
from respira.report.content import ErrorRow, Opening, Report, ReportContent
from respira.report.outcome import Outcome
from respira.report.section import Cell, Figure, Table
from respira.tasks.classes.report import sections
from respira.tasks.classes.report.sections import ClassCohort, class_sentences, gain_sentences, threshold_text
from respira.tasks.report import audit_sentences, audited_opening, flat_json, gap_sentences, report_audit

NO_GIVEN_SCORES = ""
FLATTERED = ("reduced", "explained", "inseparable")
"""The verdicts under which shortcuts are known to raise every figure that is not adjusted."""
SCORED = ("auc", "sensitivity_at_95_specificity", "positive", "negative")
OWN_THRESHOLD = ", and applies the model's own threshold, while here a new one is chosen on these labels"


def _with_decisions(opening: Opening, cohort: ClassCohort, use: OperatingPoint) -> Opening:
    """With the two-by-two table, its rates, and a sentence on it."""
    accuracy, counts, outcome = use.accuracy, use.accuracy.counts, cohort.terms.outcome
    parts = []
    if counts.positive:
        parts.append(f"finds {counts.tp:,} of the {counts.positive:,} that are {outcome.positive}")
    if counts.negative:
        parts.append(f"wrongly flags {counts.fp:,} of the {counts.negative:,} that are {outcome.negative}")
    caution = "; these counts are not adjusted, so the shortcuts flatter them too" if opening.word in FLATTERED else ""
    header = ["", f"truly {outcome.positive}", f"truly {outcome.negative}"]
    rows: list[list[Cell]] = [
        [f"called {outcome.positive}", counts.tp, counts.fp],
        [f"called {outcome.negative}", counts.fn, counts.tn],
    ]
    at = f" at a prevalence of {accuracy.prevalence:.2g}" if use.is_prevalence_given else ""
    return replace(
        opening,
        sentences=[f"At the threshold the model {' and '.join(parts)}{caution}.", *opening.sentences],
        table=Table(sections.at_threshold(cohort.evaluation), header, rows),
        figures={
            "sensitivity": Figure(accuracy.sensitivity),
            "specificity": Figure(accuracy.specificity),
            f"positive predictive value{at}": Figure(accuracy.ppv),
            f"negative predictive value{at}": Figure(accuracy.npv),
        },
    )


def _opening(cohort: ClassCohort) -> Opening:
    evaluation, final, outcome = cohort.evaluation, cohort.evaluation.final, cohort.terms.outcome
    sides = f": {final.positive:,} {outcome.positive} and {final.negative:,} {outcome.negative}"
    said = [*gap_sentences(evaluation)[:1], *gain_sentences(evaluation), *class_sentences(evaluation, outcome)[:1]]
    opening = audited_opening(cohort, sides, "AUC: how often a positive scores above a negative")
    opening = replace(opening, sentences=said)
    return _with_decisions(opening, cohort, evaluation.use) if evaluation.use else opening


def _adjustment(findings: Findings) -> list[str]:
    said = []
    if findings.verdict.adjusted_for:
        said.append(
            f"The AUC was adjusted for {named(findings.verdict.adjusted_for, findings, None)} together, as the "
            "covariate-adjusted AUC of Janes and Pepe under overlap weights, with each person weighing equally. "
            "The label and the score were each regressed on all of these, as random effects and penalised splines, "
            "with interactions where a score test asked for them. The interval is from influence functions. "
            "A blank was treated as a value of its own."
        )
    if lacking := unadjusted(findings.verdict, findings):
        said.append(f"The AUC was not adjusted for {named(lacking, findings, None, 'or')}.")
    if findings.verdict.blank_in:
        blank = named(findings.verdict.blank_in, findings, None, "or")
        said.append(
            f"The {findings.verdict.set_aside} cases with a blank in {blank} were left out of the adjusted AUC."
        )
    if findings.ignored:
        said.append(f"Not adjusted for, as following from the label: {named(findings.ignored, findings, None)}.")
    if symptoms := findings.symptoms:
        said.append(f"A second analysis also adjusted for symptoms ({named(symptoms.columns, findings, None)}).")
    return said


def _decision_methods(cohort: ClassCohort) -> list[str]:
    rule, use = cohort.evaluation.rule, cohort.evaluation.use
    if not use:
        return []
    if rule.threshold is None:
        said = [f"Each fold was decided by a threshold chosen on the other folds for {rule.aim}."]
    else:
        origin = f", chosen on the development data for {rule.aim}" if rule.aim else ""
        said = [f"A case was called positive from a score of {threshold_text(rule.threshold)}{origin}."]
    clustering = ", with the sample size divided by the design effect of people" if cohort.terms.unit == "cases" else ""
    said.append(f"Proportions have Wilson's intervals and likelihood ratios Simel's{clustering}.")
    if use.is_prevalence_given:
        said.append(f"Predictive values were calculated for a prevalence of {use.accuracy.prevalence:g}.")
    if use.decision_curve:
        said.append("Calibration was described by Cox's slope and intercept, and clinical use by the net benefit.")
    return said


def _methods(cohort: ClassCohort) -> str:
    said = [
        "Discrimination was measured by the area under the ROC curve (AUC), "
        f"with a 95% interval from resampling {cohort.terms.people}."
    ]
    if len(set(cohort.evaluation.cases.folds.tolist())) > 1:
        said.append(
            "The variance of an AUC out of fold was doubled, since the folds' models share their training data."
        )
    if findings := cohort.evaluation.findings:
        said += _adjustment(findings)
    said += _decision_methods(cohort)
    if clinical := cohort.evaluation.clinical:
        columns = joined([f"'{column}'" for column in clinical.columns])
        said.append(f"A model on {columns} was compared with one that also had the audio's score, in a paired test.")
    return " ".join(said)


def _printed(evaluation: ClassificationEvaluation, outcome: Outcome) -> list[Table]:
    tables = []
    if use := evaluation.use:
        accuracy = sections.accuracy_table(evaluation, use)
        not_in_opening = [row for row in accuracy.rows if str(row[0]).endswith(("accuracy", "ratio"))]
        tables += [
            replace(accuracy, caption="Also at that threshold", rows=not_in_opening),
            sections.calibration_table(use),
        ]
    tables.append(sections.subgroup_table(evaluation))
    for section in (*sections.by_class(evaluation, outcome), *sections.with_symptoms(evaluation)):
        tables += section.tables.values()
    return tables + (audit_tables.printed(evaluation.findings) if evaluation.findings else [])


def _card(evaluation: ClassificationEvaluation) -> dict[str, object]:
    final, figures = evaluation.final, dict[str, object]()
    if findings := evaluation.findings:
        figures |= {"Verdict": findings.verdict.word, "Adjusted AUC": Figure(findings.verdict.adjusted)}
    figures["AUC"] = Figure(final.auc_estimate)
    if final.by_source:
        figures["Within-source AUC"] = Figure(final.within_source)
    if evaluation.audit:
        figures["Sensitivity at 95% specificity"] = Figure(evaluation.audit.sensitivity_at_95_specificity)
    return figures


def _errors(evaluation: ClassificationEvaluation, outcome: Outcome) -> list[ErrorRow]:
    """A case's `error` is 1 minus the probability of its own class. One column of scores knows only two sides."""
    cases, called, names = evaluation.cases, evaluation.decisions, outcome.classes
    if evaluation.by_class.shape[1] == 1:
        cases, names = cases.against_reference(), (outcome.negative, outcome.positive)
    errors = 1 - with_reference(evaluation.by_class)[np.arange(len(called)), cases.labels]
    return [
        {
            "id": name,
            "label": names[cases.labels[row]],
            "score": f"{evaluation.scores[row]:.6f}",
            "fold": cases.folds[row],
            "called": names[called[row]],
            "correct": "yes" if cases.labels[row] == called[row] else "no",
            "error": f"{errors[row]:.6f}",
        }
        for row, name in enumerate(cases.names)
    ]


def describe(cohort: ClassCohort) -> ReportContent:
    outcome = cohort.terms.outcome
    fields, evaluation = flat_json(cohort.evaluation, outcome, "audit"), sections.renamed(cohort.evaluation, outcome)
    cohort = replace(cohort, evaluation=evaluation)
    return ReportContent(
        title=outcome.title,
        opening=_opening(cohort),
        findings=[
            *audit_sentences(cohort),
            *gap_sentences(evaluation),
            *class_sentences(evaluation, outcome),
            *sections.unread_columns(evaluation),
            *gain_sentences(evaluation),
        ],
        sections=[
            sections.participants(cohort),
            *sections.decisions(evaluation),
            sections.subgroups(evaluation),
            *sections.by_class(evaluation, outcome),
            *sections.with_symptoms(evaluation),
        ],
        appendix=sections.audit(cohort),
        methods=_methods(cohort),
        fields=fields,
        printed=_printed(evaluation, outcome),
        card=_card(evaluation),
        errors=_errors(evaluation, outcome),
    )


def score(given: GivenScores) -> Json:
    fields = to_json(evaluate(given.scores, given.cases, Rule(EVEN_ODDS), intervals=False).final)
    return {name: fields[name] for name in SCORED}


def audit(given: GivenScores, settings: Audit, threshold: float | None) -> Report:
    """Without a `threshold`, each fold takes one from the others."""
    if settings.tolerance is not None:
        raise UserError("--tolerance is for data.target=number. Leave it out.")
    rule = Rule()
    if threshold is not None:
        check_threshold(threshold, given.scores)
        rule = Rule(float(threshold), aim="")
    plan = given.plan(settings)
    conventions = replace(given.conventions, challenge=None)  # its Score needs each class's probability
    evaluation = evaluate(given.scores, given.cases, rule, conventions=conventions, audit=plan)
    return report_audit(given, evaluation, describe, "" if rule.is_fixed else OWN_THRESHOLD)
