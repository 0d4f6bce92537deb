"""The labelled rows that one model may learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downstream.store import Features
from downstream.targets import Classes, Target
from manifests.clip import Clip
from manifests.folds import deal, hold_out, rarest_labels


@dataclass(frozen=True)
class Examples:
    """One entry per row of features. `original` is false for augmented copies, which are never scored.

    `layers` is the number of encoder layers that stand side by side in a frame, and `pooled` says that the front end
    has already taken its statistics over time. `target` says what the labels are.
    """

    features: Features
    rows: np.ndarray
    labels: np.ndarray
    groups: np.ndarray
    sources: np.ndarray
    original: np.ndarray
    layers: int = 1
    pooled: bool = False
    target: Target = Classes()  # noqa: RUF009

    @classmethod
    def of(cls, features: Features, clips: Sequence[Clip], source: str | None) -> "Examples":
        entries = [
            (row, clip.case.label, clip.case.group, clip.case.source(source), copy == 0)
            for clip in clips
            for copy, row in enumerate(features.rows_of[clip.id])
        ]
        rows, labels, groups, sources, original = map(np.array, zip(*entries, strict=True))
        return cls(features, rows, labels, groups, sources, original)

    @property
    def classes(self) -> int:
        """For a label of classes, their number. Labels run from 0, and some may not occur."""
        return self.target.outputs + 1

    @property
    def can_learn(self) -> bool:
        return self.target.can_learn(self.labels)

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
        return self.target.balancing_weights(self.labels, self.sources if balance == "source" else None, sizes)

    def _strata(self) -> list[tuple[int, str]]:
        labels = rarest_labels(self.groups.tolist(), self.target.strata(self.labels))
        return list(zip(labels, self.sources.tolist(), strict=True))

    def inner_folds(self, count: int, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """(train, validation) indices by subject, for choosing settings. Folds that cannot train are left out."""
        folds = deal(self.groups.tolist(), self._strata(), count, seed)
        splits = [(np.flatnonzero(folds != k), np.flatnonzero((folds == k) & self.original)) for k in range(count)]
        return [(train, valid) for train, valid in splits if len(valid) and self.select(train).can_learn]

    def held_out(self, fraction: float, seed: int) -> np.ndarray:
        return hold_out(self.groups.tolist(), self._strata(), fraction, seed)

    def at_most(self, count: int, seed: int) -> "Examples":
        """Whole subjects, evenly over classes and sources, with about `count` rows in all."""
        return self if len(self) <= count else self.select(self.held_out(count / len(self), seed))
