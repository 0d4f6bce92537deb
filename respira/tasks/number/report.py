"""What is said of the estimates of a number."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from audio_frontend.errors import UserError
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.audit.sentences import named
from downstream.evaluation.estimates import RegressionEvaluation, RegressionMetrics, evaluate_estimates
from downstream.evaluation.intervals import Estimate
from downstream.evaluation.json_form import Json, to_json
from downstream.evaluation.judging import GivenScores
from downstream.evaluation.phrases import joined
from downstream.evaluation.results import AuditPlan
from respira.report import audit_tables
from respira.report.content import Report, ReportContent
from respira.report.outcome import Cohort, Outcome
from respira.report.plots import BLUE, GREY, INK, canvas, plot, short
from respira.report.section import Cell, Figure, Section, Table
from respira.tasks.report import audio_adds, audit_sentences, audited_opening, flat_json, gap_sentences, report_audit

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

NO_GIVEN_SCORES = ""
ERROR_COLUMNS = ("mean absolute error (95%)", "R² (95%)", "correlation (95%)")
CONCORDANCE = "Concordance: how often the higher of two values has the higher estimate"
MOST_POINTS = 2000


def in_units(evaluation: RegressionEvaluation, value: Estimate | float | None, *, signed: bool = False) -> Figure:
    """With digits that suit the label's spread."""
    digits = 2 - math.floor(math.log10(2 * float(evaluation.cases.labels.std()) or 1))
    return Figure(value, min(max(digits, 0), 8), signed)


def error_cells(evaluation: RegressionEvaluation, metrics: RegressionMetrics) -> list[Cell]:
    return [in_units(evaluation, metrics.mae), Figure(metrics.r2), Figure(metrics.correlation)]


def _against_baseline(evaluation: RegressionEvaluation) -> str:
    final, judged = evaluation.final, "too few to compare with"
    missed = in_units(evaluation, final.baseline_mae.value if final.baseline_mae else None)
    if final.gain:
        judged = "better than" if final.gain.estimate.low > 0 else "no better than"
    return (
        f"The estimates miss by {in_units(evaluation, final.mae)} on average, which is {judged} guessing "
        f"{evaluation.baseline}: that misses by {missed}."
    )


def _against_other(evaluation: RegressionEvaluation) -> list[str]:
    if not (contrast := evaluation.gain_over_other):
        return []
    ours, theirs = (in_units(evaluation, error) for error in (contrast.first, contrast.second))
    gain = in_units(evaluation, contrast.difference.estimate if contrast.difference else None, signed=True)
    return [f"These estimates miss by {ours} and the others by {theirs}, a gain of {gain} before any adjustment."]


def _agreement(evaluation: RegressionEvaluation) -> str:
    final = evaluation.final
    low, high = (in_units(evaluation, limit, signed=True) for limit in final.limits_of_agreement)
    covered = "" if final.covered is None else f", and the model's 90% intervals hold {final.covered:.0%} of the values"
    return f"About 95% of the errors lie from {low} to {high}{covered}."


def _key_figures(evaluation: RegressionEvaluation) -> dict[str, Figure]:
    final = evaluation.final
    figures = {
        "mean absolute error": in_units(evaluation, final.mae),
        f"that of {evaluation.baseline}": in_units(evaluation, final.baseline_mae),
        "R²": Figure(final.r2),
        "correlation": Figure(final.correlation),
        f"share within ±{final.tolerance:g}": Figure(final.within_tolerance),
    }
    if final.subject_mae and evaluation.is_trait:
        figures["error of a person's mean estimate"] = in_units(evaluation, final.subject_mae)
    return figures


def _scatter(x: np.ndarray, y: np.ndarray, **names: str) -> tuple["Drawing", Any]:
    figure, step = canvas(3.3), math.ceil(len(x) / MOST_POINTS)
    axes = figure.subplots()
    axes.scatter(x[::step], y[::step], s=10, color=BLUE, alpha=max(0.2, min(0.7, 100 / len(x))), lw=0)
    axes.set(**names)
    return figure, axes


@plot("On the dotted line, the estimate is right.")
def estimates(evaluation: RegressionEvaluation, name: str) -> "Drawing":
    truth = evaluation.cases.labels
    figure, axes = _scatter(truth, evaluation.scores, xlabel=f"true {short(name)}", ylabel="estimate")
    axes.plot(*[[truth.min(), truth.max()]] * 2, ":", color=INK)
    return figure


@plot("Bland-Altman plot, with the mean error and its 95% limits of agreement. A slope means a pull to the middle.")
def bland_altman(evaluation: RegressionEvaluation) -> "Drawing":
    truth, errors = evaluation.cases.labels, evaluation.scores - evaluation.cases.labels
    figure, axes = _scatter(truth + errors / 2, errors, xlabel="mean of estimate and truth", ylabel="estimate − truth")
    axes.axhline(errors.mean(), color=INK, lw=1)
    for limit in evaluation.final.limits_of_agreement:
        axes.axhline(limit, color=GREY, ls="--")
    return figure


