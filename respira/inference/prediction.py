"""Score new recordings with a bundle."""

import logging
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from audio_frontend.errors import UserError
from respira.bundle.format import read_bundle
from respira.bundle.scoring import ClipScores, Scorer
from respira.inference.audio_loader import OK, SHORTEST_SECONDS, AudioLoader, Sliding
from respira.inference.batches import Output, hear
from respira.inference.inputs import WHOLE, Request, requests_for
from respira.inference.settings import Running

log = logging.getLogger("respira")
FUSION = "fusion"
Window = float | Literal["auto"] | None
Cases = dict[str, dict[str, list[ClipScores]]]
"""For each case of a table, the clips that were heard of each sound."""


@dataclass(frozen=True)
class Prediction:
    """`status` is `ok`, or the reason why `score` is None. A case's fused row has its id as `file`.

    A span or a window has `start` and `end`, in seconds. With several classes, `label` is the most probable of the
    `probabilities`, and `score` is 1 minus that of the reference.
    """

    file: str
    sound: str
    score: float | None
    status: str
    warning: str | None = None
    start: float | None = None
    end: float | None = None
    label: str | None = None
    probabilities: dict[str, float] | None = None


class Model:
    """A loaded bundle. `sounds` are those that it scores, and `threshold` gave the best unweighted accuracy.

    `classes` is empty for a yes-or-no label. `span_seconds` is the median length of the spans that it was trained on,
    or None if those were whole recordings.
    """

    def __init__(self, path: Path, settings: Running) -> None:
        folder, bundle = read_bundle(path)
        self.sounds = list(bundle.members)
        self.threshold = bundle.threshold
        self.classes = list(bundle.classes)
        self.span_seconds = bundle.span_seconds
        self._bundle = bundle
        self._settings = settings
        self._scorer = Scorer(folder, bundle, settings.compute)
        if bundle.synthetic:
            log.warning("This model was trained on synthetic audio. Its scores mean nothing.")

    def predict(
        self,
        audio: Any,
        *,
        sound: str | None = None,
        sample_rate: int | None = None,
        window: Window = None,
        hop: float | None = None,
    ) -> list[Prediction]:
        """Score a file, a folder, a table, an array or a tensor, or a list of those.

        An array is one recording, and needs its `sample_rate`. A table gives a row for each file or span, then a
        `fusion` row for each case. Without `sound`, a file's name or folder says which it is.

        With `window`, each recording gives a row for each window of that many seconds, `hop` seconds apart (default:
        half a window). `auto` is the length of the spans that the model was trained on.
        """
        sliding = self._sliding(window, hop)
        return list(self._each(self._requests(audio, sound, sample_rate, sliding), sliding))

    def _sliding(self, window: Window, hop: float | None) -> Sliding | None:
        if window is None:
            if hop is not None:
                raise UserError("A hop needs a window. Add --window SECONDS, or --window auto.")
            return None
        if window != "auto":
            seconds = float(window)
        elif self.span_seconds is None:
            raise UserError("This model was trained on whole recordings, so it has no window of its own. Give seconds.")
        else:
            seconds = max(SHORTEST_SECONDS, round(self.span_seconds, 2))
        return Sliding(seconds, max(SHORTEST_SECONDS, seconds / 2) if hop is None else hop)

    def _requests(self, audio: Any, sound: str | None, rate: int | None, sliding: Sliding | None) -> list[Request]:
        reading, slides = self._settings.reading, sliding is not None
        requests = requests_for(audio, reading, self.sounds, sound=sound, sample_rate=rate, whole_files=slides)
        if self.span_seconds and not slides and any(request.span == WHOLE for request in requests):
            log.warning(
                f"This model was trained on spans of about {self.span_seconds:.2g} s, and is given whole recordings. "
                "Unless they are cut that short, slide a window over them: --window auto, or window='auto' in Python."
            )
        return requests

    def _each(self, requests: Sequence[Request], sliding: Sliding | None) -> Generator[Prediction, None, None]:
        bundle, settings = self._bundle, self._settings
        loader = AudioLoader(
            bundle.clean, bundle.rates, settings.limits, tuple(self.sounds), sliding, checks_coughs=True
        )
        device = self._scorer.device
        stream = hear(requests, loader, self._scorer, device=device, jobs=settings.jobs, description="scoring")
        cases: Cases = {}
        with closing(stream):
            for heard in stream:
                yield self._row(heard)
                request = heard.request
                if request.case is None or sliding:
                    continue
                sounds = cases.setdefault(request.case, defaultdict(list))
                if heard.results:
                    sounds[request.sound] += heard.results
                if request.ends_table:
                    yield from self._fused(cases)
                    cases = {}

    def _row(self, heard: Output) -> Prediction:
        request, piece = heard.request, heard.piece
        row = Prediction(request.name, request.sound, None, piece.status, piece.warning, *piece.span)
        if piece.status != OK:
            return row
        last_step = self._bundle.last_step(request.sound)
        return self._scored(row, self._scorer.mixed({request.sound: heard.results}, last_step))

    def _fused(self, cases: Cases) -> Iterator[Prediction]:
        for case, sounds in cases.items():
            if sounds:
                others = self._scorer.mixed(sounds, self._bundle.combination.fusion)
                yield self._scored(Prediction(case, FUSION, None, OK), others)
            else:
                yield Prediction(case, FUSION, None, "no usable recording")

    def _scored(self, row: Prediction, others: np.ndarray) -> Prediction:
        """`others` are the probabilities of the classes other than the reference."""
        score = min(1.0, float(others.sum()))
        if not self.classes:
            return replace(row, score=score)
        probabilities = dict(zip(self.classes, [1 - score, *others.tolist()], strict=True))
        label = max(probabilities, key=probabilities.__getitem__)
        return replace(row, score=score, label=label, probabilities=probabilities)
