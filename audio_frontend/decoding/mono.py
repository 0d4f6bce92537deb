"""Decoded blocks, checked and mixed down to one channel. Whole files and streams both pass through here."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np
import soxr

from audio_frontend.audio import SILENCE
from audio_frontend.decoding.containers import HOLE_SECONDS, MIN_SAMPLE_RATE, Stream
from audio_frontend.errors import Rejected
from audio_frontend.settings import Limits

STRAY_LEVELS = 5
"""A signal with no more values than this, each a converter's step from the next, is the flicker of its last bits."""
FINE_STEP, EIGHT_BIT_STEP = 16 / 2**15, 1 / 2**7
"""The first is A-law's smallest, which is coarser than mu-law's or that of 16 bits."""
LOSSY_CODECS = ("mp3", "aac", "opus", "vorbis")
LOSSY_FLOOR = 4 / 2**15
RESAMPLED_AT_ONCE = 1 << 16


class Mono:
    """A stream as one channel without its DC offset, to be read once.

    `limit` names the field of `limits` that bounds the length. Raises `Rejected` if the file is of no use.
    """

    def __init__(self, stream: Stream, limits: Limits, limit: Literal["audio_seconds", "stream_seconds"]) -> None:
        if not MIN_SAMPLE_RATE <= stream.rate <= limits.sample_rate:
            raise Rejected("sample rate", f"{stream.rate} Hz is not in {MIN_SAMPLE_RATE} to limits.sample_rate")
        self.channels = 1
        self.digest = hashlib.sha1()
        self._stream, self._limit, self._max_seconds = stream, limit, getattr(limits, limit)
        self._covariance = np.zeros(1)
        self._levels = np.zeros(0, np.float32)
        self._varies = False
        self._check_length(stream.frames)

    def at(self, rates: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Each rate with its next block."""
        own = self._stream.rate
        resamplers = {rate: soxr.ResampleStream(own, rate, 1) if rate != own else None for rate in rates}
        for block in self._blocks():
            for piece in np.split(block, range(RESAMPLED_AT_ONCE, len(block), RESAMPLED_AT_ONCE)):
                for rate, resampler in resamplers.items():
                    yield rate, resampler.resample_chunk(piece) if resampler else piece
        for rate, resampler in resamplers.items():
            if resampler:
                yield rate, resampler.resample_chunk(np.zeros(0, np.float32), last=True)
        if not self._varies or _is_flicker(self._levels):
            raise Rejected("silent", "only its last bits move" if self._varies else "")

    def _blocks(self) -> Iterator[np.ndarray]:
        stream, frames, offset = self._stream, 0, None
        floor = LOSSY_FLOOR if stream.codec in LOSSY_CODECS else SILENCE
        for block in stream.blocks:
            frames += len(block)
            self._check_length(frames)
            if not np.isfinite(block).all():
                raise Rejected("not finite", "it holds NaN or infinite samples")
            for part in (block[:256], block):  # the first few samples settle it for nearly every file
                if len(self._levels) <= STRAY_LEVELS:
                    self._levels = np.union1d(self._levels, part)
            mono = self._mix(block)
            self.digest.update(mono.data)
            self._varies = self._varies or float(np.ptp(mono)) > floor
            # Removed before resampling, which would turn an offset into a click at each end.
            offset = np.float32(mono.mean(dtype=np.float64)) if offset is None else offset
            yield mono - offset
        if stream.frames - frames > 2 * HOLE_SECONDS * stream.rate:
            raise Rejected("truncated", f"{frames / stream.rate:.1f} of {stream.frames / stream.rate:.1f} s")
        if frames == 0:
            raise Rejected("empty", "a header and no samples")

    def _check_length(self, frames: int) -> None:
        if frames > self._max_seconds * self._stream.rate:
            raise Rejected("too long", f"over {self._max_seconds:g} s; raise limits.{self._limit}")

    def _mix(self, block: np.ndarray) -> np.ndarray:
        self.channels = block.shape[1]
        if self.channels > 1:
            # An inverted channel would cancel the other one in a plain mean.
            rows = np.ascontiguousarray(block.T)
            centred = rows - rows.mean(axis=1, keepdims=True)
            self._covariance = self._covariance + centred @ centred[0]
            signs = np.where(self._covariance < 0, -1, 1).astype(np.float32)
            block = (signs / self.channels) @ rows
        return np.ascontiguousarray(block.reshape(-1))


def _is_flicker(levels: np.ndarray) -> bool:
    if len(levels) > STRAY_LEVELS:
        return False
    step = FINE_STEP if np.any(levels % EIGHT_BIT_STEP) else EIGHT_BIT_STEP
    return bool(np.ptp(levels) < STRAY_LEVELS * step)
