"""A spectrogram of a stream of any length, in a bounded number of columns."""

import io
import math
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from scipy.interpolate import make_interp_spline

from audio_frontend.mel import power_frames
from audio_frontend.settings import SAMPLE_RATE

FFT, HOP, COLUMNS, ROWS = 512, 80, 800, 192
RANGE_DB, VISIBLE_DB, LEAST_TOP_HZ, COLOUR_MAP = 70, 12, 1000, "magma"
CORNER_HZ, TICKS_HZ = 250, (0, 125, 250, 500, 1000, 2000, 4000, 8000)


def height(hz: float) -> float:
    """The frequency axis: linear under `CORNER_HZ` and logarithmic above, so that both a hum and a hiss can be seen."""
    return math.log1p(hz / CORNER_HZ)


class Spectrogram:
    """A column keeps the loudest of its frames, so that a crackle in a long recording stays visible."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []
        self._step = HOP
        self._pending = np.zeros(FFT // 2, dtype=np.float32)
        self._frames = 0

    @classmethod
    def of(cls, samples: np.ndarray) -> Self:
        spectrogram = cls()
        spectrogram.add(np.pad(samples, (0, FFT // 2)))
        return spectrogram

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

    def picture(self) -> tuple[np.ndarray, float]:
        """(rows, columns) shades from 0 to 1 on the scale of `height`, and the frequency of the last row.

        That is the top of the band that the recording has: stethoscopes and telephones leave the upper bands empty.
        """
        levels = 10 * np.log10(np.array(self._columns).T + 1e-20)
        faintest = np.percentile(levels, 99.9) - RANGE_DB
        edge = min(FFT // HOP, levels.shape[1] // 3)  # where a recording is cut, it clicks in every band
        heard = np.flatnonzero(np.percentile(levels[:, edge : -edge or None], 99, axis=1) > faintest + VISIBLE_DB)
        top_hz = float(np.clip(heard.max(initial=0) * SAMPLE_RATE / FFT, LEAST_TOP_HZ, SAMPLE_RATE / 2))
        bins = CORNER_HZ * np.expm1(np.linspace(0, height(top_hz), ROWS)) * FFT / SAMPLE_RATE
        rows = make_interp_spline(np.arange(len(levels)), levels, k=1)(bins)
        return ((rows - faintest) / RANGE_DB).clip(0, 1), top_hz

    def draw(self, axes: Any, *, unit_seconds: float = 1.0) -> None:
        """Time is drawn in units of `unit_seconds`."""
        shades, top_hz = self.picture()
        extent = (0, len(self._columns) * self._step / SAMPLE_RATE / unit_seconds, 0, height(top_hz))
        axes.imshow(shades, COLOUR_MAP, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=1)
        ticks = [hz for hz in TICKS_HZ if hz <= top_hz]
        axes.set(yticks=list(map(height, ticks)), yticklabels=ticks, ylim=extent[2:], ylabel="Hz")

    def as_jpeg(self) -> tuple[bytes, float]:
        """The picture without axes, and its top frequency."""
        from matplotlib.image import imsave

        (shades, top_hz), file = self.picture(), io.BytesIO()
        imsave(file, shades, 0, 1, COLOUR_MAP, "jpeg", "lower", pil_kwargs={"quality": 70})
        return file.getvalue(), top_hz
