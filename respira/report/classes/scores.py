"""What is said of one set of scores that were made elsewhere: by a frozen model, or by anyone's system."""

from dataclasses import replace

from downstream.evaluation.written import written_audit, written_classes, written_clinical
from respira.report import audit_tables
from respira.report.account import Account
from respira.report.classes import sections
from respira.report.classes.cohort import Cohort
from respira.report.classes.methods import methods
from respira.report.classes.opening import audio_adds, class_sentences, findings_of, opening
from respira.report.section import Table


def _printed(cohort: Cohort) -> list[Table]:
    evaluation, tables = cohort.evaluation, []
    if evaluation.use and evaluation.has_decisions:
        accuracy = sections.accuracy_table(cohort, evaluation.use)
        not_in_opening = [row for row in accuracy.rows if str(row[0]).endswith(("accuracy", "ratio"))]
        tables.append(replace(accuracy, caption="Also at that threshold", rows=not_in_opening))
        tables.append(sections.calibration_table(evaluation.use))
    tables.append(sections.subgroup_table(evaluation))
    if evaluation.classes:
        tables += [sections.class_table(evaluation.classes), sections.confusion_table(evaluation.classes)]
    if cohort.clinical:
        tables.append(sections.clinical_table(evaluation, cohort.clinical))
    if evaluation.findings:
        tables += audit_tables.printed(evaluation.findings)
    return tables


def account(cohort: Cohort) -> Account:
    evaluation = cohort.evaluation
    findings = [*findings_of(cohort), *class_sentences(evaluation, "")]
    if evaluation.findings:
        findings += sections.unread_columns(evaluation.findings)
    fields = written_audit(evaluation) | written_classes(evaluation)
    if cohort.clinical:
        findings.append(audio_adds(cohort.clinical))
        fields["clinical"] = written_clinical(cohort.clinical, by_fold=False)
    parts = [sections.participants(cohort), *sections.figure_sections(cohort), sections.audit(cohort)]
    return Account(
        opening(cohort), findings, sections.named_for(cohort, parts), methods(cohort), fields, _printed(cohort)
    )
