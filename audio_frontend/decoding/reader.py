"""The one audio reader: any file or array in, mono float32 at the wanted rates out."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from audio_frontend.audio import Audio
from audio_frontend.decoding.containers import BLOCK_FRAMES, Stream, open_stream, opened
from audio_frontend.decoding.mono import Mono
from audio_frontend.settings import DEFAULT_LIMITS, SAMPLE_RATE, Limits


def read_audio(
    source: Path | bytes, rates: Iterable[int] = (), limits: Limits = DEFAULT_LIMITS, *, own_rate: bool = False
) -> Audio:
    """Decode a file block by block, so that memory follows the wanted rates and not the file's own.

    Raises `Rejected` with the cause if the file is of no use.
    """
    with opened(source) as file:
        stream = open_stream(file)
        return _collect(stream, [*rates, stream.rate] if own_rate else rates, limits)


def from_array(samples: np.ndarray, rate: int, rates: Iterable[int] = (), limits: Limits = DEFAULT_LIMITS) -> Audio:
    """Treat an array of (samples,), (samples, channels) or (channels, samples) as a file would be treated."""
    frames = samples[:, None] if samples.ndim == 1 else samples if len(samples) >= samples.shape[1] else samples.T
    blocks = (frames[start : start + BLOCK_FRAMES].astype(np.float32) for start in range(0, len(frames), BLOCK_FRAMES))
    return _collect(Stream(rate, "array", len(frames), blocks), rates, limits)


def _collect(stream: Stream, rates: Iterable[int], limits: Limits) -> Audio:
    mono = Mono(stream, limits, "audio_seconds")
    parts: dict[int, list[np.ndarray]] = {rate: [] for rate in {SAMPLE_RATE, *rates}}
    for rate, block in mono.at(parts):
        parts[rate].append(block)
    at = {rate: np.concatenate(parts.pop(rate)) for rate in sorted(parts)}
    return Audio(at, stream.rate, mono.channels, stream.codec, mono.digest.hexdigest(), stream.warning)
