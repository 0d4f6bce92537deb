"""What a tagger learns from: random crops of the training windows, with the tracks of their marks."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from audio_frontend.events.windows import window_start
from audio_frontend.settings import SAMPLE_RATE
from downstream.events.tagger import Regridding
from downstream.events.tracks import ACTIVE, frame_count, marked_track
from downstream.schedule import Schedule
from downstream.store import Features
from manifests.clip import Clip
from manifests.marked import of_class, windows_by_recording
from manifests.recording import BACKGROUND

HELD_BYTES = 1 << 29
CLIPS_FOR_STATISTICS = 200
BOUNDARY_WEIGHT = 2.0
UNMARKED_BELOW = 0.05


class Crops:
    """Frames are read when they are first drawn, and kept while they fit in `HELD_BYTES`."""

    def __init__(self, features: Features, clips: Sequence[Clip], classes: Sequence[str], schedule: Schedule) -> None:
        hop = schedule.frame_ms * SAMPLE_RATE // 1000
        self.features = features
        self.clips: list[Clip] = []
        self.tracks: list[Tensor] = []
        self.weights: list[Tensor] = []
        is_partly_marked = any(mark.label == BACKGROUND for clip in clips for mark in clip.case.marks or ())
        for windows in windows_by_recording(clips).values():
            has_events = any(mark.label != BACKGROUND for mark in windows[0].case.marks or ())
            unmarked_weight = schedule.unmarked_weight if is_partly_marked and has_events else 1.0
            for index, clip in enumerate(windows):
                tracks = _tracks(clip, window_start(index) / SAMPLE_RATE, classes, hop)
                self.clips.append(clip)
                self.tracks.append(tracks)
                self.weights.append(_loss_weights(tracks, unmarked_weight))
        longest = max(self.clips, key=lambda clip: clip.samples)
        frames = int(features.lengths[features.rows_of[longest.id][0]])
        self.regridding = Regridding.measured(longest.samples, frames, hop)
        self._held: dict[int, Tensor] = {}
        self._held_bytes = 0

    def frames(self, index: int) -> Tensor:
        if index in self._held:
            return self._held[index]
        clip = self.clips[index]
        frames = self.regridding(torch.from_numpy(self.features.of_clip(clip)), clip.samples)
        if self._held_bytes < HELD_BYTES:
            self._held[index] = frames
            self._held_bytes += frames.nbytes
        return frames

    def statistics(self) -> tuple[Tensor, Tensor]:
        """The mean and the deviation of each value."""
        step = math.ceil(len(self.clips) / CLIPS_FOR_STATISTICS)
        frames = torch.cat([self.frames(index) for index in range(0, len(self.clips), step)])
        return frames.mean(dim=0), frames.std(dim=0, correction=0)

    def chances(self, *, balanced: bool) -> np.ndarray:
        """How often each window is drawn. If `balanced`, those without events get half, and the classes the rest."""
        lengths = np.array([len(tracks) for tracks in self.tracks], dtype=float)
        if not balanced:
            return lengths / lengths.sum()
        holds = np.array([(tracks[:, :-1, ACTIVE].amax(dim=0) > 0).numpy() for tracks in self.tracks])
        by_class = holds * lengths[:, None]
        with_events = (by_class / np.maximum(by_class.sum(axis=0), 1)).sum(axis=1)
        without = ~holds.any(axis=1) * lengths
        # Where most windows hold events, the few others need not be drawn more often than they occur.
        share = min(0.5, without.sum() / lengths.sum())
        chances = share * without / max(without.sum(), 1) + (1 - share) * with_events / max(with_events.sum(), 1)
        return chances / chances.sum()

    def batch(self, indices: np.ndarray, length: int, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """The frames, tracks and loss weights of a crop from each window. What pads a short one has no weight."""
        crops = []
        for index in indices.tolist():
            start = int(rng.integers(max(1, len(self.tracks[index]) - length + 1)))
            parts = self.frames(index), self.tracks[index], self.weights[index]
            crops.append([part[start : start + length] for part in parts])
        frames, tracks, weights = (
            torch.nn.utils.rnn.pad_sequence(list(parts), batch_first=True) for parts in zip(*crops, strict=True)
        )
        return frames, tracks, weights


def _tracks(clip: Clip, start_seconds: float, classes: Sequence[str], hop: int) -> Tensor:
    end_seconds = start_seconds + clip.samples / SAMPLE_RATE
    marks = [mark for mark in clip.case.marks or () if mark.end > start_seconds - 1 and mark.start < end_seconds + 1]
    frames = frame_count(clip.samples, hop)
    kinds = [*(of_class(marks, label) for label in classes), marks]
    tracks = [marked_track(kind, frames, hop / SAMPLE_RATE, start_seconds) for kind in kinds]
    return torch.from_numpy(np.stack(tracks, axis=1))


def _loss_weights(tracks: Tensor, unmarked_weight: float) -> Tensor:
    """In a partly marked recording with events, an unmarked stretch may well hold another. So it counts for less."""
    weights = torch.tensor([1.0, BOUNDARY_WEIGHT, BOUNDARY_WEIGHT]).expand_as(tracks).clone()
    is_unmarked = tracks[:, -1].amax(dim=1) < UNMARKED_BELOW
    weights[is_unmarked, :-1] *= unmarked_weight
    return weights
