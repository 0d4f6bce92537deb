"""Score new recordings with a bundle."""

import logging
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from audio_frontend.audio import Audio
from audio_frontend.cleaning import Clip
from audio_frontend.errors import UserError
from downstream.combine import Mix
from respira.bundle.format import read_bundle
from respira.bundle.scorer import Scorer
from respira.inference.audio_loader import OK, SHORTEST_SECONDS, AudioLoader, SlidingWindow
from respira.inference.batches import Output, run_network
from respira.inference.inputs import WHOLE, Request, requests_for
from respira.inference.settings import InferenceSettings

log = logging.getLogger("respira")
FUSION = "fusion"
Window = float | Literal["auto"] | None
ClipScores = Mapping[str, Sequence[Tensor]]
"""For each sound of a case, the (outputs, members) scores of each of its clips."""


@dataclass(frozen=True)
class Prediction:
    """One row of what `Model.predict` returns.

    Attributes
    ----------
    file, sound : str
        A case's fused row has its id as `file`, and the sound `fusion`.
    score : float or None
        The probability of the positive class. With several classes, 1 minus that of the reference.
    status : str
        `ok`, or the reason why `score` is None.
    warning : str or None
    start, end : float or None
        The seconds of a span or a window.
    label : str or None
        With several classes, the most probable one.
    probabilities : dict or None
        With several classes, that of each.

    Examples
    --------
    >>> (row,) = respira.load("exp/tiny").predict("gone.wav", sound="cough")
    >>> row.score, row.status
    (None, 'missing')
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


@dataclass(frozen=True)
class Plan:
    """What one call of `predict` scores."""

    requests: list[Request]
    window: SlidingWindow | None = None

    @property
    def has_spans(self) -> bool:
        return self.window is not None or any(request.span != WHOLE for request in self.requests)


class Predictor:
    """A bundle at work, behind `Model`, the command line and `validate`. Rows come as they are scored."""

    def __init__(self, path: Path, settings: InferenceSettings) -> None:
        folder, self.bundle = read_bundle(path)
        self.settings = settings
        self.device = settings.compute.device
        self.scorer = Scorer(folder, self.bundle).frozen(settings.compute)
        if self.bundle.synthetic:
            log.warning("This model was trained on synthetic audio. Its scores mean nothing.")

    def plan(
        self,
        audio: Any,
        *,
        sound: str | None = None,
        sample_rate: int | None = None,
        window: Window = None,
        hop: float | None = None,
    ) -> Plan:
        """List the recordings, and refuse any mistake in the arguments, before audio is decoded."""
        sliding = self._sliding_window(window, hop)
        requests = requests_for(
            audio,
            self.settings.reading,
            self.bundle.sounds,
            sound=sound,
            sample_rate=sample_rate,
            whole_files=sliding is not None,
        )
        span_seconds = self.bundle.span_seconds
        if span_seconds and sliding is None and any(request.span == WHOLE for request in requests):
            log.warning(
                f"This model was trained on spans of about {span_seconds:.2g} s, and is given whole recordings. "
                "Unless they are cut that short, slide a window over them: --window auto, or window='auto' in Python."
            )
        return Plan(requests, sliding)

    def rows(self, plan: Plan) -> Generator[Prediction, None, None]:
        """A row for each file, span or window. A table of people is followed by a row for each case."""
        cases: dict[str, dict[str, list[Tensor]]] = {}
        with closing(self.outputs(plan)) as outputs:
            for output in outputs:
                yield self._file_row(output)
                request = output.request
                if request.case is None or plan.window:
                    continue
                by_sound = cases.setdefault(request.case, defaultdict(list))
                if output.results:
                    by_sound[request.sound] += output.results
                if request.ends_table:
                    yield from self._case_rows(cases)
                    cases = {}

    def outputs(self, plan: Plan, describe: Callable[[Audio], Any] | None = None) -> Generator[Output, None, None]:
        """Each segment, with the (outputs, members) scores of its clips."""
        bundle, settings = self.bundle, self.settings
        loader = AudioLoader(
            bundle.clean,
            bundle.rates,
            settings.limits,
            bundle.sounds,
            plan.window,
            checks_coughs=True,
            describe=describe,
        )
        return run_network(
            plan.requests, loader, self._score_clips, device=self.device, jobs=settings.jobs, description="scoring"
        )

    def case_scores(self, clips: ClipScores) -> np.ndarray:
        """The (outputs,) scores of a case."""
        return self._combined(clips, self.bundle.combination.fusion)

    def _score_clips(self, sound: str, clips: list[Clip]) -> list[Tensor]:
        waveforms = [{rate: torch.from_numpy(x).to(self.device) for rate, x in clip.items()} for clip in clips]
        return [scores.double() for scores in self.scorer(sound, waveforms)]

    def _combined(self, clips: ClipScores, fusion: Mix) -> np.ndarray:
        means = {sound: torch.stack(list(scores)).mean(dim=0) for sound, scores in clips.items()}
        return self.scorer.combine(means, fusion).numpy()

    def _sliding_window(self, window: Window, hop: float | None) -> SlidingWindow | None:
        if window is None:
            if hop is not None:
                raise UserError("A hop needs a window. Add --window SECONDS, or --window auto.")
            return None
        if window != "auto":
            seconds = float(window)
        elif self.bundle.span_seconds is None:
            raise UserError("This model was trained on whole recordings, so it has no window of its own. Give seconds.")
        else:
            seconds = max(SHORTEST_SECONDS, round(self.bundle.span_seconds, 2))
        return SlidingWindow(seconds, max(SHORTEST_SECONDS, seconds / 2) if hop is None else hop)

    def _file_row(self, output: Output) -> Prediction:
        request, segment = output.request, output.segment
        row = Prediction(request.name, request.sound, None, segment.status, segment.warning, *segment.span)
        if segment.status != OK:
            return row
        scores = self._combined({request.sound: output.results}, self.bundle.last_step(request.sound))
        return self._answered(row, scores)

    def _case_rows(self, cases: Mapping[str, ClipScores]) -> Iterator[Prediction]:
        for case, clips in cases.items():
            if clips:
                yield self._answered(Prediction(case, FUSION, None, OK), self.case_scores(clips))
            else:
                yield Prediction(case, FUSION, None, "no usable recording")

    def _answered(self, row: Prediction, scores: np.ndarray) -> Prediction:
        """The row with the fields that follow from its (outputs,) `scores`."""
        target = self.bundle.target
        score = float(target.overall(scores[None])[0])
        if not target.classes:
            return replace(row, score=score)
        probabilities = dict(zip(target.classes, [1 - score, *scores.tolist()], strict=True))
        label = max(probabilities, key=probabilities.__getitem__)
        return replace(row, score=score, label=label, probabilities=probabilities)
