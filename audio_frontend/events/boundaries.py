"""Events as pairs of a likely start and a likely end.

This follows the proposals of the Boundary-Sensitive Network (Lin et al., ECCV 2018), with a fixed score in place of
its learnt one. It places the ends of sounds that fade in and out better than a threshold on their frames can.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

LOWEST_PEAK = 0.02
LOWEST_ACTIVITY = 0.15
STARTS_AT_ONCE = 4096


def paired_frames(
    active: np.ndarray, onsets: np.ndarray, offsets: np.ndarray, *, min_frames: int, max_frames: int
) -> tuple[np.ndarray, np.ndarray]:
    """The [start, stop) frames of events that do not overlap as (n, 2), in order, and their scores as (n,).

    Every peak of `onsets` is paired with every peak of `offsets` at a permitted distance. A pair's score is the
    geometric mean of its two peaks and, twice, of the mean of `active` between them. The best pairs are taken first.
    """
    starts, stops = _peaks(onsets), _peaks(offsets) + 1
    sums = np.concatenate([[0], np.cumsum(active, dtype=np.float64)])
    candidates = [np.zeros((0, 2), dtype=np.int64)]
    for first in range(0, len(starts), STARTS_AT_ONCE):
        pairs = _pairs(starts[first : first + STARTS_AT_ONCE], stops, min_frames, max_frames)
        candidates.append(pairs[_means(sums, pairs) >= LOWEST_ACTIVITY])
    spans = np.concatenate(candidates)
    scores = (_means(sums, spans) ** 2 * onsets[spans[:, 0]] * offsets[spans[:, 1] - 1]) ** 0.25
    return _best_first(spans, scores, len(active))


def _peaks(probabilities: np.ndarray) -> np.ndarray:
    is_peak = probabilities == maximum_filter1d(probabilities, 3, mode="nearest")
    return np.flatnonzero(is_peak & (probabilities >= LOWEST_PEAK))


def _pairs(starts: np.ndarray, stops: np.ndarray, min_frames: int, max_frames: int) -> np.ndarray:
    first = np.searchsorted(stops, starts + min_frames, side="left")
    counts = np.searchsorted(stops, starts + max_frames, side="right") - first
    places = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.stack([np.repeat(starts, counts), stops[places]], axis=1)


def _means(sums: np.ndarray, spans: np.ndarray) -> np.ndarray:
    return (sums[spans[:, 1]] - sums[spans[:, 0]]) / (spans[:, 1] - spans[:, 0])


def _best_first(spans: np.ndarray, scores: np.ndarray, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Two neighbours may claim the one frame between them. It goes to the better one."""
    is_taken = bytearray(frames)
    kept = []
    for index in np.argsort(-scores, kind="stable").tolist():
        start, stop = spans[index].tolist()
        start, stop = start + is_taken[start], stop - is_taken[stop - 1]
        if start < stop and is_taken.find(1, start, stop) < 0:
            is_taken[start:stop] = b"\1" * (stop - start)
            kept.append((start, stop, index))
    rows = np.array(sorted(kept), dtype=np.int64).reshape(-1, 3)
    return rows[:, :2], scores[rows[:, 2]]
