"""A detector's answers in the review: its finds against the marks. A score is the expected seconds of a class."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from audio_frontend.audio import Audio
from audio_frontend.events.event import Event
from audio_frontend.events.matching import match_spans, spans_of
from audio_frontend.kernels.compute import Compute
from audio_frontend.spans import Span
from downstream.events.tracks import ACTIVE
from manifests.marked import of_class
from manifests.recording import BACKGROUND, Recording
from respira.bundle.frame_scorer import FrameScorer
from respira.experiment.dataset import Dataset
from respira.recipe.settings import Recipe
from respira.report.review import Judgement, ShownEvent
from respira.tasks.events.fusion import combine
from respira.tasks.review import CORRECT, UNLABELLED, Answer, Heard, Reviewer


def _counted(events: Sequence[Event]) -> str:
    return ", ".join(f"{label} ({count})" for label, count in Counter(x.label for x in events).items()) or "no event"


class EventsReviewer(Reviewer):
    @property
    def outputs(self) -> Sequence[str]:
        return [f"seconds of {name}" for name in self.head.classes]

    def load(self, compute: Compute) -> FrameScorer:
        return FrameScorer(self.bundle, self.head, compute)

    def hear(self, sound: str, audio: Audio, span: Span, fold: int | None, *, is_guess: bool = False) -> Heard:
        tracks, faults = self.scorer.tracks([audio.samples], fold)
        return self._answer(tracks, self.head.postprocessor.events(tracks, audio.seconds)), lambda: faults

    def answer(self, heard: Sequence[tuple[str, Answer]], *, is_case: bool) -> Answer:
        return heard[0][1]

    def _answer(self, tracks: np.ndarray, events: Sequence[Event]) -> Answer:
        active, hop = tracks[..., ACTIVE].astype(float), self.head.postprocessor.hop_seconds
        return Answer(active.sum(axis=0) * hop, events=events, doubt=np.minimum(active, 1 - active).sum() * hop)

    def out_of_fold(self, dataset: Dataset, recipe: Recipe) -> Iterator[tuple[str, Answer]]:
        valid = combine(dataset, recipe, dataset.folder).valid
        return zip((x.name for x in valid.recordings), map(self._answer, valid.tracks, valid.events), strict=True)

    def judge(self, case: Recording, answer: Answer) -> Judgement:
        marked, matched = [mark for mark in case.marks or () if mark.label != BACKGROUND], set()
        for name in self.head.classes:
            pair = of_class(marked, name), of_class(answer.events, name)
            for mark, find in match_spans(spans_of(pair[0]), spans_of(pair[1]), self.head.postprocessor.collars):
                matched |= {pair[0][mark], pair[1][find]}
        marks, finds = ([ShownEvent(**vars(x), is_matched=x in matched) for x in of] for of in (marked, answer.events))
        wrong = [event for event in (*marks, *finds) if not event.is_matched]
        output = int(np.argmax([len(of_class(wrong or marks, name)) for name in self.head.classes]))
        classes = sorted({event.label for event in marks + finds})
        judged = partial(Judgement, answer=_counted(finds), output=output, marks=marks, finds=finds, classes=classes)
        if case.marks is None:
            return judged(UNLABELLED, priority=answer.doubt)
        kinds = [name for name, of in (("missed", marks), ("false alarm", finds)) if not all(x.is_matched for x in of)]
        return judged(" and ".join(kinds) or CORRECT, label=_counted(marks), is_wrong=bool(wrong), priority=len(wrong))


REVIEWER = EventsReviewer
