"""What is said of one evaluation of a number, whether of the folds, a test set, `validate` or `audit`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from downstream.evaluation.audit.as_json import as_json
from downstream.evaluation.audit.sentences import named, sentences
from downstream.evaluation.estimates import Errors, Estimated
from downstream.evaluation.intervals import Difference, Value, value_of, written_difference, written_values
from downstream.evaluation.phrases import joined
from manifests.tables import csv_text
from respira.engine.version import VERSION
from respira.report import audit_tables
from respira.report.account import Account, Opening
from respira.report.classes import plots as class_plots
from respira.report.outcome import Terms
from respira.report.plots import BLUE, GREY, INK, Plot, canvas, plot, short
from respira.report.section import Cell, Figure, Section, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

ERRORS_HEADER = ("id", "files", "label", "score", "fold", "error")
ERROR_COLUMNS = ("mean absolute error (95%)", "R² (95%)", "correlation (95%)")
MOST_POINTS = 2000


@dataclass(frozen=True)
class Cohort:
    """`context` says where the figures are from, and `baseline` what the guess to beat is.

    `clinical` has the models on the `columns`, under `alone` and `combined`.
    """

    final: Estimated
    terms: Terms
    context: str
    baseline: str = "the training median"
    columns: Sequence[str] = ()
    clinical: Mapping[str, Estimated] = field(default_factory=dict)

    def in_units(self, value: Value | Difference, *, signed: bool = False) -> Figure:
        """With digits that suit the label's spread."""
        digits = 2 - math.floor(math.log10(2 * float(self.final.cases.labels.std()) or 1))
        return Figure(value.estimate if isinstance(value, Difference) else value, min(max(digits, 0), 8), signed)

    def error_cells(self, errors: Errors) -> list[Cell]:
        return [self.in_units(errors.mae), Figure(errors.r2), Figure(errors.correlation)]


def title(terms: Terms) -> str:
    return f"estimates of {terms.outcome.name}"


def _studied(cohort: Cohort) -> str:
    cases, terms = cohort.final.cases, cohort.terms
    low, median, high = np.percentile(cases.labels, [0, 50, 100])
    return (
        f"The figures are from {terms.size(cases)}, "
        f"whose '{terms.outcome.name}' is {low:g} to {high:g}, with a median of {median:g}."
    )


def _against_baseline(cohort: Cohort) -> str:
    errors = cohort.final.errors
    judged = "too few to compare with"
    if gain := errors.gain:
        judged = "better than" if gain.estimate.low > 0 else "no better than"
    return (
        f"The estimates miss by {cohort.in_units(errors.mae)} on average, which is {judged} "
        f"guessing {cohort.baseline}: that misses by {cohort.in_units(value_of(errors.baseline_mae))}."
    )


def _agreement(cohort: Cohort) -> str:
    final = cohort.final
    low, high = (cohort.in_units(limit, signed=True) for limit in final.errors.limits)
    covered = "" if final.covered is None else f", and the model's 90% intervals hold {final.covered:.0%} of the values"
    return f"About 95% of the errors lie from {low} to {high}{covered}."


def _audio_adds(cohort: Cohort) -> list[str]:
    if not cohort.clinical:
        return []
    alone, combined = cohort.clinical["alone"], cohort.clinical["combined"]
    columns = joined([f"'{column}'" for column in cohort.columns], 4)
    if (gain := combined.gain_over(alone)) is None:
        return [f"There are too few cases to tell what the audio adds to {columns}."]
    effect = "adds nothing clear to"
    if gain.estimate.low > 0 or gain.estimate.high < 0:
        effect = "adds to" if gain.estimate.low > 0 else "takes away from"
    without, with_audio = (cohort.in_units(value_of(model.errors.mae)) for model in (alone, combined))
    return [
        f"The audio {effect} {columns}: the error is {without} without it and {with_audio} with it, "
        f"a gain of {cohort.in_units(gain, signed=True)}."
    ]


def _audit_sentences(cohort: Cohort) -> list[str]:
    if findings := cohort.final.findings:
        return sentences(findings, cohort.terms.unit)
    return [f"Undecided: all the {cohort.terms.unit} have one value."]


