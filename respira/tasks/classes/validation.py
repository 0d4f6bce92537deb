"""A frozen model of classes on a second site, at its own threshold."""

from dataclasses import replace
from typing import Any

from audio_frontend.errors import UserError
from downstream.evaluation import evaluate as evaluation
from downstream.evaluation.decisions import Rule
from manifests.corpora.reading import Data
from manifests.labels import label_key
from respira.bundle.format import ALONE, COMBINED
from respira.report.content import ReportContent
from respira.report.outcome import Cohort
from respira.report.validation import CONTEXT
from respira.tasks.classes.prediction import ClassesHead, Threshold
from respira.tasks.classes.report import describe
from respira.tasks.validation import Site

UNUSED = ("tolerance",)


def label_settings(head: ClassesHead, data: Data) -> dict[str, Any]:
    return {"classes": head.classes} if head.classes and not (data.positive or data.negative or data.classes) else {}


def threshold_at(head: ClassesHead, unit: str, warnings: list[str]) -> Threshold:
    """That of the site's usual unit. Where the model has none, its usual one, with a sentence added to `warnings`."""
    if threshold := head.threshold_for(unit):
        return threshold
    warnings.append(
        "No threshold was fixed for cases of these sounds and this few recordings, so predict gives them no decision. "
        "The counts are at that of the training cases."
    )
    return Threshold(head.threshold)


def evaluate(head: ClassesHead, site: Site) -> ReportContent:
    scored = site.score_cases()
    cases, threshold = scored.cases, threshold_at(head, scored.usual_unit, site.warnings)
    rule = Rule(threshold.value, aim=head.aim, note=threshold.note)
    final = evaluation.evaluate(scored.scores, cases, rule, conventions=site.conventions, audit=scored.plan)
    if scored.clinical:
        rules = {name: replace(rule, threshold=head.clinical_thresholds[name]) for name in (ALONE, COMBINED)}
        models = (evaluation.evaluate(scored.clinical[name], cases, own) for name, own in rules.items())
        final = final.with_clinical(scored.clinical_columns, *models)
    return describe(Cohort(final, scored.terms, CONTEXT))


def check(head: ClassesHead, site: Site) -> None:
    """Classes may have other names than the model's, and then go by their order."""
    theirs, ours = ([label_key(name) for name in names] for names in (site.target.classes, head.classes))
    is_reordered = any(name in ours and ours.index(name) != place for place, name in enumerate(theirs))
    if is_reordered or len(theirs) != len(ours):
        remedy = "Give the data.* settings that the model was trained with"
        remedy += f", or data.classes in the model's order: {', '.join(head.classes)}" if head.classes else ""
        problem = "are in another order" if is_reordered else "have other classes"
        raise UserError(f"The labels of {site.name} {problem} than the model's. {remedy}.")
