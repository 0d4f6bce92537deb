"""The sections of a classifier's report: who was studied, the threshold, subgroups, classes and the audit."""

from dataclasses import replace
from datetime import date

import numpy as np

from downstream.evaluation.confusion import MulticlassMetrics
from downstream.evaluation.discrimination import PointMetrics, point_metrics
from downstream.evaluation.evaluate import ClassificationEvaluation
from downstream.evaluation.operating_point import OperatingPoint
from downstream.evaluation.participants import Characteristic, characteristics
from downstream.evaluation.phrases import joined
from respira.report import audit_tables
from respira.report.outcome import Cohort, Outcome
from respira.report.section import Cell, Composite, Figure, Section, Table, count_of
from respira.tasks.classes.report import plots
from respira.tasks.report import MOST_ROWS_SHOWN, audio_adds, audit_sentences, gap_sentences

ClassCohort = Cohort[ClassificationEvaluation]
CHALLENGES = {"sprsound": "SPRSound", "icbhi": "ICBHI"}
MOST_CURVES = 7
LEADING_COLUMNS = ("age", "sex", "gender")


def threshold_text(threshold: float) -> str:
    """Three digits, or more where it would read as 1 or with an exponent."""
    text = f"{threshold:.3g}"
    return f"{threshold:.7g}" if text == "1" or "e+" in text else text


def at_threshold(evaluation: ClassificationEvaluation) -> str:
    rule = evaluation.rule
    if rule.threshold is not None:
        return f"At a fixed threshold of {threshold_text(rule.threshold)}"
    if rule.model_threshold is None:
        return "At a threshold chosen on these labels, out of fold"
    return f"At thresholds chosen out of fold (the model's is {threshold_text(rule.model_threshold)})"


def class_sentences(evaluation: ClassificationEvaluation, outcome: Outcome, where: str = "") -> list[str]:
    """`where` is such as " out of fold"."""
    said = []
    if classes := evaluation.classes:
        said.append(
            f"Over the {len(classes.by_class)} classes{where}, the mean AUC is {Figure(classes.mean_auc)} and the mean "
            f"recall {Figure(classes.mean_recall)}; "
            f"the main verdict and the threshold are of '{outcome.negative}' against the rest."
        )
    if challenge := evaluation.challenge:
        said.append(
            f"The {CHALLENGES[challenge.name]} Score{where} is {Figure(challenge.score, 3)}, "
            f"from a sensitivity of {challenge.sensitivity:.3f} and a specificity of {challenge.specificity:.3f}."
        )
    return said


def renamed(evaluation: ClassificationEvaluation, outcome: Outcome) -> ClassificationEvaluation:
    """With the readers' names for the classes in its audit. The JSON keeps those of the data."""
    if not (evaluation.classes and evaluation.audit and (findings := evaluation.findings)):
        return evaluation
    names = dict(zip(evaluation.classes.by_class, outcome.classes, strict=True))
    by_class = {names[name]: verdict for name, verdict in findings.by_class.items()}
    separations = [replace(each, first=names[each.first], second=names[each.second]) for each in findings.separations]
    findings = replace(findings, by_class=by_class, separations=separations)
    return replace(evaluation, audit=replace(evaluation.audit, findings=findings))


def gain_sentences(evaluation: ClassificationEvaluation) -> list[str]:
    return audio_adds(evaluation.clinical, "plain AUC", lambda x, signed=False: Figure(x, 3 if signed else 2, signed))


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


