"""The target `events`: when each class of sound starts and ends, in whole recordings."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from audio_frontend.spans import MAX_OVERSHOOT_SECONDS
from downstream.targets.base import LabelArray, LabelType
from manifests.clip import Clip
from manifests.corpora.reading import Conventions, Data
from manifests.counts import Counts
from manifests.marked import Marked, marked_recordings
from manifests.recording import BACKGROUND, Label

if TYPE_CHECKING:
    from manifests.copies import Screened

log = logging.getLogger("respira")
MIN_FOLDS_WITH_CLASS = 2


@dataclass(frozen=True)
class Events(LabelType):
    """A case is a whole recording with its `marks`, and its label says only whether it has events.

    A score is given for each frame: for each of the classes in `names`, the probabilities that an event is under way,
    starts and ends. Classes may overlap, and none is a reference. `downstream.events` learns and decodes them.
    """

    kind = "events"

    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Data, conventions: Conventions) -> Self:
        if data.valid_fraction:
            raise UserError("data.valid_fraction: the thresholds of events are chosen across folds. Set data.folds.")
        if data.split_by != "subject":
            raise UserError("data.split_by: events are found in whole recordings, which stay in one fold. Remove it.")
        if data.case:
            raise UserError("data.case: for events, each recording is a case. Remove data.case.")
        return cls(data.classes)

    def for_clips(self, clips: Sequence[Clip]) -> Self:
        """Unless the settings name them, the classes are the labels of the development recordings' marks."""
        labels = {mark.label for clip in clips if clip.case.fold is not None for mark in clip.case.marks or ()}
        return self if self.names else replace(self, names=tuple(sorted(labels - {BACKGROUND})))

    @property
    def outputs(self) -> int:
        return 3 * max(len(self.names), 1)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.names or ("event",)

    @property
    def description(self) -> str:
        return "is timed events"

    def count_labels(self, counts: Counts, screened: "Screened") -> Counts:
        cases = {clip.case.id: clip.case for clip in screened.clips}.values()
        sides = Counter(case.label for case in cases)
        marks = Counter(mark.label for case in cases for mark in case.marks or () if mark.label != BACKGROUND)
        events = ", ".join(f"{count} {label}" for label, count in marks.most_common()) or "none"
        return replace(
            counts,
            positive=sides[1],
            negative=sides[0],
            classes={"with events": sides[1], "without events": sides[0]},
            labels=f"{sides[1]} with events ({events}), {sides[0]} without",
        )

    def example_labels(self) -> list[Label]:
        return [0, 1] * 4

    def example_marks(self, label: Label) -> tuple[Event, ...] | None:
        return (Event(0.1, 0.4, self.classes[0]),) if label else ()

    def can_learn(self, labels: LabelArray) -> bool:
        return any(labels)

    def check_folds(self, clips: Sequence[Clip], data: Data) -> None:
        """Each fold's model must have met each class, so a class needs people in two folds."""
        if len(sounds := sorted({clip.sound for clip in clips if clip.case.is_scored})) > 1:
            raise UserError(
                f"Events are found in one sound, and there are {len(sounds)}: {', '.join(sounds)}. "
                "Choose one with data.sounds, or pool them with data.sound=none."
            )
        for recording in marked_recordings(clips):
            check_times(recording)
        recordings = marked_recordings(clip for clip in clips if clip.case.fold is not None)
        folds, people = defaultdict(set), defaultdict(set)
        for recording in recordings:
            for event in recording.events:
                folds[event.label].add(recording.fold)
                people[event.label].add(recording.group)
        if not people:
            raise UserError(
                f"None of the {len(recordings)} usable development recordings has a marked event. Check the times, "
                "and that data.classes, data.positive and data.negative name the marks' labels."
            )
        fold_count = len({recording.fold for recording in recordings})
        for name in self.classes:
            if len(folds[name]) < MIN_FOLDS_WITH_CLASS:
                raise UserError(
                    f"'{name}' is marked for {len(people[name])} subjects in {len(folds[name])} of {fold_count} folds, "
                    "and training needs it in 2. Add recordings, cut a long one into several files, try another "
                    "data.fold_seed, or choose the classes with data.classes."
                )
            if len(people[name]) < fold_count:
                log.warning(
                    f"'{name}' has {len(people[name])} subjects for {fold_count} folds, so its figures say little."
                )

    def stored(self) -> dict[str, Any]:
        return {"target": self.kind, "names": list(self.classes)}


def check_times(recording: Marked) -> None:
    """A mark past the end is in the wrong unit, or belongs to another file."""
    for mark in recording.marks or ():
        if mark.start >= recording.seconds or mark.end > recording.seconds + MAX_OVERSHOOT_SECONDS:
            raise UserError(
                f"{recording.file} lasts {recording.seconds:.2f} s, but has a mark from {mark.start:g} to "
                f"{mark.end:g} s. Mend the mark or, if the times are not seconds, set data.time_unit."
            )
