"""The sections that any evaluation has, whether of a run, a test set, a validation or an audit."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from downstream.evaluation.audit.findings import Findings
from downstream.evaluation.confusion import ClassFigures
from downstream.evaluation.evaluate import Clinical, Evaluation
from downstream.evaluation.operating_point import OperatingPoint
from downstream.evaluation.participants import Characteristic, characteristics
from downstream.evaluation.phrases import joined
from respira.report import audit_tables
from respira.report.classes import plots
from respira.report.classes.cohort import Cohort, threshold_text
from respira.report.classes.opening import at_threshold, audio_adds, class_sentences, findings_of, size
from respira.report.section import Cell, Composite, Figure, Section, Table, count_of

MOST_CURVES = 7
MOST_ROWS_SHOWN = 14
"""A longer table is folded."""
LEADING_COLUMNS = ("age", "sex", "gender")


def _spread(quartiles: tuple[float, float, float] | None, kind: str) -> Cell:
    if quartiles is None:
        return ""
    if kind == "date":
        lower, median, upper = (date.fromordinal(int(day)).isoformat() for day in quartiles)
        return f"{median} ({lower} to {upper})"
    lower, median, upper = (f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}" for value in quartiles)
    numbers = dict(zip(("lower quartile", "median", "upper quartile"), quartiles, strict=True))
    return Composite(f"{median} ({lower} to {upper})", numbers)


def _characteristic_rows(name: str, column: Characteristic) -> list[list[Cell]]:
    if column.quartiles:
        return [[name, "median (quartiles)", *(_spread(each, column.kind) for each in column.quartiles)]]
    title = f"{name}, by case" if column.of_cases else name
    sizes = [sum(counts) for counts in zip(*column.counts.values(), strict=True)]
    return [[title, value, *map(count_of, counts, sizes)] for value, counts in column.counts.items()]


def participants(cohort: Cohort) -> Section:
    evaluation, terms = cohort.evaluation, cohort.terms
    names = terms.outcome.classes
    found = characteristics(evaluation.covariates, evaluation.cases, len(names), by_person=terms.has_person_ids)
    rows: list[list[Cell]] = [["", terms.people, *found.sizes]]
    for name in sorted(found.columns, key=lambda name: name not in LEADING_COLUMNS):
        rows += _characteristic_rows(name, found.columns[name])
    note = ""
    if terms.has_person_ids and terms.unit != "people":
        note = "A person counts once in each class that they have a case of, except in rows that count by case."
    table = Table("Characteristics by class", ["column", "characteristic", *names], rows, note, grouped=True)
    return Section(
        cohort.titled("Who was studied"),
        f"{size(cohort)}. Where the classes differ in a column, a model can learn that in place of the outcome.",
        {"characteristics": table},
        shown=["characteristics"] if len(rows) <= MOST_ROWS_SHOWN else [],
    )


def accuracy_table(cohort: Cohort, use: OperatingPoint) -> Table:
    accuracy = use.accuracy
    at = f"predictive value at prevalence {accuracy.prevalence:.3g}"
    figures = {
        "sensitivity": accuracy.sensitivity,
        "specificity": accuracy.specificity,
        "unweighted accuracy": accuracy.unweighted_accuracy,
        f"positive {at}": accuracy.ppv,
        f"negative {at}": accuracy.npv,
        "positive likelihood ratio": accuracy.positive_likelihood_ratio,
        "negative likelihood ratio": accuracy.negative_likelihood_ratio,
    }
    rows: list[list[Cell]] = [[name, Figure(estimate)] for name, estimate in figures.items()]
    whose = (
        "the one that was given" if use.is_prevalence_given else "that of this data, and a clinic's may be far lower"
    )
    return Table(at_threshold(cohort), ["figure", "value (95%)"], rows, f"The prevalence is {whose}.")


def _counts_table(use: OperatingPoint) -> Table:
    counts = use.accuracy.counts
    header = ["true positives", "false positives", "false negatives", "true negatives"]
    return Table("Counts", header, [[counts.tp, counts.fp, counts.fn, counts.tn]])


def calibration_table(use: OperatingPoint) -> Table:
    rows: list[list[Cell]] = []
    if found := use.calibration:
        rows = [
            ["slope (ideal 1)", Figure(found.slope)],
            ["intercept (ideal 0)", Figure(found.intercept)],
            ["Brier score", Figure(found.brier, 3)],
            ["expected calibration error", Figure(found.expected_error, 3)],
        ]
    note = "A slope under 1 means that the scores are too sure, and an intercept under 0 that they are too high."
    return Table("Calibration", ["figure", "value (95%)"], rows, note)


def _threshold_origin(cohort: Cohort, use: OperatingPoint) -> str:
    rule = cohort.evaluation.rule
    aim = f" for {rule.aim}" if rule.aim else ""
    if rule.is_fixed:
        said = f"The threshold of {threshold_text(use.threshold)} was fixed beforehand{aim}, without these labels."
        if not rule.aim:
            said = f"The threshold of {threshold_text(use.threshold)} was given, and not chosen here."
    else:
        threshold = use.threshold if cohort.model_threshold is None else cohort.model_threshold
        said = (
            f"Each fold is decided by a threshold that was chosen on the other folds{aim}. "
            f"All the folds together give {threshold_text(threshold)}."
        )
        if cohort.model_threshold is None:
            said += " For the figures at a model's own threshold, give --threshold, or use respira validate."
    return f"{said} {cohort.threshold_note}".strip()


def _curves(evaluation: Evaluation) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Everyone's, and that of each of the largest sources."""
    scores, cases = evaluation.scores, evaluation.cases.against_reference()
    names, counts = np.unique(cases.sources, return_counts=True)
    largest = names[np.argsort(-counts, kind="stable")[: MOST_CURVES if len(names) > 1 else 0]]
    rows = {f"'{name}'" if name else "(missing)": cases.sources == name for name in largest}
    return {name: (scores[own], cases.labels[own]) for name, own in rows.items()} | {"all": (scores, cases.labels)}


