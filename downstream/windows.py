"""Batches of fixed-length windows for training, and the score of a whole clip from its windows."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn

from downstream.examples import Examples
from downstream.schedule import Schedule


def at_least(frames: Tensor, count: int) -> Tensor:
    """Repeat (batch, frames, values) in time if it has under `count` frames."""
    length = frames.shape[1]
    wanted = torch.clamp(length, min=count) if isinstance(length, Tensor) else max(length, count)  # a tensor in export
    return frames[:, torch.arange(wanted, device=frames.device) % length]  # type: ignore[arg-type]


def _positions(examples: Examples, schedule: Schedule) -> np.ndarray:
    lengths = examples.features.lengths[examples.rows]
    if schedule.whole_clips:
        return np.ones(len(lengths), int)
    return np.maximum(lengths - schedule.window, 0) // schedule.stride + 1


def updates_per_epoch(examples: Examples, schedule: Schedule) -> int:
    return schedule.updates_per_epoch or -(-int(_oversampled(examples, schedule).sum()) // schedule.batch)


def _oversampled(examples: Examples, schedule: Schedule) -> np.ndarray:
    """How many windows each clip gives in one pass: all its own, and more if its class is the smaller."""
    weights = examples.weights(schedule.balance)
    return np.round(_positions(examples, schedule) * weights / np.percentile(weights, 25)).astype(int)


def batches(examples: Examples, schedule: Schedule, rng: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
    """One epoch of (batch, window, values) and labels."""
    slack = np.maximum(examples.features.lengths[examples.rows] - schedule.window, 0)
    if schedule.updates_per_epoch:
        weights = examples.weights(schedule.balance)
        chosen = rng.choice(len(examples), schedule.updates_per_epoch * schedule.batch, p=weights / weights.sum())
    else:
        counts = _oversampled(examples, schedule)
        order = rng.permutation(counts.sum())
        chosen = np.repeat(np.arange(len(examples)), counts)[order]
    if schedule.updates_per_epoch or schedule.whole_clips:
        starts = rng.integers(slack[chosen] + 1)
    else:
        turn = order - (np.cumsum(counts) - counts)[chosen]
        starts = turn % _positions(examples, schedule)[chosen] * schedule.stride
    shape = (schedule.window, examples.features.width)
    for first in range(0, len(chosen), schedule.batch):
        part = slice(first, first + schedule.batch)
        cuts = zip(examples.rows[chosen[part]], starts[part], strict=True)
        windows = [examples.features.read(row, start, start + schedule.window) for row, start in cuts]
        stacked = np.stack([window if window.shape == shape else np.resize(window, shape) for window in windows])
        yield torch.from_numpy(stacked), torch.from_numpy(examples.labels[chosen[part]]).float()


def spec_augment(windows: Tensor, fill: Tensor, schedule: Schedule) -> Tensor:
    """Put `fill` over one random stretch of time and one of features in each window."""
    for axis, most in ((1, schedule.time_mask), (2, schedule.feature_mask)):
        if most:
            size = windows.shape[axis]
            widths = torch.randint(min(most, size - 1) + 1, (len(windows), 1))
            offsets = torch.arange(size) - (torch.rand(len(windows), 1) * (size - widths + 1)).long()
            masked = ((offsets >= 0) & (offsets < widths)).unsqueeze(3 - axis).to(windows.device)
            windows = torch.where(masked, fill, windows)
    return windows


def mixup(windows: Tensor, labels: Tensor, alpha: float, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    if not alpha:
        return windows, labels
    share, partner = torch.tensor(rng.beta(alpha, alpha, len(labels))).to(labels), rng.permutation(len(labels))
    return windows[partner].lerp(windows, share[:, None, None]), labels[partner].lerp(labels, share)


class ClipScore(nn.Module):
    """(1, frames, values) to a probability: the mean over windows, or that of the whole clip if `stride` is None."""

    def __init__(self, network: nn.Module, window: int, stride: int | None) -> None:
        super().__init__()
        self.network, self.window, self.stride = network, window, stride

    def forward(self, frames: Tensor) -> Tensor:
        frames = at_least(frames, self.window)
        if self.stride:
            starts = torch.arange(0, frames.shape[1] - self.window + 1, self.stride)
            frames = frames[0][starts[:, None] + torch.arange(self.window)]
        return self.network(frames).float().sigmoid().mean()
