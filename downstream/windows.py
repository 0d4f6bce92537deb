"""Augmenting a batch of windows, and the score of a whole clip from its windows."""

import numpy as np
import torch
from torch import Tensor, nn

from downstream.schedule import Schedule
from downstream.targets import Target


def at_least(frames: Tensor, count: int) -> Tensor:
    """Repeat (batch, frames, values) in time if it has under `count` frames."""
    length = frames.shape[1]
    wanted = torch.clamp(length, min=count) if isinstance(length, Tensor) else max(length, count)  # a tensor in export
    return frames[:, torch.arange(wanted, device=frames.device) % length]  # type: ignore[arg-type]


def spec_augment(windows: Tensor, fill: Tensor, schedule: Schedule) -> Tensor:
    """Put `fill` over one random stretch of time and one of features in each window."""
    for axis, most in ((1, schedule.time_mask), (2, schedule.feature_mask)):
        if most and schedule.spec_augment:
            size = windows.shape[axis]
            widths = torch.randint(min(most, size - 1) + 1, (len(windows), 1))
            offsets = torch.arange(size) - (torch.rand(len(windows), 1) * (size - widths + 1)).long()
            masked = ((offsets >= 0) & (offsets < widths)).unsqueeze(3 - axis).to(windows.device)
            windows = torch.where(masked, fill, windows)
    return windows


def mixup(windows: Tensor, targets: Tensor, alpha: float, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    if not alpha:
        return windows, targets
    share = torch.tensor(rng.beta(alpha, alpha, (len(targets), 1))).to(targets)
    partner = torch.from_numpy(rng.permutation(len(targets))).to(targets.device)
    return windows[partner].lerp(windows, share[:, None]), targets[partner].lerp(targets, share)


class ClipScore(nn.Module):
    """(1, frames, values) to a score: the mean over windows, or that of the whole clip if `stride` is None."""

    def __init__(self, network: nn.Module, window: int, stride: int | None, target: Target) -> None:
        super().__init__()
        self.target = target
        self.network, self.window, self.stride = network, window, stride

    def forward(self, frames: Tensor) -> Tensor:
        frames = at_least(frames, self.window)
        if self.stride:
            starts = torch.arange(0, frames.shape[1] - self.window + 1, self.stride, device=frames.device)
            frames = frames[0][starts[:, None] + torch.arange(self.window, device=frames.device)]
        return self.target.to_scores(self.network(frames).float()).mean(dim=0)
