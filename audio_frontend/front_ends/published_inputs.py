"""The spectrograms that HeAR and OPERA were trained on. Their networks are published without them."""

import numpy as np
import torch
import torch.nn.functional as F

from audio_frontend.mel import mel_filters
from audio_frontend.settings import SAMPLE_RATE

HEAR_SECONDS, OPERA_SECONDS = 2.0, 8.0
HEAR_OUTPUT = "pooler_output"
OPERA_HOP = 512


def _power(samples: np.ndarray, size: int, hop: int) -> np.ndarray:
    frames = np.lib.stride_tricks.sliding_window_view(samples.astype(float), size)[::hop]
    return np.abs(np.fft.rfft(frames * np.hanning(size + 1)[:-1])) ** 2


def _from_0_to_1(x: np.ndarray) -> np.ndarray:
    return (x - x.min()) / (np.ptp(x) + 1e-8)


def opera_input(samples: np.ndarray) -> np.ndarray:
    """(frames, 64): librosa's mel spectrogram from 50 to 8000 Hz, its top 80 dB scaled from 0 to 1."""
    filters = mel_filters(SAMPLE_RATE, 1024, 64, 50, 8000, slaney=True)
    levels = 10 * np.log10((_power(np.pad(samples, 512), 1024, OPERA_HOP) @ filters).clip(1e-10))
    return _from_0_to_1(levels.clip(levels.max() - 80)).astype(np.float32)


def hear_input(samples: np.ndarray) -> np.ndarray:
    """(1, 192, 128): a mel spectrogram under per-channel energy normalisation (Wang et al. 2017), resized."""
    from scipy.signal import lfilter

    size, hop, bands, smoothing = 400, 160, 128, 0.04
    spare = size - 1 - (len(samples) - 1) % hop  # the last frame begins within the samples
    power = _power(np.pad(2 * _from_0_to_1(samples) - 1, (0, spare)), size, hop)
    # TensorFlow's triangles are straight on the mel scale, and are not normalised.
    mels = np.log1p(np.fft.rfftfreq(size, 1 / SAMPLE_RATE) / 700)
    filters = 1 - np.abs(mels[:, None] / mels[-1] * (bands + 1) - np.arange(1, bands + 1))
    energy = power @ filters.clip(0)
    running, _ = lfilter([smoothing], [1, smoothing - 1], energy, axis=0, zi=(1 - smoothing) * energy[:1])
    normalised = np.sqrt(energy / (running + 1e-8) ** 0.8 + 2) - np.sqrt(2)
    return F.interpolate(torch.tensor(normalised).float()[None, None], (192, bands), mode="bilinear")[0].numpy()