def decisions(cohort: Cohort) -> Section | None:
    evaluation, use = cohort.evaluation, cohort.evaluation.use
    if not use or not evaluation.has_decisions:
        return None
    counts, drawn = use.accuracy.counts, {}
    if counts.has_both_classes:
        drawn["roc"] = plots.roc_curves(_curves(evaluation), strong="all", point=counts)
    if use.calibration:
        drawn["calibration"] = plots.calibration(use.calibration)
    if use.decision_curve:
        drawn["decision-curve"] = plots.decision_curve(use.decision_curve, use.accuracy.prevalence)
    tables = {
        "use": accuracy_table(cohort, use),
        "counts": _counts_table(use),
        "calibration-line": calibration_table(use),
    }
    text = f"{_threshold_origin(cohort, use)} Nothing here is adjusted for shortcuts."
    return Section(
        cohort.titled("Accuracy at the threshold"), text, tables, drawn, shown=["use", "calibration-line", *drawn]
    )


def subgroup_table(evaluation: Evaluation) -> Table:
    rows: list[list[Cell]] = []
    subgroups = evaluation.use.subgroups if evaluation.use else {}
    for column, groups in subgroups.items():
        for name, group in groups.items():
            counts = group.accuracy.counts
            rates = [group.accuracy.sensitivity, group.accuracy.specificity] if evaluation.has_decisions else [None] * 2
            rows.append([column, name, counts.positive, counts.negative, Figure(group.auc), *map(Figure, rates)])
    header = ["column", "subgroup", "positive", "negative", "AUC (95%)", "sensitivity (95%)", "specificity (95%)"]
    return Table("Sites and subgroups", header, rows, grouped=True)


