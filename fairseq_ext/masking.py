"""Which frames pretraining masks, by fairseq's settings and from the batch's own seed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from fairseq.data.data_utils import compute_mask_indices

from audio_frontend.errors import UserError

MIN_SPANS = 2
MIN_FRAMES = 2
"""A masked frame's distractors are the other masked frames."""


@dataclass(frozen=True)
class Masking:
    """The model's `mask_*` settings. `other` is the least `uniform` length, or the deviation of a `normal` one."""

    probability: float
    length: int
    selection: str
    other: float
    no_overlap: bool
    min_space: int
    dropout: float

    @classmethod
    def of(cls, model: Any) -> "Masking":
        """Refuses a setting that would have no effect."""
        selection = str(model.mask_selection)
        if not model.require_same_masks:
            raise UserError("The loss needs model.require_same_masks=true. Leave it at that.")
        if model.mask_other and selection not in ("uniform", "normal"):
            raise UserError("model.mask_other has no effect. Set model.mask_selection to uniform or normal.")
        if model.mask_min_space != 1 and not model.no_mask_overlap:
            raise UserError("model.mask_min_space has no effect. Set model.no_mask_overlap=true.")
        if not (0 <= model.mask_other <= 2 * model.mask_length and model.mask_min_space >= 0):
            raise UserError("Set model.mask_other from 0 to twice mask_length, and mask_min_space to at least 0.")
        if not 0 <= model.mask_dropout < 1:
            raise UserError(f"model.mask_dropout is {model.mask_dropout}. Give a share from 0 to under 1.")
        spans = model.mask_other, model.no_mask_overlap, model.mask_min_space
        return cls(model.mask_prob, model.mask_length, selection, *spans, model.mask_dropout)

    def draw(self, clips: int, frames: int, seed: int) -> np.ndarray:
        """A (clips, frames) mask, with the same number of masked frames in each clip."""
        rng = np.random.default_rng(seed)
        if self.selection == "static" and not self.no_overlap:
            sizes = (clips, frames), None, self.probability, self.length
            masks = compute_mask_indices(*sizes, min_masks=MIN_SPANS, seed=seed, epoch=0, indices=np.arange(clips))
        else:  # here fairseq calls what NumPy no longer has, or masks a short clip whole
            masks = np.stack([self._spans(frames, rng) for _ in range(clips)])
        fewest = min(masks.sum(axis=1).min(), frames - 1)
        kept = max(fewest - round(fewest * self.dropout), min(fewest, MIN_FRAMES))
        for mask in masks:
            masked = np.flatnonzero(mask)
            mask[rng.choice(masked, len(masked) - kept, replace=False)] = False
        return masks

    def _lengths(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.selection == "uniform":
            return rng.integers(int(self.other), 2 * self.length + 1, count)
        if self.selection == "normal":
            return rng.normal(self.length, self.other, count).round().astype(int)
        return rng.poisson(self.length, count) if self.selection == "poisson" else np.full(count, self.length)

    def _spans(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        count = max(MIN_SPANS, int(self.probability * frames / self.length + rng.random()))
        lengths = self._lengths(count, rng).clip(MIN_FRAMES, frames - 1)
        if self.no_overlap:
            # The spans that fit are laid end to end, and the spare frames are shared out among the gaps.
            ends = np.cumsum(lengths + self.min_space) - self.min_space
            lengths, ends = lengths[ends <= frames], ends[ends <= frames]
            starts = ends - lengths + np.sort(rng.integers(frames - ends[-1] + 1, size=len(ends)))
        else:
            starts = rng.integers(frames - lengths + 1)
        mask = np.zeros(frames, bool)
        for start, length in zip(starts, lengths, strict=True):
            mask[start : start + length] = True
        return mask
