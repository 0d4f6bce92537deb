"""Score new recordings with a bundle."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Literal

import numpy as np
from torch import Tensor

from audio_frontend.audio import Audio
from audio_frontend.errors import UserError
from downstream.clinical import ClinicalModel
from downstream.clinical_columns import unknown_cells
from respira.bundle.format import CLINICAL_FILES, COMBINED, Bundle
from respira.bundle.input_checks import OTHER_RANGE, UNKNOWN_SOUND
from respira.bundle.scorer import Head, Scorer
from respira.experiment.training_data import find_record
from respira.inference.audio_loader import OK, SHORTEST_SECONDS, AudioLoader, Segment, SlidingWindow
from respira.inference.batches import run_network
from respira.inference.inputs import WHOLE, Request, requests_for
from respira.inference.settings import InferenceSettings

log = logging.getLogger("respira")
FUSION = "fusion"
Window = float | Literal["auto"] | None


@dataclass(frozen=True)
class Prediction:
    """One row of what `Model.predict` returns.

    Attributes
    ----------
    file, sound : str
        A case's fused row has its id as `file`, and the sound `fusion`.
    score : float or None
        The probability of the positive class. With several classes, 1 minus that of the reference.
        For a number, the estimate. For events, each row is one that was found.
    status : str
        `ok`, or the reason why `score` is None.
    warning : str or None
    start, end : float or None
        The seconds of a span, a window or an event.
    label : str or None
        With several classes, the most probable one. For an event, its class.
    probabilities : dict or None
        With several classes, that of each.
    decision : str or None
        For a model that was trained with `decision.*`: `positive` or `negative`, by the threshold that was fixed for
        such a file or case. None where there is none.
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


def warn_of_model(bundle: Bundle) -> None:
    if bundle.training.synthetic:
        log.warning("This model was trained on synthetic audio. Its scores mean nothing.")
    elif not any(bundle.limits.values()):
        log.warning(
            "This model cannot tell whether a recording is like its training audio, and scores whatever it is given. "
            "It learns that in stage 4 of today's respira, from ten people or more."
        )