def participants(cohort: ClassCohort) -> Section:
    evaluation, terms = cohort.evaluation, cohort.terms
    names = terms.outcome.classes
    covariates = evaluation.audit.covariates if evaluation.audit else {}
    summary = characteristics(covariates, evaluation.cases, len(names), by_person=terms.has_person_ids)
    rows: list[list[Cell]] = [["", terms.people, *summary.sizes]]
    for name in sorted(summary.columns, key=lambda name: name not in LEADING_COLUMNS):
        rows += _characteristic_rows(name, summary.columns[name])
    note = ""
    if terms.has_person_ids and terms.unit != "people":
        note = "A person counts once in each class that they have a case of, except in rows that count by case."
    table = Table("Characteristics by class", ["column", "characteristic", *names], rows, note, grouped=True)
    return Section(
        "Who was studied",
        f"{terms.size(evaluation.cases)}. Where the classes differ in a column, a model can learn that in place of "
        "the outcome.",
        {"characteristics": table},
        shown=["characteristics"] if len(rows) <= MOST_ROWS_SHOWN else [],
    )


def accuracy_table(evaluation: ClassificationEvaluation, use: OperatingPoint) -> Table:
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
    return Table(at_threshold(evaluation), ["figure", "value (95%)"], rows, f"The prevalence is {whose}.")


def calibration_table(use: OperatingPoint) -> Table:
    rows: list[list[Cell]] = []
    if fit := use.calibration:
        rows = [
            ["slope (ideal 1)", Figure(fit.slope)],
            ["intercept (ideal 0)", Figure(fit.intercept)],
            ["Brier score", Figure(fit.brier, 3)],
            ["expected calibration error", Figure(fit.expected_error, 3)],
        ]
    note = "A slope under 1 means that the scores are too sure, and an intercept under 0 that they are too high."
    return Table("Calibration", ["figure", "value (95%)"], rows, note)


def _threshold_origin(evaluation: ClassificationEvaluation, use: OperatingPoint) -> str:
    rule = evaluation.rule
    aim = f" for {rule.aim}" if rule.aim else ""
    threshold = threshold_text(use.threshold if rule.model_threshold is None else rule.model_threshold)
    if rule.is_fixed:
        origin = f"fixed beforehand{aim}, without these labels" if aim else "given, and not chosen here"
        return f"The threshold of {threshold} was {origin}. {rule.note}".strip()
    note = rule.note
    if rule.model_threshold is None:
        note = "For the figures at a model's own threshold, give --threshold, or use respira validate."
    return (
        f"Each fold is decided by a threshold that was chosen on the other folds{aim}. "
        f"All the folds together give {threshold}. {note}"
    ).strip()


def _by_source(evaluation: ClassificationEvaluation) -> dict[str, PointMetrics]:
    """The largest sources, if there are several."""
    scores, called, cases = evaluation.scores, evaluation.called, evaluation.cases.against_reference()
    names, counts = np.unique(cases.sources, return_counts=True)
    largest = names[np.argsort(-counts, kind="stable")[: MOST_CURVES if len(names) > 1 else 0]]
    rows = {f"'{name}'" if name else "(missing)": cases.sources == name for name in largest}
    return {name: point_metrics(scores[own], called[own], cases.labels[own]) for name, own in rows.items()}


def decisions(evaluation: ClassificationEvaluation) -> list[Section]:
    if not (use := evaluation.use):
        return []
    counts, drawn = use.accuracy.counts, {}
    if counts.has_both_classes:
        drawn["roc"] = plots.roc_curves(_by_source(evaluation) | {"all": evaluation.final}, strong="all", point=counts)
    if use.calibration:
        drawn["calibration"] = plots.calibration(use.calibration)
    if use.decision_curve:
        drawn["decision-curve"] = plots.decision_curve(use.decision_curve, use.accuracy.prevalence)
    header = ["true positives", "false positives", "false negatives", "true negatives"]
    tables = {
        "use": accuracy_table(evaluation, use),
        "counts": Table("Counts", header, [[counts.tp, counts.fp, counts.fn, counts.tn]]),
        "calibration-line": calibration_table(use),
    }
    text = f"{_threshold_origin(evaluation, use)} Nothing here is adjusted for shortcuts."
    return [Section("Accuracy at the threshold", text, tables, drawn, shown=["use", "calibration-line", *drawn])]


