"""Copies of a recording with a band or a stretch masked (occlusion; Zeiler and Fergus 2014).

A silent gap, or an octave cut out of a cough, is a sound that no model has heard, so its score would mean little.
Here a stretch becomes one of the recording's own pauses, and a band gets a dip, as from another microphone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import signal
from scipy.stats import gmean

from audio_frontend.audio import Audio

OCTAVE_EDGES_HZ = (0, 88, 177, 354, 707, 1414, 2828, 5657, 11314)
"""Around the frequencies of an audiogram, so that a tone at a round frequency lies inside a band."""
MOST_STRETCHES, SHORTEST_STRETCH_SECONDS = 10, 0.1
FRAME_SECONDS, QUIET_SHARE = 0.064, 0.2
FADE_SECONDS, TONE_BINS = 0.01, 2
DIP_DB, HEADROOM = 12, 10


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


class Masker:
    """One recording's short-time spectrum, and its `background`: the mean power in its quietest frames."""

    def __init__(self, samples: np.ndarray, rate: int) -> None:
        self.samples, self.rate, self.frame = samples, rate, min(len(samples), round(FRAME_SECONDS * rate))
        self.hz, _, self.spectrum = signal.stft(samples, rate, nperseg=self.frame, boundary="even")
        self.power = np.abs(self.spectrum) ** 2 + 1e-20
        inner = self.power[:, 1:-2] if self.power.shape[1] > 3 else self.power  # the others hold padding
        quietest = np.argsort(np.log(inner).mean(axis=0))[: 1 + int(QUIET_SHARE * inner.shape[1])]
        self.background = inner[:, quietest].mean(axis=1, keepdims=True)
        white = np.random.default_rng(0).standard_normal(len(samples))
        white = signal.stft(white, nperseg=self.frame, boundary="even")[2]
        self.noise = self._samples(white / white.std() * np.sqrt(self.background))

    def without_stretch(self, start: float, end: float) -> np.ndarray:
        """The background takes its place, hum and all. It reaches past the edges, to cover a click on one."""
        times = np.arange(len(self.samples)) / self.rate
        share = (2 - np.maximum(start - times, times - end) / FADE_SECONDS).clip(0, 1)
        return (np.sqrt(1 - share) * self.samples + np.sqrt(share) * self.noise).astype(np.float32)

    def without_band(self, low: float, high: float) -> np.ndarray:
        """What towers over the bands beside it is cut off, and the rest turned down, as far as the background."""
        reach = TONE_BINS * self.hz[1]
        sides = [(low / 1.4 <= self.hz) & (self.hz < low), (high < self.hz) & (self.hz <= 1.4 * high)]
        sides = [side for side in sides if side.any()] or [self.hz >= 0]
        beside = np.mean([np.median(self.power[side], axis=0) for side in sides], axis=0)
        floor = np.minimum(self.background, gmean([np.median(self.background[side]) for side in sides]))
        allowed = np.maximum(np.minimum(self.power, HEADROOM * beside) * 10 ** (-DIP_DB / 10), floor)
        is_inside = (low - reach <= self.hz) & (self.hz <= high + reach)
        return self._samples(self.spectrum * np.where(is_inside[:, None], np.sqrt(allowed / self.power).clip(0, 1), 1))

    def _samples(self, spectrum: np.ndarray) -> np.ndarray:
        return signal.istft(spectrum, nperseg=self.frame)[1][: len(self.samples)].astype(np.float32)
