"""A task's part `report`, and what the tasks with a score for each case share of it. None of it needs PyTorch."""

import logging
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Protocol

from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.audit.sentences import sentences
from downstream.evaluation.json_form import Json, to_json
from downstream.evaluation.judging import GivenScores
from downstream.evaluation.phrases import joined
from downstream.evaluation.results import ClinicalComparison, Evaluation
from respira.report import audit_tables, plots
from respira.report.content import Opening, Report, ReportContent, capitalised
from respira.report.outcome import Cohort, Outcome, outcome_of, terms_of
from respira.report.section import Figure

log = logging.getLogger("respira")
MOST_ROWS_SHOWN = 14
"""A longer table is folded."""
FROM_PREDICT = (
    "These scores are from respira predict, and an audit cannot tell whether the model was trained on the same "
    "recordings. If it was, every figure here is too good. respira validate MODEL TABLE leaves those out"
)


class ReportPart(Protocol):
    """A task's words for its figures, and its answers to `score` and `audit`."""

    NO_GIVEN_SCORES: str
    """Why `score` and `audit` refuse this task before they read anything, or empty."""

    def describe(self, cohort: Cohort[Any]) -> ReportContent:
        """All that is said of one evaluation: of the folds, a test set, a second site or anyone's scores."""

    def score(self, given: GivenScores) -> Json:
        """The plain metrics."""

    def audit(self, given: GivenScores, settings: Audit, threshold: float | None) -> Report:
        """Raises `UserError` for an option that the task has no use for."""


def audit_sentences(cohort: Cohort[Any]) -> list[str]:
    """The verdict first."""
    if findings := cohort.evaluation.findings:
        return sentences(findings, cohort.terms.unit)
    return [f"Undecided: all the {cohort.terms.unit} have the same label, so there is nothing to tell apart."]


def gap_sentences(evaluation: Evaluation[Any]) -> list[str]:
    return [gap.sentence for gap in evaluation.audit.gaps] if evaluation.audit else []


def audited_opening(cohort: Cohort[Any], labels: str, caption: str) -> Opening:
    """The verdict, and its picture under a `caption`. `labels` ends the sentence on who was studied."""
    findings, picture = cohort.evaluation.findings, None
    if findings and findings.verdict.plain:
        picture = plots.verdict(audit_tables.fall_steps(findings), audit_tables.ADJUSTED)
    verdict, *others = audit_sentences(cohort)
    return Opening(
        context=cohort.context,
        studied=f"The figures are from {cohort.terms.size(cohort.evaluation.cases)}{labels}.",
        word=findings.verdict.word if findings else "undecided",
        verdict=verdict,
        further=others,
        picture=picture,
        picture_caption=caption,
    )


def audio_adds(clinical: ClinicalComparison[Any] | None, measure: str, figure: Callable[..., Figure]) -> list[str]:
    """The question of Coppock et al. (2024): does the audio tell more than what is asked anyway?"""
    if clinical is None:
        return []
    columns, contrast = joined([f"'{column}'" for column in clinical.columns], 4), clinical.audio_adds
    if contrast.difference is None:
        return [f"There are too few cases to tell what the audio adds to {columns}."]
    gain = contrast.difference.estimate
    effect = "adds to" if gain.low > 0 else "takes away from" if gain.high < 0 else "adds nothing clear to"
    return [
        f"The audio {effect} {columns}: the {measure} is {figure(contrast.second)} without it and "
        f"{figure(contrast.first)} with it, a gain of {figure(gain, signed=True)}."
    ]


def flat_json(evaluation: Any, outcome: Outcome, *lifted: str) -> Json:
    """What `audit` and `validate` print: of an evaluation's `final` and `audit`, the `lifted` come to the top."""
    fields = to_json(evaluation)
    nested = {key: fields.pop(key, {}) for key in ("final", "audit")}
    return (
        {name: value for key in lifted for name, value in nested[key].items()} | fields | {"outcome": asdict(outcome)}
    )


def report_audit(
    given: GivenScores, evaluation: Evaluation[Any], describe: Callable[[Cohort[Any]], ReportContent], caution: str = ""
) -> Report:
    """`caution` ends the warning for scores that are from `predict`."""
    terms = terms_of(outcome_of(given.data, given.conventions), evaluation.cases, has_person_ids=given.has_person_ids)
    content = describe(Cohort(evaluation, terms, "Audit of given scores"))
    warnings = [f"{FROM_PREDICT}{caution}."] if given.is_from_predict else []
    for warning in warnings:
        log.warning(warning)
    return Report(capitalised(content.title), f"Scores against the labels of {given.path.name}", content, warnings)