def subgroup_table(evaluation: ClassificationEvaluation) -> Table:
    rows: list[list[Cell]] = []
    for column, groups in (evaluation.audit.subgroups if evaluation.audit else {}).items():
        for name, group in groups.items():
            rates = [group.accuracy.sensitivity, group.accuracy.specificity] if evaluation.use else [None] * 2
            rows.append([column, name, group.positive, group.negative, *map(Figure, (group.auc, *rates))])
    header = ["column", "subgroup", "positive", "negative", "AUC (95%)", "sensitivity (95%)", "specificity (95%)"]
    return Table("Sites and subgroups", header, rows, grouped=True)


def subgroups(evaluation: ClassificationEvaluation) -> Section:
    table = replace(subgroup_table(evaluation), caption="Each by itself")
    text = "The same threshold serves all. Rates that differ between sites may differ again at the next one."
    shown = ["subgroups"] if len(table.rows) <= MOST_ROWS_SHOWN else []
    return Section(
        "Sites and subgroups", " ".join([*gap_sentences(evaluation), text]), {"subgroups": table}, shown=shown
    )


def class_tables(classes: MulticlassMetrics, outcome: Outcome) -> dict[str, Table]:
    names = outcome.classes
    rows: list[list[Cell]] = [
        [name, own.cases, Figure(own.auc, 3), Figure(own.recall), Figure(own.precision)]
        for name, own in zip(names, classes.by_class.values(), strict=True)
    ]
    rows.append(["(mean)", "", Figure(classes.mean_auc, 3), Figure(classes.mean_recall), ""])
    header = ["class", "cases", "AUC against the rest (95%)", "recall (95%)", "precision (95%)"]
    called: list[list[Cell]] = [[name, *counts] for name, counts in zip(names, classes.confusion, strict=True)]
    return {
        "classes": Table("By class", header, rows),
        "confusion": Table("What each true class was called", ["true class, called", *names], called),
    }


def by_class(evaluation: ClassificationEvaluation, outcome: Outcome) -> list[Section]:
    if not evaluation.classes:
        return []
    text = "Here a case is called by its most probable class, and not by the threshold."
    tables = class_tables(evaluation.classes, outcome)
    return [Section("Each class", " ".join([text, *class_sentences(evaluation, outcome)[1:]]), tables, shown=[*tables])]


def with_symptoms(evaluation: ClassificationEvaluation) -> list[Section]:
    if not (clinical := evaluation.clinical):
        return []
    audio = replace(evaluation.final, counts=evaluation.use.accuracy.counts) if evaluation.use else evaluation.final
    rows: list[list[Cell]] = []
    for name, model in {
        joined(clinical.columns): clinical.alone,
        "the audio": audio,
        "both": clinical.combined,
    }.items():
        rates = model.counts.rates()
        rows.append([name, *map(Figure, (model.auc_estimate, rates["sensitivity"], rates["specificity"]))])
    note = "Each model has its own threshold. A shortcut that the audio carries counts here as something it adds."
    table = Table("With and without the audio", ["model on", "AUC (95%)", "sensitivity", "specificity"], rows, note)
    return [Section("What the audio adds", gain_sentences(evaluation)[0], {"clinical": table}, shown=["clinical"])]


def unread_columns(evaluation: ClassificationEvaluation) -> list[str]:
    left_out = evaluation.findings.left_out if evaluation.findings else {}
    return [f"'{name}' is left out: {reason}" for name, reason in left_out.items()]


def audit(cohort: ClassCohort) -> list[Section]:
    if not (findings := cohort.evaluation.findings):
        return []
    drawn, rivals = {}, audit_tables.rivals(findings)
    if findings.auc and any(check.alone is not None for check in rivals.values()):
        drawn["shortcuts"] = plots.shortcuts(rivals, findings.auc.value)
    verdict, *others = audit_sentences(cohort)
    notes = [*others, *unread_columns(cohort.evaluation)]
    return [Section("The audit", verdict, audit_tables.tables(findings), drawn, notes)]
