"""An encoder trained end to end on the waveform, under a linear head."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends import FrontEnd, Wav2Vec2, Whisper
from audio_frontend.front_ends.base import PRETRAINED
from audio_frontend.weights import Weights
from downstream.classifiers.base import Neural
from downstream.examples import Examples
from downstream.schedule import Fitting


@dataclass(frozen=True, kw_only=True)
class FineTune(Neural):
    """It reads the `waveform` front end, so a window counts in 10 ms. wav2vec 2.0's convolutions stay frozen."""

    targets = ("classes", "number")
    many_classes = True
    kind: str = "finetune"
    encoder: FrontEnd = field(default_factory=Whisper)

    def check(self, front_end: FrontEnd) -> None:
        if front_end.kind != "waveform" or front_end.pool or not isinstance(self.encoder, Wav2Vec2 | Whisper):
            raise UserError("finetune needs features of kind waveform, and an encoder of kind wav2vec2 or whisper.")
        if self.encoder.source != PRETRAINED:
            self.pretrained()

    def pretrained(self) -> Weights:
        return self.encoder.weights()

    def fit(self, examples: Examples, fitting: Fitting) -> Weights:
        # The encoders scale their own input, and a row's samples are not features.
        return super().fit(examples, replace(fitting, schedule=replace(fitting.schedule, standardise=False)))

    def network(self, width: int, window: int, pretrained: Weights, outputs: int = 1) -> nn.Module:
        encoder = replace(self.encoder, pool=True).build(pretrained)
        if isinstance(self.encoder, Wav2Vec2):
            encoder.get_submodule("0.convolutions").requires_grad_(False)
        return Network(encoder, outputs)


class Network(nn.Module):
    def __init__(self, encoder: nn.Module, outputs: int) -> None:
        super().__init__()
        size = encoder(torch.zeros(1, 1600)).shape[2]
        self.encoder, self.head = encoder, nn.Sequential(nn.LayerNorm(size), nn.Dropout(0.1), nn.Linear(size, outputs))

    def forward(self, rows: Tensor) -> Tensor:
        return self.head(self.encoder(rows.flatten(1)))[:, 0]
