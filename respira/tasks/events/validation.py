"""A frozen model of events on a second site's marks."""

from dataclasses import replace
from typing import Any

from audio_frontend.errors import UserError
from downstream.evaluation.events import evaluate_events
from downstream.targets.events import check_times
from manifests.corpora.reading import Data
from manifests.marked import Marked
from manifests.recording import BACKGROUND
from respira.bundle.frame_scorer import FrameHead
from respira.report.content import ReportContent
from respira.report.outcome import Cohort, Outcome, Terms
from respira.report.validation import CONTEXT
from respira.tasks.events.report import describe
from respira.tasks.validation import Site

UNUSED = ("match", "prevalence", "tolerance", "subgroups", "ignore", "symptoms", "errors", "sound")


def label_settings(head: FrameHead, data: Data) -> dict[str, Any]:
    return {} if data.positive or data.classes else {"classes": head.classes}


def check(head: FrameHead, site: Site) -> None:
    if len(head.classes) > 1 and set(site.target.classes) != set(head.classes):
        raise UserError(f"The model's events are {', '.join(head.classes)}. Mark those in {site.name}, by those names.")


def evaluate(head: FrameHead, site: Site) -> ReportContent:
    detected = site.detect_events()
    recordings = [_in_classes(recording, head.classes) for recording in detected.recordings]
    for recording in recordings:
        check_times(recording)
    evaluation = evaluate_events(recordings, detected.events, detected.tracks, head.postprocessor)
    terms = Terms(Outcome(), "recordings", has_person_ids=all(each.is_person for each in site.recordings))
    return describe(Cohort(evaluation, terms, CONTEXT))


def _in_classes(recording: Marked, classes: tuple[str, ...]) -> Marked:
    """`data.positive` names its one class after the table's labels, which may not be the model's."""
    if len(classes) > 1:
        return recording
    marks = (mark if mark.label == BACKGROUND else replace(mark, label=classes[0]) for mark in recording.marks or ())
    return replace(recording, marks=tuple(marks))
