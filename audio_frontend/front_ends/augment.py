"""Altered copies of a waveform, for training."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import soxr

from audio_frontend.activity import peak
from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import Rejected, UserError
from audio_frontend.files import find_audio
from audio_frontend.settings import Amount, Fraction, NonNegativeInt

WHITE = "white"


@dataclass(frozen=True)
class Augment:
    """Each of the `copies` gets every change that is set. `noise` is `white` or a folder of recordings.

    With `copies` null there is one if a change is set, and otherwise none.
    """

    copies: NonNegativeInt | None = 0
    noise: str | None = None
    snr_db: tuple[float, float] = (0, 15)
    shift_seconds: Amount = 0
    pitch: Fraction = 0

    @property
    def count(self) -> int:
        if self.copies is None:
            return int(any((self.noise, self.shift_seconds, self.pitch)))
        return self.copies


def augment(
    samples: np.ndarray, rate: int, settings: Augment, rng: np.random.Generator, *, keep_level: bool = False
) -> np.ndarray:
    """The copy has a peak of 1 or, with `keep_level`, the clip's own."""
    level = peak(samples) if keep_level else 1
    if settings.pitch:
        # Played faster or slower, which moves the pitch by the same factor.
        samples = soxr.resample(samples, rate * (1 + rng.uniform(-1, 1) * min(settings.pitch, 0.5)), rate)[: 30 * rate]
    if settings.shift_seconds:
        samples = np.roll(samples, round(rng.uniform(-1, 1) * settings.shift_seconds * rate))
    if settings.noise:
        noise = rng.standard_normal(len(samples)) if settings.noise == WHITE else _draw(settings.noise, rate, rng)
        samples = add_noise(samples, noise, rng.uniform(min(settings.snr_db), max(settings.snr_db)), rng)
    return (samples / (peak(samples) or 1) * level).astype(np.float32)


def add_noise(samples: np.ndarray, noise: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """Add a random stretch of `noise`, repeated if it is short, at the given signal-to-noise ratio."""
    stretch = noise[(rng.integers(len(noise)) + np.arange(len(samples))) % len(noise)]
    gain = np.sqrt(np.mean(samples**2) / max(np.mean(stretch**2), 1e-20) / 10 ** (snr_db / 10))
    return (samples + gain * stretch).astype(np.float32)


@lru_cache(maxsize=4)
def noise_files(folder: str) -> list[Path]:
    if not (files := find_audio(Path(folder))):
        raise UserError(f"augment.noise={folder} holds no recordings. Give a folder such as MUSAN's noise, or 'white'.")
    return files


def _draw(folder: str, rate: int, rng: np.random.Generator) -> np.ndarray:
    files = noise_files(folder)
    for index in rng.permutation(len(files)):
        try:
            return read_audio(files[index], [rate]).at[rate]
        except Rejected:
            continue
    raise UserError(f"No recording in augment.noise={folder} can be read. See why with 'respira inspect'.")
