"""A trained model of events on new recordings, which are read block by block."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from audio_frontend.decoding.streaming import AudioStream
from audio_frontend.errors import Rejected
from audio_frontend.events.event import Event
from respira.bundle.format import read_any_bundle
from respira.bundle.frame_scorer import FrameScorer
from respira.inference.settings import InferenceSettings
from respira.inference.spectrogram import Spectrogram
from respira.inference.threads import MAX_DEFAULT_JOBS, cores, in_order


@dataclass(frozen=True)
class Detection:
    """What was found in one file. `warning` says what was odd about it."""

    path: Path
    seconds: float
    tracks: np.ndarray
    events: list[Event] = field(default_factory=list)
    warning: str | None = None
    spectrogram: Spectrogram | None = None


class EventDetector:
    def __init__(self, model: Path, settings: InferenceSettings) -> None:
        self.folder, self.bundle = read_any_bundle(model)
        self.settings = settings
        self.scorer = FrameScorer(self.folder, self.bundle, settings.compute)
        self.finder = self.scorer.finder

    def detect(self, path: Path, *, with_spectrogram: bool = False) -> Detection | Rejected:
        stream = AudioStream(path, limits=self.settings.limits)
        spectrogram = Spectrogram() if with_spectrogram else None
        try:
            tracks = self.scorer.tracks(spectrogram.passing(stream) if spectrogram else stream)
        except Rejected as rejected:
            return rejected
        events = self.finder.events(tracks, stream.seconds)
        return Detection(path, stream.seconds, tracks, events, stream.warning, spectrogram)

    def detect_all(
        self, paths: Iterable[Path], *, with_spectrogram: bool = False
    ) -> Generator[Detection | Rejected, None, None]:
        """In order. A CPU works on several files side by side."""
        is_cpu = self.settings.compute.device.type == "cpu"
        jobs = self.settings.jobs or min(cores(), MAX_DEFAULT_JOBS)
        return in_order(
            lambda path: self.detect(path, with_spectrogram=with_spectrogram),
            paths,
            jobs if is_cpu else 1,
            torch_threads=max(1, cores() // jobs),
        )