def _errors_table(evaluation: RegressionEvaluation) -> Table:
    final = evaluation.final
    signed = {
        f"gain over {evaluation.baseline}": final.gain.estimate if final.gain else None,
        "mean error, or bias": final.bias,
        "lower limit of agreement": Estimate(final.limits_of_agreement[0]),
        "upper limit of agreement": Estimate(final.limits_of_agreement[1]),
    }
    figures = _key_figures(evaluation) | {name: in_units(evaluation, x, signed=True) for name, x in signed.items()}
    return Table("Errors", ["figure", "value (95%)"], list(figures.items()))


def _sections(evaluation: RegressionEvaluation, name: str, added: list[str]) -> list[Section]:
    """`added` says what the audio adds to a clinical model."""
    drawn = {"estimates": estimates(evaluation, name), "bland-altman": bland_altman(evaluation)}
    text = f"{_against_baseline(evaluation)} Nothing here is adjusted for shortcuts."
    sections = [Section("Errors", text, {"errors": _errors_table(evaluation)}, drawn, shown=["errors", *drawn])]

    rows = [[column, value, own.cases, *error_cells(evaluation, own)] for column, value, own in evaluation.subgroups]
    table = Table("Each by itself", ["column", "subgroup", "cases", *ERROR_COLUMNS], rows, grouped=True)
    text = " ".join([*gap_sentences(evaluation), "One model serves all."])
    sections.append(Section("Sites and subgroups", text, {"subgroups": table}, shown=["subgroups"]))
    if clinical := evaluation.clinical:
        models = {joined(clinical.columns): clinical.alone, "the audio": evaluation.final, "both": clinical.combined}
        rows = [[name, *error_cells(evaluation, metrics)] for name, metrics in models.items()]
        table = Table("With and without the audio", ["model on", *ERROR_COLUMNS], rows)
        sections.append(Section("What the audio adds", added[0], {"clinical": table}, shown=["clinical"]))
    return sections


def _methods(evaluation: RegressionEvaluation, people: str) -> str:
    said = (
        f"The mean absolute error was compared with that of guessing {evaluation.baseline}, with 95% intervals from "
        f"resampling {people}. Agreement was described by Bland and Altman's limits, allowing for repeated measures, "
        f"and by the share of estimates within {evaluation.final.tolerance:g} of the true value."
    )
    if (findings := evaluation.findings) and findings.verdict.adjusted_for:
        columns = named(findings.verdict.adjusted_for, findings, None)
        said += f" Harrell's concordance of the estimates was adjusted for {columns} together."
    return said


def describe(cohort: Cohort[RegressionEvaluation]) -> ReportContent:
    evaluation, cases, name = cohort.evaluation, cohort.evaluation.cases, cohort.terms.outcome.name
    low, median, high = np.percentile(cases.labels, [0, 50, 100])
    opening = audited_opening(cohort, f", whose '{name}' is {low:g} to {high:g} (median {median:g})", CONCORDANCE)
    added, gaps = audio_adds(evaluation.clinical, "error", partial(in_units, evaluation)), gap_sentences(evaluation)
    said = [_against_baseline(evaluation), *_against_other(evaluation), *gaps[:1], *added, _agreement(evaluation)]
    verdict, *others = audit_sentences(cohort)
    findings = evaluation.findings
    rows = zip(cases.names, cases.labels, evaluation.scores, cases.folds, strict=True)
    return ReportContent(
        title=f"estimates of {name}",
        opening=replace(opening, sentences=said, figures=_key_figures(evaluation)),
        findings=[verdict, *said, *gaps[1:], *others],
        sections=_sections(evaluation, name, added),
        appendix=[Section("The audit", verdict, {"adjusted": audit_tables.fall(findings)}, notes=others)]
        if findings
        else [],
        methods=_methods(evaluation, cohort.terms.people),
        fields={"target": "number"} | flat_json(evaluation, Outcome(name, ()), "audit", "final"),
        printed=[_errors_table(evaluation)],
        card=_key_figures(evaluation),
        errors=[
            {"id": case, "label": f"{label:g}", "score": f"{x:.6g}", "fold": fold, "error": f"{abs(x - label):.6g}"}
            for case, label, x, fold in rows
        ],
    )


def _evaluate(given: GivenScores, plan: AuditPlan | None = None) -> RegressionEvaluation:
    """The training median is not known, so the guess to beat is these labels' own."""
    median = float(np.median(given.cases.labels))
    evaluation = evaluate_estimates(given.scores, given.cases, median, conventions=given.conventions, plan=plan)
    return replace(evaluation, baseline="these labels' median")


def score(given: GivenScores) -> Json:
    return to_json(_evaluate(given).final)


def audit(given: GivenScores, settings: Audit, threshold: float | None) -> Report:
    if settings.match or (settings.prevalence, threshold) != (None, None):
        raise UserError("--match, --prevalence and --threshold are for classes. Leave them out.")
    plan = given.plan(settings)
    return report_audit(given, _evaluate(given, plan), describe)
