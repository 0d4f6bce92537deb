"""A spectrogram of a stream of any length, in a bounded number of columns."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from audio_frontend.mel import power_frames
from audio_frontend.settings import SAMPLE_RATE

FFT, HOP, COLUMNS = 512, 80, 1600
RANGE_DB = 60


class Spectrogram:
    """A column keeps the loudest of its frames, so that a crackle in a long recording stays visible."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []
        self._step = HOP
        self._pending = np.zeros(FFT // 2, dtype=np.float32)
        self._frames = 0

    def passing(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield the blocks, and take each in on its way."""
        for block in blocks:
            self.add(block)
            yield block

    def add(self, samples: np.ndarray) -> None:
        for start in range(0, len(samples), HOP * COLUMNS):
            self._pending = np.concatenate([self._pending, samples[start : start + HOP * COLUMNS]])
            if len(self._pending) >= FFT:
                frames = power_frames(self._pending, FFT, HOP)
                self._pending = self._pending[len(frames) * HOP :]
                self._add_frames(frames)

    def _add_frames(self, frames: np.ndarray) -> None:
        places = (self._frames + np.arange(len(frames))) * HOP // self._step
        self._frames += len(frames)
        firsts = np.flatnonzero(np.diff(places, prepend=-1))
        columns = list(np.maximum.reduceat(frames, firsts))
        if places[0] < len(self._columns):
            columns[0] = np.maximum(columns[0], self._columns.pop())
        self._columns += columns
        while len(self._columns) > 2 * COLUMNS:
            self._columns = list(np.maximum.reduceat(self._columns, np.arange(0, len(self._columns), 2)))
            self._step *= 2

    def draw(self, axes: Any, *, unit_seconds: float = 1.0) -> None:
        """Time is drawn in units of `unit_seconds`."""
        levels = 10 * np.log10(np.array(self._columns).T + 1e-12)
        # Stethoscopes and telephones leave the upper bands empty.
        loudest = np.percentile(levels, 99.9)
        heard = np.flatnonzero(np.percentile(levels, 99, axis=1) > loudest - RANGE_DB)
        top_hz = max(1000, (heard.max(initial=0) + 1) * SAMPLE_RATE / FFT)
        extent = (0, len(self._columns) * self._step / SAMPLE_RATE / unit_seconds, 0, SAMPLE_RATE / 2)
        limits = {"vmin": loudest - RANGE_DB, "vmax": loudest}
        axes.imshow(levels, "magma", origin="lower", aspect="auto", extent=extent, **limits)
        axes.set(ylim=(0, min(top_hz, SAMPLE_RATE / 2)), ylabel="Hz")
