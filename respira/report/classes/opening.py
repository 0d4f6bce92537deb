"""The first screen: who was studied, the verdict, the counts at the threshold, and what else matters most."""

import re
from collections.abc import Iterable, Sequence

from downstream.evaluation.audit.sentences import sentences, verdict_sentence
from downstream.evaluation.evaluate import Clinical, Evaluation
from downstream.evaluation.operating_point import OperatingPoint
from downstream.evaluation.phrases import joined
from respira.report import audit_tables
from respira.report.account import MOST_SENTENCES, Opening
from respira.report.classes import plots
from respira.report.classes.cohort import Cohort, threshold_text
from respira.report.outcome import Outcome
from respira.report.section import Cell, Figure, Table, difference_of

CHALLENGES = {"sprsound": "SPRSound", "icbhi": "ICBHI"}
SENTENCE_BREAK = re.compile(r"\. +(?=[A-Z])")
FLATTERED = ("reduced", "explained", "inseparable")
"""The verdicts under which shortcuts are known to raise every figure that is not adjusted."""


def size(cohort: Cohort) -> str:
    return cohort.terms.size(cohort.evaluation.cases)


def _studied(cohort: Cohort) -> str:
    counts, outcome = cohort.evaluation.metrics.counts, cohort.terms.outcome
    sides = f"{counts.positive:,} {outcome.positive} and {counts.negative:,} {outcome.negative}"
    return f"The figures are from {size(cohort)}: {sides}{cohort.how}."


def findings_of(cohort: Cohort) -> list[str]:
    """The audit's sentences, the verdict first."""
    if findings := cohort.evaluation.findings:
        return sentences(findings, cohort.terms.unit)
    return [f"Undecided: all the {cohort.terms.unit} are of one class, and an AUC needs both."]


def two_by_two(use: OperatingPoint, outcome: Outcome, caption: str) -> Table:
    counts = use.accuracy.counts
    rows: list[list[Cell]] = [
        [f"called {outcome.positive}", counts.tp, counts.fp],
        [f"called {outcome.negative}", counts.fn, counts.tn],
    ]
    return Table(caption, ["", f"truly {outcome.positive}", f"truly {outcome.negative}"], rows)


def at_threshold(cohort: Cohort) -> str:
    """Such as "At a threshold of 0.42"."""
    evaluation = cohort.evaluation
    if evaluation.rule.threshold is not None:
        return f"At a fixed threshold of {threshold_text(evaluation.rule.threshold)}"
    if cohort.model_threshold is None:
        return "At a threshold chosen on these labels, out of fold"
    return f"At thresholds chosen out of fold (the model's is {threshold_text(cohort.model_threshold)})"


def _decisions(cohort: Cohort) -> str:
    evaluation, outcome = cohort.evaluation, cohort.terms.outcome
    counts = evaluation.metrics.counts
    parts = []
    if counts.positive:
        parts.append(f"finds {counts.tp:,} of the {counts.positive:,} that are {outcome.positive}")
    if counts.negative:
        parts.append(f"wrongly flags {counts.fp:,} of the {counts.negative:,} that are {outcome.negative}")
    caution = ""
    if evaluation.findings and evaluation.findings.verdict.word in FLATTERED:
        caution = "; these counts are not adjusted, so the shortcuts flatter them too"
    return f"At the threshold the model {' and '.join(parts)}{caution}."


def audio_adds(clinical: Clinical) -> str:
    """The question of Coppock et al. (2024): does the audio tell more than what is asked anyway?"""
    columns = joined([f"'{column}'" for column in clinical.columns], 4)
    found = clinical.audio_adds
    if found.difference is None:
        return f"There are too few cases to tell what the audio adds to {columns}."
    gain = found.difference.estimate
    effect = "adds nothing clear to"
    if gain.low > 0 or gain.high < 0:
        effect = "adds to" if gain.low > 0 else "takes away from"
    return (
        f"The audio {effect} {columns}: the plain AUC is {Figure(found.second)} without it and {Figure(found.first)} "
        f"with it, a difference of {difference_of(found.difference)}."
    )


def class_sentences(evaluation: Evaluation, where: str) -> list[str]:
    """`where` is such as " out of fold"."""
    said = []
    if classes := evaluation.classes:
        reference, *_ = classes.by_class
        said.append(
            f"Over the {len(classes.by_class)} classes{where}, the mean AUC is {Figure(classes.mean_auc)} and the mean "
            f"recall {Figure(classes.mean_recall)}; "
            f"the main verdict and the threshold are of '{reference}' against the rest."
        )
    if challenge := evaluation.challenge:
        said.append(
            f"The {CHALLENGES[challenge.name]} Score{where} is {Figure(challenge.estimate or challenge.score, 3)}, "
            f"from a sensitivity of {challenge.sensitivity:.3f} and a specificity of {challenge.specificity:.3f}."
        )
    return said


def _count(texts: Iterable[str]) -> int:
    return sum(len(SENTENCE_BREAK.split(text)) for text in texts)


def _key_figures(use: OperatingPoint) -> dict[str, Figure]:
    accuracy = use.accuracy
    at = f" at a prevalence of {accuracy.prevalence:.2g}" if use.is_prevalence_given else ""
    return {
        "sensitivity": Figure(accuracy.sensitivity),
        "specificity": Figure(accuracy.specificity),
        f"positive predictive value{at}": Figure(accuracy.ppv),
        f"negative predictive value{at}": Figure(accuracy.npv),
    }


def opening(cohort: Cohort, further: Sequence[str] = ()) -> Opening:
    """`further` sentences come before the audit's own, while there is room."""
    evaluation, findings = cohort.evaluation, cohort.evaluation.findings
    use = evaluation.use if evaluation.has_decisions else None
    verdict, *others = findings_of(cohort)
    if findings:
        verdict = verdict_sentence(findings, cohort.terms.unit)

    studied = _studied(cohort)
    said = [_decisions(cohort)] if use else []
    added = [audio_adds(cohort.clinical)] if cohort.clinical else []
    for sentence in (*added, *class_sentences(evaluation, "")[:1], *further, *others):
        if _count([studied, verdict, *said, sentence]) > MOST_SENTENCES:
            break
        said.append(sentence)

    picture = None
    if findings and findings.verdict.plain:
        picture = plots.verdict(audit_tables.fall_steps(findings), audit_tables.ADJUSTED)
    return Opening(
        context=cohort.context,
        studied=studied,
        word=findings.verdict.word if findings else "undecided",
        verdict=verdict,
        sentences=said,
        picture=picture,
        picture_caption="AUC: how often a positive scores above a negative",
        table=two_by_two(use, cohort.terms.outcome, at_threshold(cohort)) if use else None,
        figures=_key_figures(use) if use else {},
    )
