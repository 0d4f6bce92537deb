"""The BiLSTM of the DiCOVA baseline and of Chen et al."""

from dataclasses import dataclass
from typing import Literal

from torch import Tensor, nn

from audio_frontend.settings import Count, Fraction
from audio_frontend.weights import Weights
from downstream.classifiers.base import Neural


@dataclass(frozen=True, kw_only=True)
class BiLstm(Neural):
    targets = ("classes", "number", "events")
    many_classes = True
    kind: str = "bilstm"
    layers: Count = 2
    cells: Count = 128
    hidden: Count = 256
    activation: Literal["relu", "tanh"] = "relu"
    dropout: Fraction = 0.1

    def network(self, width: int, window: int, pretrained: Weights, outputs: int = 1) -> nn.Module:
        return Network(self, width, outputs)


class Network(nn.Module):
    def __init__(self, settings: BiLstm, width: int, outputs: int) -> None:
        super().__init__()
        between = settings.dropout if settings.layers > 1 else 0
        self.lstm = nn.LSTM(width, settings.cells, settings.layers, dropout=between, bidirectional=True)
        self.head = nn.Sequential(
            nn.Dropout(settings.dropout),
            nn.Linear(2 * settings.cells, settings.hidden),
            nn.ReLU() if settings.activation == "relu" else nn.Tanh(),
            nn.Dropout(settings.dropout),
            nn.Linear(settings.hidden, outputs),
        )

    def forward(self, frames: Tensor) -> Tensor:
        return self.head(self.lstm(frames.transpose(0, 1))[0].mean(dim=0))
