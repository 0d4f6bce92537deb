"""Copies of a recording with a band or a stretch masked (occlusion; Zeiler and Fergus 2014).

Silence is a sound that few models have heard. So a mask puts noise in its place, shaped like the recording's pauses.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from audio_frontend.audio import Audio

OCTAVE_EDGES_HZ = (0, 88, 177, 354, 707, 1414, 2828, 5657, 11314)
"""Around the frequencies of an audiogram, so that a tone at a round frequency lies inside a band."""
MOST_STRETCHES, SHORTEST_STRETCH_SECONDS = 10, 0.1
FRAME_SECONDS, QUIET_SHARE = 0.064, 0.2
FADE_SECONDS, FADE_HZ = 0.01, 8


def band_edges(top_hz: float) -> list[float]:
    """Octaves up to `top_hz`. A sliver at the top joins the band under it."""
    return [*(hz for hz in OCTAVE_EDGES_HZ if 1.15 * hz < top_hz), top_hz]


def stretch_edges(start: float, end: float) -> list[float]:
    count = int(np.clip((end - start) / SHORTEST_STRETCH_SECONDS, 2, MOST_STRETCHES))
    return np.linspace(start, end, count + 1).tolist()


def masked_copies(audio: Audio, bands: Sequence[float], stretches: Sequence[float]) -> Iterator[Audio]:
    """One for each band between the edges `bands`, and then one for each stretch between the seconds `stretches`."""
    maskers = {rate: Masker(samples, rate) for rate, samples in audio.at.items()}
    for low, high in pairwise([*bands[:-1], np.inf]):
        yield replace(audio, at={rate: masker.without_band(low, high) for rate, masker in maskers.items()})
    for start, end in pairwise(stretches):
        yield replace(audio, at={rate: masker.without_stretch(start, end) for rate, masker in maskers.items()})


def _window(x: np.ndarray, low: float, high: float, fade: float) -> np.ndarray:
    """1 from a `fade` before `low` to one after `high`, so that a sound on an edge is masked whole; then it fades."""
    return (2 - np.maximum(low - x, x - high) / fade).clip(0, 1)


class Masker:
    def __init__(self, samples: np.ndarray, rate: int) -> None:
        self.samples, self.rate = samples, rate
        self.size = fft.next_fast_len(len(samples), real=True)
        self.hz = fft.rfftfreq(self.size, 1 / rate)
        self.spectrum = fft.rfft(samples, self.size)
        self.white = fft.rfft(np.random.default_rng(0).standard_normal(self.size))
        frame = min(len(samples), round(FRAME_SECONDS * rate))
        hz, _, density = signal.spectrogram(samples, rate, "hann", frame, frame // 2, detrend=False)
        quietest = np.argsort(np.log(density + 1e-20).mean(axis=0))[: 1 + int(QUIET_SHARE * density.shape[1])]
        self.log_background = np.interp(self.hz, hz, np.log(density[:, quietest].mean(axis=1) * rate / 2 + 1e-20))

    def without_stretch(self, start: float, end: float) -> np.ndarray:
        """A steady hum goes on through the stretch, as it does through a pause."""
        noise = self._samples(self.white * np.exp(self.log_background / 2))
        share = _window(np.arange(len(noise)) / self.rate, start, end, FADE_SECONDS)
        return (np.sqrt(1 - share) * self.samples + np.sqrt(share) * noise).astype(np.float32)

    def without_band(self, low: float, high: float) -> np.ndarray:
        """A steady hum is part of the background, so that is held under the line between the bands on either side."""
        sides = [(low / 1.4 <= self.hz) & (self.hz < low), (high < self.hz) & (self.hz <= 1.4 * high)]
        anchors = [(np.median(self.hz[side]), np.median(self.log_background[side])) for side in sides if side.any()]
        line = np.interp(self.hz, *np.transpose(anchors)) if anchors else np.inf
        noise = self.white * np.exp(np.minimum(self.log_background, line) / 2)
        share = _window(self.hz, low, high, FADE_HZ)
        return self._samples(np.sqrt(1 - share) * self.spectrum + np.sqrt(share) * noise)

    def _samples(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.irfft(spectrum, self.size)[: len(self.samples)].astype(np.float32)
