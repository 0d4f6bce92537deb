"""Recognise a recording without keeping it, also when it was re-encoded, resampled or changed in gain.

A sketch is a fingerprint's descriptor, and 512 bits in place of its excerpt. Each bit is the sign of a sum of samples
with random signs: a count sketch (Charikar, Chen and Farach-Colton 2002), cut to one bit. The bits correlate with a
copy of the excerpt and with nothing else, and they are far too few to give the sound back.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import fft

from audio_frontend.agreement import EXCERPT, HIGH_HZ, LOW_HZ, RATE, TINY, faded, lengths_of
from audio_frontend.fingerprint import DESCRIPTOR, LENGTH, MAX_DISTANCE_DB

BITS = 512
DIGEST_BYTES = 8
NEIGHBOURS = 8
MIN_AGREEMENT = 7.0
"""In standard deviations of chance. An exact copy has about 14, and another recording about 1."""
SAME_DELAY_SAMPLES = 400
SPECTRUM_BINS, ENVELOPE_SAMPLES = 3, 64
FLOOR = 0.01  # of the power of what is loud: what is fainter, a codec spoils


@dataclass(frozen=True)
class Sketches:
    """Arrays with a row for each recording: `digests` of its exact samples, `descriptors`, and packed `bits`."""

    digests: np.ndarray
    descriptors: np.ndarray
    bits: np.ndarray

    @classmethod
    def of(cls, recordings: Sequence[tuple[str, np.ndarray]]) -> "Sketches":
        """From each recording's digest and fingerprint. They are sorted by digest, so their order says nothing.

        One whose fingerprint has another length is known by its digest alone.
        """
        ordered = sorted(dict(recordings).items())
        usable = [x for _, x in ordered if len(x) == LENGTH]
        return cls(
            digests=np.array([list(short_digest(digest)) for digest, _ in ordered], np.uint8).reshape(-1, DIGEST_BYTES),
            descriptors=np.array([x[:DESCRIPTOR] for x in usable], np.float16).reshape(-1, DESCRIPTOR),
            bits=np.array([_bits(x[DESCRIPTOR:]) for x in usable], np.uint8).reshape(-1, BITS // 8),
        )

    def has_exact(self, digest: str) -> bool:
        """True if one of the recordings has the very same samples."""
        return short_digest(digest) in self._digests

    def has_copy(self, fingerprint: np.ndarray) -> bool:
        """True if one of the recordings holds the same sound."""
        return any(agreement >= MIN_AGREEMENT for agreement in self.agreements(fingerprint))

    def agreements(self, fingerprint: np.ndarray) -> list[float]:
        """For the rows with the nearest descriptors, how much better their bits agree at one delay than at any other.

        A hum or a heartbeat that two recordings share agrees at many delays.
        """
        bound = 2 * MAX_DISTANCE_DB * np.sqrt(DESCRIPTOR)
        _, nearest = self._tree.query(fingerprint[:DESCRIPTOR], NEIGHBOURS, distance_upper_bound=bound)
        rows = nearest[nearest < len(self.bits)]
        if not len(rows):
            return []
        excerpt = _flattened(fingerprint[DESCRIPTOR:])
        bits = 2 * np.unpackbits(self.bits[rows], axis=1).astype(np.float32) - 1
        patterns = _signs() * bits[:, np.arange(EXCERPT) % BITS]
        size = 2 * EXCERPT
        correlations = fft.irfft(fft.rfft(patterns, size) * fft.rfft(excerpt, size).conj(), size)
        correlations = np.abs(correlations) / (np.linalg.norm(excerpt) + TINY)
        return [_lead(by_delay) for by_delay in correlations]

    @cached_property
    def _digests(self) -> set[bytes]:
        return {digest.tobytes() for digest in self.digests}

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.descriptors.astype(np.float32))


def _lead(by_delay: np.ndarray) -> float:
    from_best = np.roll(by_delay, -by_delay.argmax())
    return float(from_best[0] - from_best[SAME_DELAY_SAMPLES:-SAME_DELAY_SAMPLES].max())


def short_digest(digest: str) -> bytes:
    return hashlib.sha256(digest.encode()).digest()[:DIGEST_BYTES]


@cache
def _signs() -> np.ndarray:
    """From a hash, since stored sketches must outlast any change in NumPy's generators."""
    drawn = np.frombuffer(hashlib.shake_128(b"respira sketch").digest(EXCERPT // 8), np.uint8)
    return 2 * np.unpackbits(drawn).astype(np.float32) - 1


def _bits(excerpt: np.ndarray) -> np.ndarray:
    sums = np.bincount(np.arange(EXCERPT) % BITS, _signs() * _flattened(excerpt))
    return np.packbits(sums > 0)


def _flattened(excerpt: np.ndarray) -> np.ndarray:
    """The excerpt with an even spectrum and loudness, so that no hum or click that others share outweighs the rest."""
    samples = excerpt.astype(np.float32)[None]
    spectrum = fft.rfft(faded(samples, lengths_of(samples))[0])
    hz = fft.rfftfreq(EXCERPT, 1 / RATE)
    is_kept = (hz >= LOW_HZ) & (hz <= HIGH_HZ)
    white = fft.irfft(spectrum * is_kept / _level(np.abs(spectrum), SPECTRUM_BINS, is_kept))
    return (white / _level(white, ENVELOPE_SAMPLES, slice(None))).astype(np.float32)


def _level(values: np.ndarray, width: int, judged: np.ndarray | slice) -> np.ndarray:
    """The running root mean square, with a floor under the loud ones of the `judged` values."""
    from scipy.ndimage import uniform_filter1d

    power = np.maximum(uniform_filter1d(np.square(values, dtype=float), width), 0)
    return np.sqrt(power + FLOOR * np.quantile(power[judged], 0.95) + TINY)
