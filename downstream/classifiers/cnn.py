"""A small conventional CNN. Chen et al. compare with one, and do not describe it."""

from dataclasses import dataclass
from itertools import pairwise

from torch import Tensor, nn

from audio_frontend.settings import Count, Fraction
from audio_frontend.weights import Weights
from downstream.classifiers.base import Neural


@dataclass(frozen=True, kw_only=True)
class Cnn(Neural):
    targets = ("classes", "number")
    many_classes = True
    kind: str = "cnn"
    channels: tuple[Count, ...] = (16, 32, 64)
    dropout: Fraction = 0.1

    def network(self, width: int, window: int, pretrained: Weights, outputs: int = 1) -> nn.Module:
        return Network(self, width, outputs)


class Network(nn.Module):
    def __init__(self, settings: Cnn, width: int, outputs: int) -> None:
        super().__init__()
        self.blocks, channels = nn.Sequential(), (1, *settings.channels)
        for before, after in pairwise(channels):
            convolution = nn.Conv2d(before, after, 3, stride=2, padding=1, bias=False)
            self.blocks.extend([convolution, nn.BatchNorm2d(after), nn.ReLU()])
            width = (width + 1) // 2
        self.head = nn.Sequential(nn.Flatten(), nn.Dropout(settings.dropout), nn.Linear(channels[-1] * width, outputs))

    def forward(self, frames: Tensor) -> Tensor:
        return self.head(self.blocks(frames[:, None]).mean(dim=2))