def subgroups(cohort: Cohort) -> Section:
    table = subgroup_table(cohort.evaluation)
    return Section(
        cohort.titled("Sites and subgroups"),
        "The same threshold serves all. Rates that differ between sites may differ again at the next one.",
        {"subgroups": replace(table, caption="Each by itself")},
        shown=["subgroups"] if len(table.rows) <= MOST_ROWS_SHOWN else [],
    )


def class_table(classes: ClassFigures) -> Table:
    rows: list[list[Cell]] = [
        [name, own.cases, Figure(own.auc_estimate or own.auc, 3), Figure(own.recall), Figure(own.precision)]
        for name, own in classes.by_class.items()
    ]
    rows.append(["(mean)", "", Figure(classes.mean_auc, 3), Figure(classes.mean_recall), ""])
    header = ["class", "cases", "AUC against the rest (95%)", "recall (95%)", "precision (95%)"]
    return Table("By class", header, rows)


def confusion_table(classes: ClassFigures) -> Table:
    names = list(classes.by_class)
    rows: list[list[Cell]] = [[name, *counts] for name, counts in zip(names, classes.confusion, strict=True)]
    return Table("What each true class was called", ["true class, called", *names], rows)


def by_class(cohort: Cohort) -> Section | None:
    if not (classes := cohort.evaluation.classes):
        return None
    text = "Here a case is called by its most probable class, and not by the threshold."
    return Section(
        cohort.titled("Each class"),
        " ".join([text, *class_sentences(cohort.evaluation, "")[1:]]),
        {"classes": class_table(classes), "confusion": confusion_table(classes)},
        shown=["classes", "confusion"],
    )


def clinical_table(audio: Evaluation, clinical: Clinical) -> Table:
    models = {joined(clinical.columns): clinical.alone, "the audio": audio, "both": clinical.combined}
    rows: list[list[Cell]] = []
    for name, model in models.items():
        rates = model.metrics.counts.rates()
        auc = Figure(model.metrics.auc_estimate or model.metrics.auc)
        rows.append([name, auc, Figure(rates["sensitivity"]), Figure(rates["specificity"])])
    header = ["model on", "AUC (95%)", "sensitivity", "specificity"]
    note = "Each model has its own threshold. A shortcut that the audio carries counts here as something it adds."
    return Table("With and without the audio", header, rows, note)


def with_symptoms(cohort: Cohort) -> Section | None:
    if not (clinical := cohort.clinical):
        return None
    tables = {"clinical": clinical_table(cohort.evaluation, clinical)}
    return Section(cohort.titled("What the audio adds"), audio_adds(clinical), tables, shown=["clinical"])


def unread_columns(findings: Findings) -> list[str]:
    return [f"'{name}' is left out: {reason}" for name, reason in findings.left_out.items()]


def audit(cohort: Cohort) -> Section | None:
    if not (findings := cohort.evaluation.findings):
        return None
    drawn = {}
    rivals = audit_tables.rivals(findings)
    if findings.auc and any(check.alone is not None for check in rivals.values()):
        drawn["shortcuts"] = plots.shortcuts(rivals, findings.auc.value)
    verdict, *others = findings_of(cohort)
    return Section(
        cohort.titled("The audit"), verdict, audit_tables.tables(findings), drawn, [*others, *unread_columns(findings)]
    )


def named_for(cohort: Cohort, sections: Sequence[Section | None], *, folded: bool = False) -> list[Section]:
    """The sections that there are, with the cohort's prefix on their files."""
    return [
        replace(
            section,
            tables={cohort.prefix + name: table for name, table in section.tables.items()},
            plots={cohort.prefix + name: plot for name, plot in section.plots.items()},
            shown=[] if folded else [cohort.prefix + name for name in section.shown],
        )
        for section in sections
        if section
    ]


def figure_sections(cohort: Cohort) -> list[Section | None]:
    return [decisions(cohort), subgroups(cohort), by_class(cohort), with_symptoms(cohort)]
