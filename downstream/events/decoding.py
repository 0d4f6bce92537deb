"""The rule that turns one class's track into events, and how it is chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from audio_frontend.events.boundaries import paired_frames
from audio_frontend.events.detection import EventRule, event_frames
from audio_frontend.events.event import Event
from audio_frontend.events.matching import Collars, match_spans, spans_of
from audio_frontend.settings import SAMPLE_RATE
from downstream.events.tracks import ACTIVE, OFFSET, ONSET
from manifests.marked import Marked, of_class

MIN_SECONDS = 0.15


@dataclass(frozen=True)
class Decoder:
    """The rule for one class.

    `runs` are smoothed frames above a threshold, cut at onsets. `boundaries` are pairs of an onset and an offset.
    Either way, events with a score under `min_score` are dropped.
    """

    method: Literal["runs", "boundaries"] = "runs"
    min_score: float = 0.0
    smoothing_seconds: float = 0.0
    threshold: float = 0.5
    onset_threshold: float | None = None
    max_seconds: float = 0.0

    def spans(self, track: np.ndarray, hop_seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 2) frames and the (n,) scores of the events in a (frames, 3) track."""
        rule = EventRule(
            smoothing_seconds=self.smoothing_seconds,
            threshold=self.threshold,
            onset_threshold=self.onset_threshold,
            min_seconds=MIN_SECONDS,
        )
        if self.method == "runs":
            spans, scores = event_frames(track[:, ACTIVE], track[:, ONSET], rule, hop_seconds)
        else:
            lengths = {"min_frames": rule.min_frames(hop_seconds), "max_frames": round(self.max_seconds / hop_seconds)}
            spans, scores = paired_frames(track[:, ACTIVE], track[:, ONSET], track[:, OFFSET], **lengths)
        is_kept = scores >= self.min_score
        return spans[is_kept], scores[is_kept]

    def __str__(self) -> str:
        if self.method == "boundaries":
            found = f"pairs of a start and an end up to {self.max_seconds:g} s apart"
        else:
            found = f"runs of frames above {self.threshold:g}"
            if self.smoothing_seconds:
                found += f" after a median filter of {self.smoothing_seconds:g} s"
            if self.onset_threshold is not None:
                found += f", cut at onsets above {self.onset_threshold:g}"
        return f"{found}, with a score of at least {self.min_score:.2f}"


CANDIDATES = (
    *(
        Decoder("runs", smoothing_seconds=smoothing, threshold=threshold, onset_threshold=onset)
        for smoothing in (0.0, 0.25, 0.75)
        for threshold in (0.5, 0.35, 0.65)
        for onset in (None, 0.3)
    ),
    *(Decoder("boundaries", max_seconds=seconds) for seconds in (1.5, 3.0, 6.0)),
)
"""Of two that do equally well, the earlier is taken."""


def decode(tracks: np.ndarray, decoders: Mapping[str, Decoder], hop_seconds: float, seconds: float) -> list[Event]:
    """The events of every class in one recording of `seconds`, in order. `decoders` are in the tracks' order."""
    events = []
    for number, (label, decoder) in enumerate(decoders.items()):
        spans, scores = decoder.spans(tracks[:, number], hop_seconds)
        times = np.round(np.minimum(spans * hop_seconds, seconds), 6)
        found = zip(times.tolist(), scores.tolist(), strict=True)
        events += [Event(start, end, label, score) for (start, end), score in found]
    return sorted(event for event in events if event.seconds > 0)


@dataclass(frozen=True)
class EventPostprocessor:
    """What turns tracks into events: a decoder for each class, in the tracks' order, chosen under these `collars`."""

    decoders: dict[str, Decoder]
    frame_ms: int
    collars: Collars

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.decoders)

    @property
    def hop(self) -> int:
        """In samples."""
        return self.frame_ms * SAMPLE_RATE // 1000

    @property
    def hop_seconds(self) -> float:
        return self.frame_ms / 1000

    def events(self, tracks: np.ndarray, seconds: float) -> list[Event]:
        return decode(tracks, self.decoders, self.hop_seconds, seconds)