def findings(cohort: Cohort) -> list[str]:
    verdict, *others = _audit_sentences(cohort)
    return [verdict, _against_baseline(cohort), *_audio_adds(cohort), _agreement(cohort), *others]


def key_figures(cohort: Cohort) -> dict[str, Figure]:
    errors = cohort.final.errors
    figures = {
        "mean absolute error": cohort.in_units(errors.mae),
        f"that of {cohort.baseline}": cohort.in_units(errors.baseline_mae),
        "R²": Figure(errors.r2),
        "correlation": Figure(errors.correlation),
    }
    if errors.subject_mae is not None:
        figures["error of a person's mean estimate"] = cohort.in_units(errors.subject_mae)
    return figures


def opening(cohort: Cohort) -> Opening:
    found, picture = cohort.final.findings, None
    if found and found.verdict.plain:
        picture = class_plots.verdict(audit_tables.fall_steps(found), audit_tables.ADJUSTED)
    verdict, *others = findings(cohort)
    return Opening(
        context=cohort.context,
        studied=_studied(cohort),
        word=found.verdict.word if found else "undecided",
        verdict=verdict,
        sentences=others[:3],
        picture=picture,
        picture_caption="Concordance: how often the higher of two values has the higher estimate",
        figures=key_figures(cohort),
    )


def _scatter(x: np.ndarray, y: np.ndarray, **names: str) -> tuple["Drawing", Any]:
    figure, step = canvas(3.3), math.ceil(len(x) / MOST_POINTS)
    axes = figure.subplots()
    axes.scatter(x[::step], y[::step], s=10, color=BLUE, alpha=max(0.2, min(0.7, 100 / len(x))), lw=0)
    axes.set(**names)
    return figure, axes


@plot("On the dotted line, the estimate is right.")
def estimates(final: Estimated, name: str) -> "Drawing":
    truth = final.cases.labels
    figure, axes = _scatter(truth, final.estimates, xlabel=f"true {short(name)}", ylabel="estimate")
    axes.plot(*[[truth.min(), truth.max()]] * 2, ":", color=INK)
    return figure


@plot("Bland-Altman plot, with the mean error and its 95% limits of agreement. A slope means a pull to the middle.")
def bland_altman(final: Estimated) -> "Drawing":
    truth, errors = final.cases.labels, final.estimates - final.cases.labels
    figure, axes = _scatter(truth + errors / 2, errors, xlabel="mean of estimate and truth", ylabel="estimate − truth")
    axes.axhline(errors.mean(), color=INK, lw=1)
    for limit in final.errors.limits:
        axes.axhline(limit, color=GREY, ls="--")
    return figure


def errors_table(cohort: Cohort) -> Table:
    errors = cohort.final.errors
    rows: list[list[Cell]] = [[name, figure] for name, figure in key_figures(cohort).items()]
    signed = {f"gain over {cohort.baseline}": errors.gain, "mean error, or bias": errors.bias}
    signed |= dict(zip(("lower limit of agreement", "upper limit of agreement"), errors.limits, strict=True))
    rows += [[name, cohort.in_units(value, signed=True)] for name, value in signed.items()]
    return Table(f"Errors. {cohort.context}", ["figure", "value (95%)"], rows)


