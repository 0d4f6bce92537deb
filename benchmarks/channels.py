"""Made-up rooms, microphones and codecs, through which the cough detector hears its training data."""

import io

import numpy as np
import soundfile
import soxr
from scipy import signal

from audio_frontend.activity import peak
from audio_frontend.decoding.reader import read_audio

CODECS = (("mp3", 8000), ("mp3", 16000), ("ulaw", 8000), ("opus", 8000), ("opus", 16000))


def reverberate(samples: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """Add a diffuse echo that falls by 60 dB over `length` samples."""
    room = rng.standard_normal(length) * np.exp(-7 * np.arange(length) / length) * rng.uniform(0.005, 0.05)
    return samples + signal.fftconvolve(samples, room)[: len(samples)]


def made_up_noise(length: int, darkness: float, rng: np.random.Generator) -> np.ndarray:
    """White at `darkness` 0, and brown near 1."""
    return signal.lfilter([1], [1, -darkness], rng.standard_normal(length))


def through_codec(samples: np.ndarray, rate: int, codec: str, codec_rate: int) -> np.ndarray:
    """Encode as `mp3`, `opus` or `ulaw` at `codec_rate`, and decode again."""
    container, subtype = {"mp3": ("MP3", "MPEG_LAYER_III"), "opus": ("OGG", "OPUS"), "ulaw": ("WAV", "ULAW")}[codec]
    encoded = io.BytesIO()
    resampled = soxr.resample(samples, rate, codec_rate)
    soundfile.write(encoded, 0.9 * resampled / (peak(resampled) or 1), codec_rate, subtype, format=container)
    return read_audio(encoded.getvalue(), [rate]).at[rate]