@dataclass(frozen=True)
class _Trial:
    """What one candidate finds in all the recordings, with the best scores first."""

    decoder: Decoder
    recordings: np.ndarray
    scores: np.ndarray
    is_hit: np.ndarray

    def best_cut(self, is_used: np.ndarray, marked: int) -> tuple[float, Decoder]:
        """The highest F1 that a `min_score` gives on the used recordings, which hold `marked` events."""
        kept = is_used[self.recordings]
        scores = self.scores[kept]
        f1 = 2 * np.cumsum(self.is_hit[kept]) / (marked + np.arange(1, len(scores) + 1))
        if not f1.any():
            return 0.0, self.decoder
        last = int(f1.argmax())
        next_score = scores[last + 1] if last + 1 < len(scores) else 0.0
        return float(f1[last]), replace(self.decoder, min_score=float(scores[last] + next_score) / 2)


class DecoderSearch:
    """Tries every candidate on held-out tracks once, and can then choose by any part of the recordings."""

    def __init__(
        self,
        recordings: Sequence[Marked],
        tracks: Sequence[np.ndarray],
        classes: Sequence[str],
        hop_seconds: float,
        collars: Collars,
    ) -> None:
        # The recordings are laid end to end, with silence between them that no event or collar reaches across.
        gap = round((max(c.max_seconds for c in CANDIDATES) + collars.onset_seconds) / hop_seconds) + 2
        firsts = np.cumsum([0, *(len(track) + gap for track in tracks)])
        self._marked: dict[str, np.ndarray] = {}
        self._trials: dict[str, list[_Trial]] = {}
        for number, label in enumerate(classes):
            joined = np.concatenate([np.pad(track[:, number], ((0, gap), (0, 0))) for track in tracks])
            spans = [spans_of(of_class(recording.events, label)) for recording in recordings]
            marks = np.concatenate([each + first * hop_seconds for each, first in zip(spans, firsts, strict=False)])
            self._marked[label] = np.array([len(each) for each in spans])
            self._trials[label] = []
            for decoder in CANDIDATES:
                found, scores = decoder.spans(joined, hop_seconds)
                is_hit = np.isin(np.arange(len(found)), match_spans(marks, found * hop_seconds, collars)[:, 1])
                owners = np.searchsorted(firsts, found[:, 0], side="right") - 1
                order = np.argsort(-scores, kind="stable")
                self._trials[label].append(_Trial(decoder, owners[order], scores[order], is_hit[order]))

    def choose(self, is_used: np.ndarray) -> dict[str, Decoder]:
        """For each class, the decoder with the highest F1 on the recordings for which `is_used` is true."""
        chosen = {}
        for label, trials in self._trials.items():
            marked = int(self._marked[label][is_used].sum())
            chosen[label] = max((trial.best_cut(is_used, marked) for trial in trials), key=lambda cut: cut[0])[1]
        return chosen


def decode_out_of_fold(
    recordings: Sequence[Marked],
    tracks: Sequence[np.ndarray],
    classes: Sequence[str],
    hop_seconds: float,
    collars: Collars,
) -> tuple[list[list[Event]], dict[str, Decoder]]:
    """Each recording's events, by decoders that were chosen on the other folds; and the decoders for new audio."""
    search = DecoderSearch(recordings, tracks, classes, hop_seconds, collars)
    folds = np.array([recording.fold for recording in recordings])
    by_fold = {fold: search.choose(folds != fold) for fold in set(folds.tolist())}
    found = [
        decode(track, by_fold[recording.fold], hop_seconds, recording.seconds)
        for recording, track in zip(recordings, tracks, strict=True)
    ]
    return found, search.choose(np.ones(len(recordings), dtype=bool))
