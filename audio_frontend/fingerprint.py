"""Find copies of a recording, also when it was re-encoded, resampled or changed in gain.

A short descriptor finds each recording's nearest neighbours, and an excerpt of the waveform confirms them.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np
import soxr
from scipy import fft

from audio_frontend.activity import frame_power, peak
from audio_frontend.mel import mel_filters, power_frames
from audio_frontend.settings import SAMPLE_RATE

RATE = 8000  # the band that every codec keeps
EXCERPT = 2 * RATE
BANDS = 24
NEIGHBOURS = 4
MAX_DISTANCE_DB = 1.5
MIN_COHERENCE = 0.35
BATCH_PAIRS = 8  # SciPy transforms several rows at once much faster than one


def fingerprint(samples: np.ndarray) -> np.ndarray:
    """`BANDS` values of the long-term spectrum in dB, followed by `EXCERPT` samples from where the sound starts."""
    narrow = soxr.resample(samples[: 120 * SAMPLE_RATE], SAMPLE_RATE, RATE, "LQ")
    narrow /= np.float32(peak(narrow) or 1)
    # Frames overlap and the ends are padded, so that a codec's delay does not change the weight of any sample.
    bands = power_frames(np.pad(narrow, 256), 256, 96).sum(axis=0) @ mel_filters(RATE, 256, BANDS, 200, 2600)
    levels = 10 * np.log10(bands / (bands.max() or 1) + 1e-4)
    energy = np.cumsum(frame_power(np.diff(narrow, prepend=narrow[:1]), 80))
    start = 80 * max(0, int(np.searchsorted(energy, 0.1 * energy.max(initial=0))) - 30)
    excerpt = narrow[start : start + EXCERPT]
    return np.concatenate(
        [levels - levels.mean(), excerpt, np.zeros(EXCERPT - len(excerpt), np.float16)], dtype=np.float16
    )


def coherence(pairs: Sequence[tuple[int, int]], read: Callable[[int], np.ndarray]) -> np.ndarray:
    """How well the phases of each pair's excerpts agree at the best delay: 1 for a copy, near 0 otherwise."""
    size, (rows, places) = 2 * EXCERPT, np.unique(np.ravel(pairs), return_inverse=True)
    spectra = fft.rfft(np.stack([read(row)[BANDS:] for row in rows.tolist()], dtype=np.float32), size)
    spectra = spectra[:, 200 * size // RATE : 2600 * size // RATE]
    cross = spectra[places[::2]] * spectra[places[1::2]].conj()
    # Whitened, so that a shared hum or tone does not pass for a shared recording.
    whitened = cross / (np.abs(cross) + 1e-20)
    return np.abs(fft.ifft(whitened, size)).max(axis=1) * size / (np.abs(whitened).sum(axis=1) + 1e-20)


def similar_pairs(
    descriptors: np.ndarray, read: Callable[[int], np.ndarray], threads: int | None = None
) -> Iterator[tuple[int, int]]:
    """Pairs of rows that hold the same sound. `read` gives the whole fingerprint of a row."""
    from scipy.spatial import KDTree

    if len(descriptors) < 2:
        return
    bound = MAX_DISTANCE_DB * np.sqrt(BANDS)
    _, nearest = KDTree(descriptors).query(descriptors, NEIGHBOURS + 1, distance_upper_bound=bound, eps=0.5)
    pairs = {(min(i, j), max(i, j)) for i, row in enumerate(nearest.tolist()) for j in row if i != j < len(descriptors)}
    ordered = sorted(pairs)
    batches = (ordered[start : start + BATCH_PAIRS] for start in range(0, len(ordered), BATCH_PAIRS))
    with ThreadPoolExecutor(min(8, threads or os.cpu_count() or 1)) as pool:
        found = chain.from_iterable(pool.map(lambda batch: coherence(batch, read), batches))
        yield from (pair for pair, value in zip(ordered, found, strict=True) if value > MIN_COHERENCE)
