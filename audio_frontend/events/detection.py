"""From a probability for each frame to events, for a whole recording or for a stream."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from audio_frontend.activity import runs
from audio_frontend.events.event import Event


@dataclass(frozen=True, kw_only=True)
class EventRule:
    """How the frames of one class become events. The steps are taken in the order of the fields."""

    smoothing_seconds: float = 0.1
    """The width of a median filter."""
    threshold: float = 0.5
    """An event is a run of smoothed frames at or above this."""
    onset_threshold: float | None = None
    """A run is cut at each peak of the onset output that reaches this. That parts the coughs of a bout."""
    min_seconds: float = 0.1
    """Shorter runs are dropped, and no cut leaves a shorter piece."""
    score_seconds: float | None = None
    """An event's score is the mean probability of its strongest stretch of this length, or else of all of it."""
    min_score: float = 0.0
    """Events with a lower score are dropped. One that was cut from the event before it is that one's tail again."""

    def smoothing_frames(self, hop_seconds: float) -> int:
        return 2 * int(self.smoothing_seconds / hop_seconds / 2 + 1e-6) + 1

    def min_frames(self, hop_seconds: float) -> int:
        return max(1, round(self.min_seconds / hop_seconds))


def event_frames(
    active: np.ndarray, onsets: np.ndarray | None, rule: EventRule, hop_seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """The [start, stop) frames of the events as (n, 2), and their scores as (n,)."""
    shortest = rule.min_frames(hop_seconds)
    smooth = median_filter(active, rule.smoothing_frames(hop_seconds), mode="nearest")
    spans = runs(smooth >= rule.threshold)
    spans = spans[spans[:, 1] - spans[:, 0] >= shortest]
    if onsets is not None and rule.onset_threshold is not None:
        is_peak = onsets == maximum_filter1d(onsets, 2 * shortest + 1, mode="nearest")
        spans = _cut_at(spans, np.flatnonzero(is_peak & (onsets >= rule.onset_threshold)), shortest)
    width = max(1, round(rule.score_seconds / hop_seconds)) if rule.score_seconds else len(active)
    scores = np.array([highest_mean(active[start:stop], width) for start, stop in spans])
    is_kept = scores >= rule.min_score
    for before_tail in np.flatnonzero(~is_kept[1:] & (spans[1:, 0] == spans[:-1, 1]))[::-1]:
        spans[before_tail, 1] = spans[before_tail + 1, 1]
    return spans[is_kept], scores[is_kept]


def highest_mean(values: np.ndarray, width: int) -> float:
    """Over any `width` values in a row, or over all if there are no more."""
    if width >= len(values):
        return float(values.mean(dtype=np.float64))
    return float(np.convolve(values, np.ones(width) / width, "valid").max())


def _cut_at(spans: np.ndarray, peaks: np.ndarray, shortest: int) -> np.ndarray:
    pieces: list[tuple[int, int]] = []
    for (start, stop), (first, last) in zip(spans.tolist(), np.searchsorted(peaks, spans).tolist(), strict=True):
        edges = [start]
        for peak in peaks[first:last].tolist():
            if peak - edges[-1] >= shortest and stop - peak >= shortest:
                edges.append(peak)
        pieces += pairwise([*edges, stop])
    return np.array(pieces, dtype=np.int64).reshape(-1, 2)


def find_events(
    active: np.ndarray, onsets: np.ndarray | None, rule: EventRule, hop_seconds: float, label: str
) -> list[Event]:
    """The events in (frames,) probabilities. Frame i lasts from i to i + 1 times `hop_seconds`."""
    stream = EventStream(rule, hop_seconds, label)
    return stream.push(active, onsets) + stream.finish()


class EventStream:
    """`find_events` for frames that come in blocks. Where the blocks are cut changes no event.

    Frames are held back until a pause that no filter reaches across, so memory grows only with the longest event.
    """

    def __init__(self, rule: EventRule, hop_seconds: float, label: str) -> None:
        self.rule, self.hop_seconds, self.label = rule, hop_seconds, label
        self._reach = rule.smoothing_frames(hop_seconds) + rule.min_frames(hop_seconds)
        self._held = np.zeros((2, 0), dtype=np.float32)
        self._first_frame = 0

    def push(self, active: np.ndarray, onsets: np.ndarray | None = None) -> list[Event]:
        """Take the next frames, and return the events that are now certain."""
        block = np.stack([active, np.full(len(active), -1.0) if onsets is None else onsets]).astype(np.float32)
        searched = max(0, self._held.shape[1] - 2 * self._reach)
        self._held = np.concatenate([self._held, block], axis=1)
        pauses = runs(self._held[0, searched:] < self.rule.threshold)
        pauses = pauses[pauses[:, 1] - pauses[:, 0] >= 2 * self._reach]
        return self._release(searched + int(pauses[-1, 1]) - self._reach) if len(pauses) else []

    def finish(self) -> list[Event]:
        """The events that were still open at the end of the recording."""
        return self._release(self._held.shape[1]) if self._held.size else []

    def _release(self, count: int) -> list[Event]:
        active, onsets = self._held[:, :count]
        spans, scores = event_frames(active, onsets, self.rule, self.hop_seconds)
        times = np.round((spans + self._first_frame) * self.hop_seconds, 6)
        self._held = self._held[:, count:]
        self._first_frame += count
        found = zip(times.tolist(), scores.tolist(), strict=True)
        return [Event(start, end, self.label, score) for (start, end), score in found]
