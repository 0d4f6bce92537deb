"""Tracks: for each frame and class, the probabilities that an event is under way, starts, and ends.

They are arrays of (frames, classes, 3). Frame i lasts from i to i + 1 hops.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from audio_frontend.events.event import Event

ACTIVE, ONSET, OFFSET = range(3)
BOUNDARY_SECONDS = 0.08
"""The standard deviation of the bump that stands for a start or an end, since marks are not exact."""


def marked_track(marks: Iterable[Event], frames: int, hop_seconds: float, start_seconds: float = 0.0) -> np.ndarray:
    """The (frames, 3) track that a perfect model would give for one class, from `start_seconds` on."""
    track = np.zeros((frames, 3), dtype=np.float32)
    width = max(BOUNDARY_SECONDS, hop_seconds / 2)
    for mark in marks:
        first = max(0, math.floor((mark.start - 4 * width - start_seconds) / hop_seconds))
        stop = min(frames, math.ceil((mark.end + 4 * width - start_seconds) / hop_seconds))
        if first >= stop:
            continue
        begins = start_seconds + np.arange(first, stop) * hop_seconds
        ends = begins + hop_seconds
        covered = (np.minimum(ends, mark.end) - np.maximum(begins, mark.start)) / hop_seconds
        onset = np.exp(-0.5 * np.square((begins - mark.start) / width))
        offset = np.exp(-0.5 * np.square((ends - mark.end) / width))
        track[first:stop] = np.maximum(track[first:stop], np.stack([covered, onset, offset], axis=1))
    return track


def frame_count(samples: int, hop: int) -> int:
    return math.ceil(samples / hop)


def mix_tracks(members: Mapping[str, np.ndarray], weights: Mapping[str, float]) -> np.ndarray:
    """The ensemble: the weighted mean of the systems' probabilities, frame by frame."""
    mixed = np.average([members[name] for name in weights], axis=0, weights=list(weights.values()))
    return mixed.astype(np.float32)
