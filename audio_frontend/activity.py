"""Where a recording has sound. Spans are (n, 2) arrays of [start, stop) samples."""

import numpy as np
import soxr

from audio_frontend.settings import SAMPLE_RATE

BLOCK = 1 << 22


def runs(mask: np.ndarray) -> np.ndarray:
    """The spans of consecutive true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def widen(spans: np.ndarray, margin: int, length: int) -> np.ndarray:
    """Add `margin` on both sides of sorted spans, and merge those that then meet."""
    if not len(spans):
        return spans
    starts, stops = np.maximum(spans[:, 0] - margin, 0), np.minimum(spans[:, 1] + margin, length)
    apart = starts[1:] > stops[:-1]
    return np.stack([starts[np.r_[True, apart]], stops[np.r_[apart, True]]], axis=1)


def amplitude_spans(samples: np.ndarray, threshold: float, margin: int) -> np.ndarray:
    """DiCOVA's detector: everything within `margin` samples of a sample above `threshold`."""
    spans = [np.zeros((0, 2), int)]
    for start in range(0, len(samples), BLOCK):
        if len(loud := np.flatnonzero(np.abs(samples[start : start + BLOCK]) > threshold)):
            gaps = np.flatnonzero(np.diff(loud) > 2 * margin + 1)
            spans.append(start + np.stack([loud[np.append(0, gaps + 1)], loud[np.append(gaps, -1)] + 1], axis=1))
    return widen(np.concatenate(spans), margin, len(samples))


def webrtc_spans(samples: np.ndarray, rate: int, aggressiveness: int, margin: int) -> np.ndarray:
    """The 30 ms frames that WebRTC's voice detector takes for speech. `samples` are within -1 to 1."""
    import webrtcvad

    detector, frame = webrtcvad.Vad(aggressiveness), 480
    heard = samples if rate == SAMPLE_RATE else soxr.resample(samples, rate, SAMPLE_RATE)
    frames = heard[: len(heard) // frame * frame].reshape(-1, frame)
    voiced = [detector.is_speech((row.clip(-1, 1) * 32767).astype("<i2").tobytes(), SAMPLE_RATE) for row in frames]
    return widen(runs(np.array(voiced, dtype=bool)) * frame * rate // SAMPLE_RATE, margin, len(samples))


def peak(samples: np.ndarray) -> float:
    return float(max(samples.max(initial=0), -samples.min(initial=0)))


def frame_power(samples: np.ndarray, frame: int) -> np.ndarray:
    """Mean square of each whole frame, without overlap."""
    frames = samples[: len(samples) // frame * frame].reshape(-1, frame)
    return np.einsum("ij,ij->i", frames, frames) / frame
