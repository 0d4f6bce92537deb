"""Mel filters, the cosine transform and short-time spectra in NumPy, for code that must start without PyTorch."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft


def _slaney_mel(hz: float) -> float:
    return 3 * hz / 200 if hz < 1000 else 15 + 27 * np.log(hz / 1000) / np.log(6.4)


@cache
def mel_filters(rate: int, size: int, bands: int, low_hz: float, high_hz: float, *, slaney: bool = False) -> np.ndarray:
    """Triangles as (size // 2 + 1, bands): HTK's scale as in torchaudio, or Slaney's with unit area as in librosa."""
    if slaney:
        mels = np.linspace(_slaney_mel(low_hz), _slaney_mel(high_hz), bands + 2)
        edges = np.where(mels < 15, 200 * mels / 3, 1000 * 6.4 ** ((mels - 15) / 27))
    else:
        edges = np.geomspace(700 + low_hz, 700 + high_hz, bands + 2) - 700
    hz = fft.rfftfreq(size, 1 / rate)[:, None]
    rising, falling = (hz - edges[:-2]) / np.diff(edges)[:-1], (edges[2:] - hz) / np.diff(edges)[1:]
    filters = np.maximum(0, np.minimum(rising, falling))
    return (filters * 2 / (edges[2:] - edges[:-2]) if slaney else filters).astype(np.float32)


@cache
def cosine_transform(bands: int, coefficients: int) -> np.ndarray:
    """The orthonormal DCT-II as (bands, coefficients)."""
    return fft.dct(np.eye(bands), norm="ortho")[:, :coefficients].astype(np.float32)


@cache
def _hann(size: int) -> np.ndarray:
    return np.hanning(size + 1)[:-1].astype(np.float32)


def power_frames(samples: np.ndarray, size: int, hop: int) -> np.ndarray:
    """Hann-windowed power spectra as (frames, size // 2 + 1). There is always at least one frame."""
    padded = samples if len(samples) >= size else np.pad(samples, (0, size - len(samples)))
    return np.square(np.abs(fft.rfft(sliding_window_view(padded, size)[::hop] * _hann(size))))
