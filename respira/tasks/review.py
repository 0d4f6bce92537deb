"""A task's part `review`: its model's answer for any audio, and how that answer compares with a label."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from audio_frontend.audio import Audio
from audio_frontend.coughs.clips import to_clips
from audio_frontend.errors import Rejected
from audio_frontend.events.event import Event
from audio_frontend.kernels.compute import Compute
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.spans import Span
from manifests.recording import Recording
from respira.bundle.format import Bundle
from respira.bundle.scorer import Scorer
from respira.experiment.dataset import Dataset
from respira.recipe.settings import Recipe
from respira.report.outcome import Outcome
from respira.report.review import Judgement, LabelField

UNLABELLED, CORRECT = "no label", "correct"
Heard = tuple[Any, Callable[[], Sequence[Rejected]]]
"""What `Reviewer.answer` needs of one recording, and the input checks, to be run where the audio is new."""


@dataclass(frozen=True)
class Answer:
    """A model's (outputs,) `scores` for a `unit` of prediction, or its `events`.

    Out of fold, `called` has the decisions that the report counted. `doubt` is the model's own measure of that.
    """

    scores: np.ndarray
    unit: str = ""
    called: Sequence[bool] = ()
    events: Sequence[Event] = ()
    doubt: float = 0.0


class Reviewer:
    """A bundle as the review needs it. These defaults serve the tasks with one answer for each case."""

    def __init__(self, bundle: Bundle, head: Any, outcome: Outcome, compute: Compute) -> None:
        self.bundle, self.head, self.outcome = bundle, head, outcome
        self.scorer = self.load(compute)

    @property
    def outputs(self) -> Sequence[str]:
        """The names of the scores."""
        return self.head.classes

    @property
    def fields(self) -> Sequence[LabelField]:
        """The labels that can be corrected."""
        return ()

    @property
    def scale(self) -> float:
        """A large change in a score."""
        return 1.0

    def load(self, compute: Compute) -> Any:
        return Scorer(self.bundle, self.head).frozen(compute)

    def hear(self, sound: str, audio: Audio, span: Span, fold: int | None, *, is_guess: bool = False) -> Heard:
        """By the models that held out `fold`. Raises `Rejected` if cleaning leaves nothing to hear."""
        clips = to_clips(audio, sound, self.bundle.clean, span)
        faults = partial(self.scorer.checks[sound], [clip[SAMPLE_RATE] for clip in clips], is_guess=is_guess)
        return [scores for clip in clips for scores in self.scorer.score_clips(sound, [clip], fold)], faults

    def answer(self, heard: Sequence[tuple[str, Any]], *, is_case: bool) -> Answer:
        """From the sound of each recording, and what `hear` gave for it. The doubt is the members' disagreement."""
        by_sound: dict[str, Any] = defaultdict(list)
        for sound, of_clips in heard:
            by_sound[sound] += of_clips
        votes = np.hstack([scores.numpy() for of_clips in by_sound.values() for scores in of_clips])
        unit = self.bundle.unit_of([sound for sound, _ in heard], is_case=is_case)
        return Answer(self.scorer.combine(by_sound, is_case=is_case).numpy(), unit, doubt=votes.std(axis=1).max())

    def out_of_fold(self, dataset: Dataset, recipe: Recipe) -> Iterable[tuple[str, Answer]]:
        """Each case's id, and the answer that the report counted."""
        raise NotImplementedError

    def judge(self, case: Recording, answer: Answer) -> Judgement:
        """`case` is the first recording of a case, which has its label."""
        raise NotImplementedError


class ReviewPart(Protocol):
    REVIEWER: type[Reviewer]
