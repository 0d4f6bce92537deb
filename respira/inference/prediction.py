"""Score new recordings with a bundle."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from audio_frontend.audio import Audio
from audio_frontend.cleaning import ClipSamples
from audio_frontend.errors import UserError
from downstream.combine import Mix
from respira.bundle.format import COMBINED, read_bundle
from respira.bundle.scorer import Scorer
from respira.bundle.training import read_training
from respira.inference.audio_loader import OK, SHORTEST_SECONDS, AudioLoader, SlidingWindow
from respira.inference.batches import Output, run_network
from respira.inference.clinical import can_apply, column_warnings, read_clinical
from respira.inference.inputs import WHOLE, Request, requests_for
from respira.inference.settings import InferenceSettings

log = logging.getLogger("respira")
FUSION = "fusion"
Window = float | Literal["auto"] | None
POSITIVE, NEGATIVE = "positive", "negative"


@dataclass(frozen=True)
class Prediction:
    """One row of what `Model.predict` returns.

    Attributes
    ----------
    file, sound : str
        A case's fused row has its id as `file`, and the sound `fusion`.
    score : float or None
        The probability of the positive class. With several classes, 1 minus that of the reference.
        For a number, the estimate.
    status : str
        `ok`, or the reason why `score` is None.
    warning : str or None
    start, end : float or None
        The seconds of a span or a window.
    label : str or None
        With several classes, the most probable one.
    probabilities : dict or None
        With several classes, that of each.
    decision : str or None
        For a model that was trained with `decision.*`: `positive` if `score` is at least its threshold, or `negative`.
    combined : float or None
        For a model with clinical columns, and a row of a table: the score of those columns and the audio together.
    low, high : float or None
        For a number, the 90% interval of `score`, on people like those of the training data.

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
    decision: str | None = None
    combined: float | None = None
    low: float | None = None
    high: float | None = None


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
        self.folder, self.bundle = read_bundle(path)
        self.settings = settings
        self.device = settings.compute.device
        self.scorer = Scorer(self.folder, self.bundle).frozen(settings.compute)
        self.clinical = read_clinical(self.folder, self.bundle)
        self._training = read_training(self.folder)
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
        if self.bundle.decision.is_set:
            log.info(self.bundle.note_for_one_sound)
        if self.bundle.spread and self.bundle.spread.is_of_averages:
            log.warning(
                "This model's intervals are those of a case with several recordings. For one file they are too narrow."
            )
        if self.clinical:
            for warning in column_warnings(self.clinical[COMBINED], [request.covariates for request in requests]):
                log.warning(warning)
        return self.plan_of(requests, sliding)

    def plan_of(self, requests: list[Request], sliding: SlidingWindow | None = None) -> Plan:
        span_seconds = self.bundle.span_seconds
        if span_seconds and sliding is None and any(request.span == WHOLE for request in requests):
            log.warning(
                f"This model was trained on spans of about {span_seconds:.2g} s, and is given whole recordings. "
                "Unless they are cut that short, slide a window over them: --window auto, or window='auto' in Python."
            )
        return Plan(requests, sliding)

    def rows(self, plan: Plan) -> Generator[Prediction, None, None]:
        """A row for each file, span or window. A table of people is followed by a row for each case."""
        covariates = [request.covariates for request in plan.requests]
        combines = bool(self.clinical) and can_apply(self.clinical[COMBINED], covariates)
        cases: dict[str, list[Output]] = defaultdict(list)
        digests = set()
        with closing(self.outputs(plan, attrgetter("digest"))) as outputs:
            for output in outputs:
                request, segment = output.request, output.segment
                digests.add(segment.description)
                row = Prediction(request.name, request.sound, None, segment.status, segment.warning, *segment.span)
                if segment.status == OK:
                    cells = request.covariates if combines else None
                    row = self._answered(row, self._file_scores(output), [request.sound], cells)
                yield row
                if request.case is None or plan.window:
                    continue
                cases[request.case].append(output)
                if request.ends_table:
                    yield from (self._case_row(case, of_case, combines) for case, of_case in cases.items())
                    cases.clear()
        self._warn_of_training_files(digests - {None})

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

    def case_scores(self, outputs: Sequence[Output]) -> np.ndarray:
        """The (outputs,) scores of a case, as `rows` gives them. In a table without people, a file is a case."""
        if len(outputs) == 1 and outputs[0].request.case is None:
            return self._file_scores(outputs[0])
        return self._mixed(outputs, self.bundle.combination.fusion)

    def _score_clips(self, sound: str, clips: list[ClipSamples]) -> list[Tensor]:
        waveforms = [{rate: torch.from_numpy(x).to(self.device) for rate, x in clip.items()} for clip in clips]
        return [scores.double() for scores in self.scorer(sound, waveforms)]

    def _file_scores(self, output: Output) -> np.ndarray:
        return self._mixed([output], self.bundle.last_step(output.request.sound))

    def _mixed(self, outputs: Sequence[Output], fusion: Mix) -> np.ndarray:
        by_sound: dict[str, list[Tensor]] = defaultdict(list)
        for output in outputs:
            by_sound[output.request.sound] += output.results
        means = {sound: torch.stack(clips).mean(dim=0) for sound, clips in by_sound.items()}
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

    def _case_row(self, case: str, outputs: Sequence[Output], combines: bool) -> Prediction:
        usable = [output for output in outputs if output.segment.status == OK]
        if not usable:
            return Prediction(case, FUSION, None, "no usable recording")
        covariates = usable[0].request.covariates if combines else None
        sounds = [output.request.sound for output in usable]
        return self._answered(Prediction(case, FUSION, None, OK), self.case_scores(usable), sounds, covariates)

    def _answered(
        self, row: Prediction, scores: np.ndarray, sounds: Collection[str], covariates: Mapping[str, str] | None
    ) -> Prediction:
        """The row with the fields that follow from its (outputs,) `scores`, which are of these `sounds`."""
        bundle, target = self.bundle, self.bundle.target
        score = float(target.overall(scores[None])[0])
        row = replace(row, score=score)
        if target.classes:
            probabilities = dict(zip(target.classes, [1 - score, *scores.tolist()], strict=True))
            row = replace(row, label=max(probabilities, key=probabilities.__getitem__), probabilities=probabilities)
        if bundle.spread:
            margin = bundle.spread.margin(sounds)
            row = replace(row, low=score - margin, high=score + margin)
        if bundle.threshold is not None and bundle.decision.is_set:
            row = replace(row, decision=POSITIVE if score >= bundle.threshold else NEGATIVE)
        if covariates is not None:
            combined = self.clinical[COMBINED]({name: [cell] for name, cell in covariates.items()}, scores[None])
            row = replace(row, combined=float(target.overall(combined)[0]))
        return row

    def _warn_of_training_files(self, digests: Collection[str]) -> None:
        if self._training and (seen := sum(map(self._training.sketches.has_exact, digests))):
            log.warning(
                f"The model was trained on {seen} of these recordings, so their scores look better than it is. "
                "To measure it, use respira validate, which leaves them out."
            )
