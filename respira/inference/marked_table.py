"""A frozen model's events in the marked recordings of a table, without those that it was trained on."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import Rejected, UserError
from audio_frontend.events.event import Event
from audio_frontend.settings import Limits
from downstream.targets.events import check_times
from manifests.marked import Marked
from manifests.recording import BACKGROUND, Recording
from respira.bundle.training import TrainingData
from respira.inference.events import EventDetector
from respira.inference.labelled_table import LabelledTable
from respira.inference.scored_table import SEEN_PERSON, nothing_left
from respira.inference.seen import CANNOT_TELL, Comparison, compare, unlike_training

UNMARKED = "no marks"


@dataclass(frozen=True)
class DetectedTable:
    """The `recordings` that are new to a model, with the `tracks` and `events` of each. The rest are counted."""

    recordings: list[Marked]
    tracks: list[np.ndarray]
    events: list[list[Event]]
    seen: int | None
    left_out: dict[str, int]
    warnings: list[str]


def _compared(recording: Recording, training: TrainingData | None, limits: Limits) -> Comparison | None:
    """None for a file that is unreadable, or too long to have been a training file."""
    try:
        return compare(training, read_audio(Path(recording.path), limits=limits))
    except Rejected:
        return None


def _in_classes(marks: tuple[Event, ...], classes: tuple[str, ...]) -> tuple[Event, ...]:
    """`data.positive` names its one class after the table's labels, which may not be the model's."""
    if len(classes) > 1:
        return marks
    return tuple(mark if mark.label == BACKGROUND else replace(mark, label=classes[0]) for mark in marks)


def detect_in_table(detector: EventDetector, table: LabelledTable, training: TrainingData | None) -> DetectedTable:
    left_out = Counter(each.refused or UNMARKED for each in table.recordings if each.refused or each.marks is None)
    marked = [each for each in table.recordings if not each.refused and each.marks is not None]
    comparisons = [_compared(each, training, detector.settings.limits) for each in marked]
    seen = [each for each, found in zip(marked, comparisons, strict=True) if found and found.is_seen]
    seen_subjects = {each.subject for each in seen}
    new = [each for each in marked if each.subject not in seen_subjects]
    left_out[SEEN_PERSON] = len(marked) - len(seen) - len(new)

    recordings, tracks, events = [], [], []
    with closing(detector.detect_all(Path(each.path) for each in new)) as detections:
        for each, detection in zip(new, detections, strict=True):
            if isinstance(detection, Rejected):
                left_out[detection.reason] += 1
                continue
            marks = _in_classes(each.marks or (), detector.finder.classes)
            recordings.append(Marked(each.case_id, each.name, each.subject, 0, detection.seconds, marks))
            check_times(recordings[-1])
            tracks.append(detection.tracks)
            events.append(detection.events)
    if not recordings:
        raise UserError(nothing_left(len(seen), +left_out))

    warnings = [f"The model was trained on {len(seen)} of the recordings. Their subjects are left out."] if seen else []
    channels = [found.channel for found in comparisons if found and not found.is_seen]
    if training is None:
        warnings.append(CANNOT_TELL)
    elif channels:
        warnings += unlike_training(training, dict.fromkeys(detector.bundle.sounds, channels))
    return DetectedTable(recordings, tracks, events, len(seen) if training else None, dict(+left_out), warnings)
