"""Altered copies of a waveform, for training."""

import io
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import numpy as np
import soundfile
import soxr

from audio_frontend.activity import peak
from audio_frontend.decode import read_audio
from audio_frontend.errors import Rejected, UserError
from audio_frontend.files import find_audio
from audio_frontend.settings import Amount, Fraction, Range, Whole

MADE_UP_NOISES = ("white", "coloured")


@dataclass(frozen=True)
class Augment:
    """Each of the `copies` gets every change that is set.

    `noise` is `white`, `coloured` or a folder of recordings. `room_seconds` is the longest reverberation time.
    A clip longer than `max_seconds` is cropped at random.
    """

    copies: Whole = 0
    max_seconds: Annotated[float, Range(0.5)] | None = None
    noise: str | None = None
    snr_db: tuple[float, float] = (0, 15)
    shift_seconds: Amount = 0
    pitch: Fraction = 0
    room_seconds: Amount = 0


def augment(samples: np.ndarray, rate: int, settings: Augment, rng: np.random.Generator) -> np.ndarray:
    if settings.max_seconds and len(samples) > (length := round(settings.max_seconds * rate)):
        samples = samples[rng.integers(len(samples) - length) :][:length]
    if settings.pitch:
        # Played faster or slower, which moves the pitch by the same factor.
        samples = soxr.resample(samples, rate * (1 + rng.uniform(-1, 1) * min(settings.pitch, 0.5)), rate)[: 30 * rate]
    if settings.shift_seconds:
        samples = np.roll(samples, round(rng.uniform(-1, 1) * settings.shift_seconds * rate))
    if settings.room_seconds:
        samples = reverberate(samples, round(rate * settings.room_seconds * rng.uniform(0.2, 1)) + 1, rng)
    if settings.noise:
        if settings.noise in MADE_UP_NOISES:
            noise = made_up_noise(len(samples), rng.uniform(0, 0.98) * (settings.noise == "coloured"), rng)
        else:
            noise = _draw(settings.noise, rate, rng)
        samples = add_noise(samples, noise, rng.uniform(min(settings.snr_db), max(settings.snr_db)), rng)
    return (samples / (peak(samples) or 1)).astype(np.float32)


def reverberate(samples: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """Add a diffuse echo that falls by 60 dB over `length` samples."""
    from scipy.signal import fftconvolve

    room = rng.standard_normal(length) * np.exp(-7 * np.arange(length) / length) * rng.uniform(0.005, 0.05)
    return samples + fftconvolve(samples, room)[: len(samples)]


def made_up_noise(length: int, darkness: float, rng: np.random.Generator) -> np.ndarray:
    """White at `darkness` 0, and brown near 1."""
    from scipy.signal import lfilter

    return lfilter([1], [1, -darkness], rng.standard_normal(length))


def add_noise(samples: np.ndarray, noise: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """Add a random stretch of `noise`, repeated if it is short, at the given signal-to-noise ratio."""
    stretch = noise[(rng.integers(len(noise)) + np.arange(len(samples))) % len(noise)]
    gain = np.sqrt(np.mean(samples**2) / max(np.mean(stretch**2), 1e-20) / 10 ** (snr_db / 10))
    return (samples + gain * stretch).astype(np.float32)


def through_codec(samples: np.ndarray, rate: int, codec: str, codec_rate: int) -> np.ndarray:
    """Encode as `mp3`, `opus` or `ulaw` at `codec_rate`, and decode again."""
    container, subtype = {"mp3": ("MP3", "MPEG_LAYER_III"), "opus": ("OGG", "OPUS"), "ulaw": ("WAV", "ULAW")}[codec]
    encoded = io.BytesIO()
    resampled = soxr.resample(samples, rate, codec_rate)
    soundfile.write(encoded, 0.9 * resampled / (peak(resampled) or 1), codec_rate, subtype, format=container)
    return read_audio(encoded.getvalue(), [rate]).at[rate]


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
