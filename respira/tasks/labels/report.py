"""What is said of several labels: one table of them all, and then what a yes-or-no report says of each."""

from dataclasses import asdict, replace
from typing import Any, NoReturn

from audio_frontend.errors import UserError
from downstream.evaluation.json_form import to_json
from downstream.evaluation.phrases import joined
from respira.report import plots
from respira.report.content import Opening, ReportContent, capitalised
from respira.report.outcome import Cohort, Outcome
from respira.report.section import Cell, Figure, Section, Table
from respira.tasks.classes import report as binary
from respira.tasks.labels.results import LabelFigures, MultiLabelEvaluation

NO_GIVEN_SCORES = (
    "A file of scores has one for each case, so it is judged against one label at a time. "
    "Remove data.target=labels, and name that label's column with --label."
)
WORST_FIRST = ("inverted", "explained", "inseparable", "chance", "unchecked", "undecided", "reduced", "holds")
HEADER = ("label", "verdict", "have it", "AUC (95%)", "adjusted AUC (95%)", "threshold", "sensitivity", "specificity")
MOST_LABELS_WITH_RATES = 3
MANY_VERDICTS = "Each label is judged by itself, so among many, one may pass by chance."


def outcome_of_label(name: str) -> Outcome:
    return Outcome(name, (f"{name}-negative", f"{name}-positive"))


def _row(name: str, figures: LabelFigures) -> list[Cell]:
    final, use = figures.final, figures.evaluation.use
    rates = (use.accuracy.sensitivity, use.accuracy.specificity) if use else (None, None)
    share = f"{final.positive:,} of {final.positive + final.negative:,}"
    aucs = Figure(final.auc_estimate), Figure(figures.adjusted_auc)
    return [name, figures.verdict, share, *aucs, f"{figures.threshold:.3g}", *map(Figure, rates)]


def _opening(cohort: Cohort[MultiLabelEvaluation], parts: dict[str, ReportContent]) -> Opening:
    """The banner takes the worst verdict, and the sentences begin with that label's."""
    labels = cohort.evaluation.labels.by_label
    names = sorted(labels, key=lambda name: WORST_FIRST.index(labels[name].verdict))
    by_word = {labels[name].verdict: [x for x in names if labels[x].verdict == labels[name].verdict] for name in names}
    verdict = "; ".join(f"{word}: {joined(each, 4)}" for word, each in by_word.items())
    figures = {}
    for name, each in labels.items():
        if len(labels) <= MOST_LABELS_WITH_RATES and (use := each.evaluation.use):
            figures[f"sensitivity for {name}"] = Figure(use.accuracy.sensitivity)
            figures[f"specificity for {name}"] = Figure(use.accuracy.specificity)
    is_unchecked = list(by_word) == ["unchecked"]  # for one reason, which must come first
    return Opening(
        context=cohort.context,
        studied=f"The figures are from {cohort.terms.size(cohort.evaluation.cases)}, with {len(labels)} labels.",
        word=labels[names[0]].verdict,
        verdict=parts[names[0]].opening.verdict if is_unchecked else f"{capitalised(verdict)}.",
        sentences=[] if is_unchecked else [_about(name, parts[name].opening.verdict) for name in names],
        picture=plots.verdict([(name, each.adjusted_auc) for name, each in labels.items()], ""),
        picture_caption="Adjusted AUC of each label",
        figures=figures | {"mean AUC, not adjusted": Figure(cohort.evaluation.labels.mean_auc)},
    )


def _about(name: str, sentence: str) -> str:
    return f"[{name}] {sentence}"


def _label_section(name: str, place: int, part: ReportContent) -> Section:
    opening = part.opening
    tables = {f"label-{place}-counts": opening.table} if opening.table else {}
    pictures = {f"label-{place}-verdict": opening.picture} if opening.picture else {}
    text = " ".join(opening.all_sentences)
    return Section(f"Label: {name}", text, tables, pictures, part.findings[1:], shown=[*tables, *pictures])


def describe(cohort: Cohort[MultiLabelEvaluation]) -> ReportContent:
    labels = cohort.evaluation.labels.by_label
    parts = {
        name: binary.describe(
            Cohort(figures.evaluation, replace(cohort.terms, outcome=outcome_of_label(name)), cohort.context)
        )
        for name, figures in labels.items()
    }
    table = Table(f"{cohort.context}, by label", HEADER, [_row(*each) for each in labels.items()], MANY_VERDICTS)
    opening, title = _opening(cohort, parts), joined(list(labels), 5)
    sections, appendix = (
        [Section("Labels", "Each is judged where it is known.", {"labels": table}, shown=["labels"])],
        [],
    )
    for place, (name, part) in enumerate(parts.items(), 1):
        sections.append(_label_section(name, place, part))
        named = part.named(name, f"label-{place}-")
        appendix += [replace(section, shown=()) for section in (*named.sections, *named.appendix)]
    return ReportContent(
        title=title,
        opening=opening,
        findings=[opening.verdict, *(_about(name, each) for name, part in parts.items() for each in part.findings)],
        sections=sections,
        appendix=appendix,
        methods=" ".join(_methods(parts)),
        fields=to_json(cohort.evaluation) | {"outcome": asdict(Outcome(title, tuple(labels)))},
        printed=[table],
        card={f"{key} of {name}": figure for name, part in parts.items() for key, figure in part.card.items()},
        errors=[row for part in parts.values() for row in part.errors],
    )


def _methods(parts: dict[str, ReportContent]) -> list[str]:
    """A sentence that holds for only some labels names them."""
    holds_for: dict[str, list[str]] = {}
    for name, part in parts.items():
        for sentence in part.methods.removesuffix(".").split(". "):
            holds_for.setdefault(sentence, []).append(name)
    return [text + ("." if len(names) == len(parts) else f" ({joined(names)}).") for text, names in holds_for.items()]


def _refuse(*_: Any) -> NoReturn:
    raise UserError(NO_GIVEN_SCORES)


score = audit = _refuse
