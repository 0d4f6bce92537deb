"""Augmenting a batch of windows, and the score of a whole clip from its windows."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from audio_frontend.kernels.compute import send
from downstream.dump import runs_of
from downstream.schedule import Schedule
from downstream.targets import Target

SCORED_FRAMES = 1 << 15
"""In the windows that a GPU scores at once."""


def at_least(frames: Tensor, count: int) -> Tensor:
    """Repeat (batch, frames, values) in time if it has under `count` frames."""
    length = frames.shape[1]
    wanted = torch.clamp(length, min=count) if isinstance(length, Tensor) else max(length, count)  # a tensor in export
    return frames[:, torch.arange(wanted, device=frames.device) % length]  # type: ignore[arg-type]


def spec_augment(windows: Tensor, fill: Tensor, schedule: Schedule) -> Tensor:
    """Put `fill` over one random stretch of time and one of features in each window."""
    for axis, most in ((1, schedule.time_mask), (2, schedule.feature_mask)):
        if most and schedule.spec_augment:
            size, device = windows.shape[axis], windows.device
            widths = torch.randint(min(most, size - 1) + 1, (len(windows), 1), device=device)
            starts = (torch.rand(len(windows), 1, device=device) * (size - widths + 1)).long()
            offsets = torch.arange(size, device=device) - starts
            masked = ((offsets >= 0) & (offsets < widths)).unsqueeze(3 - axis)
            windows = torch.where(masked, fill, windows)
    return windows


def mixup(windows: Tensor, targets: Tensor, alpha: float, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    if not alpha:
        return windows, targets
    share = send(rng.beta(alpha, alpha, (len(targets), 1)).astype(np.float32), targets.device)
    partner = send(rng.permutation(len(targets)), targets.device)
    return windows[partner].lerp(windows, share[:, None]), targets[partner].lerp(targets, share)


class ClipScore(nn.Module):
    """(1, frames, values) to a score: the mean over windows, or that of the whole clip if `stride` is None."""

    def __init__(self, network: nn.Module, window: int, stride: int | None, target: Target) -> None:
        super().__init__()
        self.target = target
        self.network, self.window, self.stride = network, window, stride

    def windows(self, frames: Tensor) -> Tensor:
        frames = at_least(frames, self.window)
        if self.stride:
            starts = torch.arange(0, frames.shape[1] - self.window + 1, self.stride, device=frames.device)
            frames = frames[0][starts[:, None] + torch.arange(self.window, device=frames.device)]
        return frames

    def window_scores(self, windows: Tensor) -> Tensor:
        return self.target.to_scores(self.network(windows).float())

    def forward(self, frames: Tensor) -> Tensor:
        return self.window_scores(self.windows(frames)).mean(dim=0)


@torch.no_grad()
def score_clips(scorer: nn.Module, clips: Iterable[np.ndarray], device: torch.device) -> Tensor:
    """(clips, outputs) on the device, from each clip's (frames, values). A GPU takes the windows of many at once."""
    sent = (send(frames, device)[None] for frames in clips)
    if device.type == "cpu" or not isinstance(scorer, ClipScore) or not scorer.stride:
        return torch.stack([scorer(frames).reshape(-1) for frames in sent])
    scores = []
    for run in runs_of(map(scorer.windows, sent), lambda windows: windows.shape[:2].numel(), SCORED_FRAMES):
        by_clip = scorer.window_scores(torch.cat(run)).split([len(windows) for windows in run])
        scores += [part.mean(dim=0) for part in by_clip]
    return torch.stack(scores)
