"""A trained model of events on new recordings, which are read block by block."""

from collections.abc import Collection, Generator, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.decoding.streaming import AudioStream
from audio_frontend.errors import Rejected, UserError
from audio_frontend.events.event import Event
from respira.bundle.format import Bundle
from respira.bundle.frame_scorer import FrameHead, FrameScorer
from respira.bundle.input_checks import refuse_unless
from respira.inference.audio_loader import OK, decode
from respira.inference.inputs import Request, requests_for
from respira.inference.prediction import Prediction, warn_of_model
from respira.inference.settings import InferenceSettings
from respira.inference.spectrogram import Spectrogram
from respira.inference.threads import MAX_DEFAULT_JOBS, cores, in_order


@dataclass(frozen=True)
class Detection:
    """What was found in one file. `warning` says what was odd about it, and `waived` which statuses were allowed."""

    path: Path
    seconds: float
    tracks: np.ndarray
    events: list[Event] = field(default_factory=list)
    warning: str | None = None
    spectrogram: Spectrogram | None = None
    waived: tuple[str, ...] = ()


class EventDetector:
    """A bundle of events at work, behind `Model`, the command line and `validate`."""

    def __init__(self, bundle: Bundle, head: FrameHead, settings: InferenceSettings) -> None:
        self.bundle, self.settings, self.postprocessor = bundle, settings, head.postprocessor
        self.scorer = FrameScorer(bundle, head, settings.compute)
        warn_of_model(bundle)

    def requests(self, audio: Any, sample_rate: int | None = None) -> list[Request]:
        """One for each file or array. A table stands for the files that it lists, each of them whole."""
        requests = requests_for(
            audio,
            self.settings.reading,
            (),
            sample_rate=sample_rate,
            whole_files=True,
            training=self.bundle.training_data,
        )
        return list({request.name: request for request in requests}.values())

    def predict(self, audio: Any, *, sample_rate: int | None, **options: Any) -> list[Prediction]:
        if options["window"] or options["hop"]:
            raise UserError("A model of events hears whole recordings. Remove the window and the hop.")
        requests, (sound,), rows = self.requests(audio, sample_rate), self.bundle.sounds, []
        for request, found in zip(requests, self.detect_all(requests, self.settings.allowed), strict=True):
            if isinstance(found, Rejected):
                rows.append(Prediction(request.name, sound, None, found.reason, found.detail or None))
                continue
            rows += [
                Prediction(request.name, sound, x.score, OK, found.warning, x.start, x.end, x.label)
                for x in found.events
            ]
        return rows

    def detect_all(
        self, requests: Iterable[Request], allowed: Collection[str], *, with_spectrogram: bool = False
    ) -> Generator[Detection | Rejected, None, None]:
        """In order. A CPU works on several files side by side."""

        def detect(request: Request) -> Detection | Rejected:
            try:
                return self._detect(request, allowed, Spectrogram() if with_spectrogram else None)
            except Rejected as rejected:
                return rejected

        jobs = self.settings.jobs or min(cores(), MAX_DEFAULT_JOBS)
        is_cpu = self.settings.compute.device.type == "cpu"
        return in_order(detect, requests, jobs if is_cpu else 1, torch_threads=max(1, cores() // jobs))

    def _detect(self, request: Request, allowed: Collection[str], spectrogram: Spectrogram | None) -> Detection:
        source, limits = request.source, self.settings.limits
        audio = AudioStream(source, limits=limits) if isinstance(source, Path) else decode(request, limits)
        blocks = audio if isinstance(audio, AudioStream) else [audio.samples]
        tracks, faults = self.scorer.tracks(spectrogram.passing(blocks) if spectrogram else blocks)
        refuse_unless(allowed, faults)
        events = self.postprocessor.events(tracks, audio.seconds)
        warning = "; ".join(filter(None, [audio.warning, *map(str, faults)])) or None
        waived = tuple(fault.reason for fault in faults)
        return Detection(Path(request.name), audio.seconds, tracks, events, warning, spectrogram, waived)
