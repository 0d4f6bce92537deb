"""A frozen model of several labels on a second site, at each label's own threshold."""

from typing import Any

from audio_frontend.errors import UserError
from downstream.evaluation import evaluate as evaluation
from downstream.evaluation.decisions import Rule
from downstream.targets.labels import cases_for, names_in
from manifests.corpora.reading import Data
from respira.report.content import ReportContent
from respira.report.outcome import Cohort
from respira.report.validation import CONTEXT
from respira.tasks.classes.validation import threshold_at
from respira.tasks.labels.dataset import for_one_label
from respira.tasks.labels.prediction import LabelsHead
from respira.tasks.labels.report import describe
from respira.tasks.labels.results import LabelFigures, MultiLabelEvaluation
from respira.tasks.validation import Site

UNUSED = ("tolerance",)


def label_settings(head: LabelsHead, data: Data) -> dict[str, Any]:
    return {}


def check(head: LabelsHead, site: Site) -> None:
    given = names_in(recording.label for recording in site.recordings)
    if set(given).isdisjoint(head.classes):
        raise UserError(
            f"{site.name} has the labels {', '.join(given)}, and the model {', '.join(head.classes)}. "
            "Give them the model's names."
        )
    if unknown := [name for name in given if name not in head.classes]:
        site.warnings.append(f"The model has no label {', '.join(unknown)}, so that is not judged.")


def evaluate(head: LabelsHead, site: Site) -> ReportContent:
    scored, by_label, conventions = site.score_cases(), {}, for_one_label(site.conventions)
    for place, (name, own) in enumerate(head.by_label.items()):
        cases = cases_for(name, scored.cases)
        if not cases.is_labelled.any():
            site.warnings.append(f"No scored case says whether it has {name}, so that is not judged.")
            continue
        threshold = threshold_at(own, scored.usual_unit, site.warnings)
        rule = Rule(threshold.value, aim=own.aim, note=threshold.note)
        figures = evaluation.evaluate(scored.scores[:, place], cases, rule, conventions=conventions, audit=scored.plan)
        by_label[name] = LabelFigures.of(figures, threshold.value)
    if not by_label:
        raise UserError(f"No scored case of {site.name} has any of the model's labels. respira predict says why.")
    site.warnings[:] = dict.fromkeys(site.warnings)
    return describe(Cohort(MultiLabelEvaluation.of(scored.cases, by_label), scored.terms, CONTEXT))
