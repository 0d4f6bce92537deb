"""The labelled rows that one model may learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downstream.balancing import balancing_weights
from downstream.classes import has_both_sides
from downstream.store import Features
from manifests.folds import deal, hold_out, rarest_labels
from manifests.merge import source_of
from manifests.recording import Recording


@dataclass(frozen=True)
class Examples:
    """One entry per row of features. `original` is false for augmented copies, which are never scored.

    `layers` is the number of encoder layers that stand side by side in a frame, and `pooled` says that the front end
    has already taken its statistics over time. Labels run from 0 to `classes` - 1, and some may not occur.
    """

    features: Features
    rows: np.ndarray
    labels: np.ndarray
    groups: np.ndarray
    sources: np.ndarray
    original: np.ndarray
    layers: int = 1
    pooled: bool = False
    classes: int = 2

    @classmethod
    def of(cls, features: Features, clips: Sequence[Recording], source: str | None) -> "Examples":
        entries = [
            (row, clip.label, clip.group, source_of(clip, source), copy == 0)
            for clip in clips
            for copy, row in enumerate(features.rows_of[clip.clip])
        ]
        rows, labels, groups, sources, original = map(np.array, zip(*entries, strict=True))
        return cls(features, rows, labels, groups, sources, original)

    def __len__(self) -> int:
        return len(self.rows)

    def frames(self, index: int) -> np.ndarray:
        return self.features.read(self.rows[index])

    def select(self, kept: np.ndarray) -> "Examples":
        names = ("rows", "labels", "groups", "sources", "original")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def weights(self, balance: str, sizes: np.ndarray | None = None) -> np.ndarray:
        if balance == "none":
            return np.ones(len(self))
        return balancing_weights(self.labels, self.sources if balance == "source" else None, sizes)

    def _strata(self) -> list[tuple[int, str]]:
        labels = rarest_labels(self.groups.tolist(), self.labels.tolist())
        return list(zip(labels, self.sources.tolist(), strict=True))

    def inner_folds(self, count: int, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """(train, validation) indices by subject, for choosing settings. Folds that cannot train are left out."""
        folds = deal(self.groups.tolist(), self._strata(), count, seed)
        splits = [(np.flatnonzero(folds != k), np.flatnonzero((folds == k) & self.original)) for k in range(count)]
        return [(train, valid) for train, valid in splits if len(valid) and has_both_sides(self.labels[train])]

    def held_out(self, fraction: float, seed: int) -> np.ndarray:
        return hold_out(self.groups.tolist(), self._strata(), fraction, seed)

    def at_most(self, count: int, seed: int) -> "Examples":
        """Whole subjects, evenly over classes and sources, with about `count` rows in all."""
        return self if len(self) <= count else self.select(self.held_out(count / len(self), seed))
