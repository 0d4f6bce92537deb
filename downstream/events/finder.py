"""What a bundle holds of a model of events, beside its networks."""

from dataclasses import dataclass

import numpy as np

from audio_frontend.events.event import Event
from audio_frontend.events.matching import Collars
from audio_frontend.settings import SAMPLE_RATE
from downstream.events.decoding import Decoder, decode


@dataclass(frozen=True)
class Finder:
    """`decoders` has one for each class, in the order of the tracks. They were chosen under these `collars`."""

    decoders: dict[str, Decoder]
    frame_ms: int
    collars: Collars

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.decoders)

    @property
    def hop(self) -> int:
        """In samples."""
        return self.frame_ms * SAMPLE_RATE // 1000

    @property
    def hop_seconds(self) -> float:
        return self.frame_ms / 1000

    def events(self, tracks: np.ndarray, seconds: float) -> list[Event]:
        return decode(tracks, self.decoders, self.hop_seconds, seconds)
