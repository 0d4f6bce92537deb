"""What a front end is: its settings, and how to build it from them."""

import re
from dataclasses import dataclass, field
from typing import ClassVar, Literal, get_args

import torch
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends.augment import Augment
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights

PRETRAINED = "pretrained"
"""The `source` that stands for the model of stage 1."""
Statistic = Literal["mean", "deviation", "range", "change"]
STATISTICS: tuple[Statistic, ...] = get_args(Statistic)


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """`pool` keeps one frame of statistics per clip. `augment` adds training copies."""

    exports: ClassVar[bool] = True
    """Whether its network can be traced into an ONNX graph."""
    longest_seconds: ClassVar[float] = 30
    """The longest clip that it can hear at once."""

    kind: str
    pool: bool = False
    augment: Augment = field(default_factory=Augment)

    @property
    def rate(self) -> int:
        return SAMPLE_RATE

    @property
    def hears_level(self) -> bool:
        """False if it normalises each clip, so that `clean.keep_level` cannot reach its frames."""
        return True

    def weights(self) -> Weights:
        """Read what `network` needs, from wherever the settings point. A bundle stores the result."""
        return Weights()

    def network(self, weights: Weights) -> nn.Module:
        """A module from (batch, samples) to (batch, frames, values)."""
        raise NotImplementedError

    def build(self, weights: Weights) -> nn.Module:
        return nn.Sequential(self.network(weights), Pool()) if self.pool else self.network(weights)


class Pool(nn.Module):
    """One frame that holds the `STATISTICS` of every value over time, side by side."""

    def forward(self, frames: Tensor) -> Tensor:
        mean = frames.mean(dim=1)
        deviation = ((frames - mean[:, None]).square().mean(dim=1) + 1e-8).sqrt()
        change = (frames - torch.cat([frames[:, :1], frames[:, :-1]], dim=1)).abs().mean(dim=1)
        return torch.cat([mean, deviation, frames.amax(dim=1) - frames.amin(dim=1), change], dim=1)[:, None]


def standardise(x: Tensor, dim: int | tuple[int, ...], epsilon: float) -> Tensor:
    centred = x - x.mean(dim, keepdim=True)
    return centred / (centred.square().mean(dim, keepdim=True) + epsilon).sqrt()


def check_layers(layers: tuple[int, ...], depth: int, source: str) -> None:
    if not layers or max(layers) > depth:
        raise UserError(f"Layers {list(layers)} were asked of {source}, which has {depth}. Choose from 0 to {depth}.")


def is_within_depth(name: str, depth: int) -> bool:
    """False for the tensors of transformer layers past the first `depth`."""
    match = re.search(r"(?:^|\.)layers\.(\d+)\.", name)
    return match is None or int(match[1]) < depth