def sections(cohort: Cohort, prefix: str = "") -> list[Section]:
    """`prefix` keeps the files of a second cohort apart."""
    final, suffix = cohort.final, f". {cohort.context}" if prefix else ""
    drawn: dict[str, Plot] = {
        f"{prefix}estimates": estimates(final, cohort.terms.outcome.name),
        f"{prefix}bland-altman": bland_altman(final),
    }
    text = f"{_against_baseline(cohort)} Nothing here is adjusted for shortcuts."
    table = {f"{prefix}errors": errors_table(cohort)}
    found = [Section(f"Errors{suffix}", text, table, drawn, shown=[*table, *drawn])]

    rows: list[list[Cell]] = [
        [column, value, cases, *cohort.error_cells(errors)] for column, value, cases, errors in final.subgroups
    ]
    header = ["column", "subgroup", "cases", *ERROR_COLUMNS]
    table = {f"{prefix}subgroups": Table("Each by itself", header, rows, grouped=True)}
    found.append(Section(f"Sites and subgroups{suffix}", "One model serves all.", table, shown=[*table]))
    if clinical := cohort.clinical:
        models = {joined(cohort.columns): clinical["alone"], "the audio": final, "both": clinical["combined"]}
        rows = [[name, *cohort.error_cells(model.errors)] for name, model in models.items()]
        table = {f"{prefix}clinical": Table("With and without the audio", ["model on", *ERROR_COLUMNS], rows)}
        found.append(Section(f"What the audio adds{suffix}", _audio_adds(cohort)[0], table, shown=[*table]))
    if final.findings:
        verdict, *others = _audit_sentences(cohort)
        table = {f"{prefix}adjusted": audit_tables.fall(final.findings)}
        found.append(Section(f"The audit{suffix}", verdict, table, notes=others))
    return found


def methods(cohort: Cohort) -> str:
    said = [
        f"The mean absolute error was compared with that of guessing {cohort.baseline}, with 95% intervals from "
        f"resampling {cohort.terms.people}. Agreement was described by Bland and Altman's limits."
    ]
    if (found := cohort.final.findings) and found.verdict.adjusted_for:
        columns = named(found.verdict.adjusted_for, found, None)
        said.append(f"Harrell's concordance of the estimates was adjusted for {columns} together.")
    return " ".join([*said, f"The analysis used respira {VERSION}."])


def written_errors(found: Estimated) -> dict[str, Any]:
    """What `final` holds in results.json."""
    errors = found.errors
    names = ("mae", "baseline_mae", "r2", "correlation", "bias")
    fields: dict[str, Any] = written_values(**{name: getattr(errors, name) for name in names})
    if errors.subject_mae is not None:
        fields |= written_values(subject_mae=errors.subject_mae)
    if found.covered is not None:
        fields["covered"] = found.covered
    limits = {"gain": written_difference(errors.gain), "limits_of_agreement": list(errors.limits)}
    return fields | limits | {"cases": len(found.estimates)}


def written_clinical(cohort: Cohort) -> dict[str, Any]:
    if not cohort.clinical:
        return {}
    gain = cohort.clinical["combined"].gain_over(cohort.clinical["alone"])
    models = {name: written_errors(model) for name, model in cohort.clinical.items()}
    return {"clinical": {"columns": list(cohort.columns), **models, "audio_adds": written_difference(gain)}}


def written_audit(final: Estimated) -> dict[str, Any]:
    """The fields that name an AUC hold the concordance."""
    return as_json(final.findings) if final.findings else {"verdict": "undecided"}


def errors_csv(evaluations: Mapping[str | None, Estimated], files: Mapping[str, Sequence[str]]) -> str:
    """Every case, the worst first. An evaluation's key stands in the column `fold`, and None leaves each its own."""
    rows = []
    for part, found in evaluations.items():
        cases = found.cases
        for name, label, estimate, fold in zip(cases.names, cases.labels, found.estimates, cases.folds, strict=True):
            described = name, "; ".join(files.get(name, ())), f"{label:g}", f"{estimate:.6g}"
            rows.append((-abs(estimate - label), (*described, fold if part is None else part)))
    ordered = sorted(rows, key=lambda row: row[0])
    return csv_text([ERRORS_HEADER, *((*cells, f"{-error:.6g}") for error, cells in ordered)])


def account(cohort: Cohort) -> Account:
    """Of estimates that were made elsewhere: by a frozen model, or by anyone's system."""
    fields = {"target": "number", **written_audit(cohort.final), **written_errors(cohort.final)}
    return Account(
        opening=opening(cohort),
        findings=findings(cohort),
        sections=sections(cohort),
        methods=methods(cohort),
        fields=fields | written_clinical(cohort),
        printed=[errors_table(cohort)],
        title=title(cohort.terms),
    )