class Predictor:
    """A bundle at work, behind `Model`, the command line and `validate`. Rows come as they are scored."""

    def __init__(self, bundle: Bundle, head: Head, settings: InferenceSettings) -> None:
        self.bundle, self.head, self.settings = bundle, head, settings
        self.scorer = Scorer(bundle, head).frozen(settings.compute)
        files = {name: file for name, file in CLINICAL_FILES.items() if file in bundle.checksums}
        self.clinical = {name: ClinicalModel.from_stored(bundle.weights(file)) for name, file in files.items()}
        self._record = find_record(bundle)
        warn_of_model(bundle)

    def predict(self, audio: Any, **options: Any) -> list[Prediction]:
        return list(self.rows(self.plan(audio, **options)))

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
        bundle, sliding = self.bundle, self._sliding_window(window, hop)
        requests = requests_for(
            audio,
            self.settings.reading,
            bundle.sounds,
            sound=sound,
            sample_rate=sample_rate,
            whole_files=bool(sliding),
            training=bundle.training_data,
        )
        for warning in self.check_clinical([request.covariates for request in requests]):
            log.warning(warning)
        has_whole_files = not sliding and any(request.span == WHOLE for request in requests)
        if bundle.training.span_seconds and has_whole_files and not bundle.limits:
            log.warning("This model was trained on spans. For whole recordings, add --window auto.")
        return Plan(requests, sliding)

    def check_clinical(self, rows: Sequence[Mapping[str, str]]) -> list[str]:
        """Warnings of what these rows of a table lack of the clinical columns. Raises `UserError` for another unit."""
        if not (model := self.clinical.get(COMBINED)):
            return []
        if not self.combines(rows):
            return [f"There is no combined score, as that needs a table with the columns {', '.join(model.names)}."]
        cells = {name: [row.get(name, "") for row in rows] for name in model.names}
        if OTHER_RANGE not in self.settings.allowed:
            model.check(cells)
        lacking = [name for name, of_column in cells.items() if not any(of_column)]
        warnings = [f"No row has the clinical column '{name}', so it is blank for everyone." for name in lacking]
        return warnings + unknown_cells(model.columns, cells)

    def combines(self, rows: Sequence[Mapping[str, str]]) -> bool:
        """True if the model has clinical columns, and some row fills one."""
        return bool(self.clinical) and any(name in row for name in self.clinical[COMBINED].names for row in rows)

    def rows(self, plan: Plan) -> Generator[Prediction, None, None]:
        """A row for each file, span or window. A table of people is followed by a row for each case."""
        combines = self.combines([request.covariates for request in plan.requests])
        cases: dict[str, list[Segment]] = defaultdict(list)
        digests, notes = set(), {""}

        def answered(row: Prediction, segments: Sequence[Segment], *, is_case: bool) -> Prediction:
            if not (usable := [segment for segment in segments if segment.status == OK]):
                return row
            scores, unit = self.score(usable, is_case=is_case)
            if (note := self.head.note(unit)) not in notes:
                notes.add(note)
                log.info(f"For a row like {row.file}: {note}")
            fields = self.head.answer(scores.tolist(), unit)
            if combines:
                cells = {name: [cell] for name, cell in usable[0].request.covariates.items()}
                combined = self.clinical[COMBINED](cells, scores[None])[0]
                fields["combined"] = self.head.answer(combined.tolist(), "")["score"]
            return replace(row, status=OK, **fields)

        with closing(self.segments(plan, self.settings.allowed, attrgetter("digest"))) as segments:
            for segment in segments:
                request = segment.request
                digests.add(segment.description)
                sound = "" if segment.status == UNKNOWN_SOUND else request.sound
                row = Prediction(request.name, sound, None, segment.status, segment.warning, *segment.span)
                yield answered(row, [segment], is_case=False)
                if request.case is None or plan.window:
                    continue
                cases[request.case].append(segment)
                if request.ends_table:
                    for case, of_case in cases.items():
                        yield answered(Prediction(case, FUSION, None, "no usable recording"), of_case, is_case=True)
                    cases.clear()
        if self._record and (seen := sum(map(self._record.sketches.has_exact, digests - {None}))):
            log.warning(
                f"The model was trained on {seen} of these recordings, so their scores look better than it is. "
                "To measure it, use respira validate, which leaves them out."
            )

    def segments(
        self, plan: Plan, allowed: Collection[str], describe: Callable[[Audio], Any] | None = None
    ) -> Generator[Segment, None, None]:
        """Each segment, with the (outputs, members) scores of its clips. The `allowed` statuses refuse nothing."""
        bundle, settings, scorer = self.bundle, self.settings, self.scorer
        loader = AudioLoader(
            bundle.clean,
            bundle.rates,
            settings.limits,
            bundle.sounds,
            plan.window,
            scorer.checks,
            allowed,
            checks_spans=bundle.training.span_seconds > 0,
            describe=describe,
        )
        return run_network(
            plan.requests, loader, scorer.score_clips, device=scorer.device, jobs=settings.jobs, description="scoring"
        )

    def score(self, segments: Sequence[Segment], *, is_case: bool) -> tuple[np.ndarray, str]:
        """The (outputs,) scores of a file or a case, and the name of its unit.

        A window is no unit, and nor is a span for a model of whole recordings.
        """
        by_sound: dict[str, list[Tensor]] = defaultdict(list)
        for segment in segments:
            by_sound[segment.request.sound] += segment.results
        spans = [segment.request.span if self.bundle.training.span_seconds else WHOLE for segment in segments]
        is_unit = spans == [segment.span for segment in segments]
        unit = self.bundle.unit_of([segment.request.sound for segment in segments], is_case=is_case) if is_unit else ""
        return self.scorer.combine(by_sound, is_case=is_case).numpy(), unit

    def _sliding_window(self, window: Window, hop: float | None) -> SlidingWindow | None:
        if window is None:
            if hop is not None:
                raise UserError("A hop needs a window. Add --window SECONDS, or --window auto.")
            return None
        if window != "auto":
            seconds = float(window)
        elif not self.bundle.training.span_seconds:
            raise UserError("This model was trained on whole recordings, so it has no window of its own. Give seconds.")
        else:
            seconds = max(SHORTEST_SECONDS, round(self.bundle.training.span_seconds, 2))
        return SlidingWindow(seconds, max(SHORTEST_SECONDS, seconds / 2) if hop is None else hop)
