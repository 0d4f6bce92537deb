"""The first layers of a Whisper encoder. Clips are not padded to 30 s, so a cough costs only its own length."""

from contextlib import nullcontext
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.front_ends import hub
from audio_frontend.front_ends.base import FrontEnd, check_layers, is_within_depth
from audio_frontend.front_ends.spectral import LogMel, Spectral
from audio_frontend.front_ends.transformer import Encoder, TransformerLayer
from audio_frontend.kernels.convolutions import as_matrix, patches
from audio_frontend.kernels.layers import Dense
from audio_frontend.settings import NonNegativeInt
from audio_frontend.weights import Weights


@dataclass(frozen=True, kw_only=True)
class Whisper(FrontEnd):
    """`source` is a hub id or a folder. Layer 0 is the convolutions' output; no layer gets the final norm."""

    kind: str = "whisper"
    source: str = "openai/whisper-base"
    layers: tuple[NonNegativeInt, ...] = (2,)

    def weights(self) -> Weights:
        config = hub.read_config(self.source, "whisper")
        check_layers(self.layers, config["encoder_layers"], self.source)

        def rename(name: str) -> str | None:
            name = name.removeprefix("model.")
            wanted = name.startswith("encoder.") and is_within_depth(name, max(self.layers))
            return name.removeprefix("encoder.") if wanted else None

        return Weights(hub.read_tensors(self.source, rename), {"heads": config["encoder_attention_heads"]})

    def network(self, weights: Weights) -> nn.Module:
        return WhisperEncoder(weights, self.layers)


class WhisperEncoder(Encoder):
    positions: Tensor

    def __init__(self, weights: Weights, layers: tuple[int, ...]) -> None:
        super().__init__()
        tensors, self.layers = weights.tensors, layers
        self.mel = Spectral(LogMel(fft=400, hop=160, bands=tensors["conv1.weight"].shape[1], slaney=True, range_db=80))
        self.convolutions = nn.ModuleList(
            Dense(as_matrix(tensors[f"{name}.weight"]), tensors[f"{name}.bias"], gelu=True)
            for name in ("conv1", "conv2")
        )
        self.register_buffer("positions", tensors["embed_positions.weight"])
        self.stack = nn.ModuleList(
            TransformerLayer(tensors, f"layers.{i}", weights.about["heads"], norm_first=True)
            for i in range(max(layers))
        )

    def embed(self, waveforms: Tensor) -> Tensor:
        kind = waveforms.device.type  # a spectrum's range is too wide for float16
        with torch.autocast(kind, enabled=False) if torch.get_autocast_dtype(kind) == torch.float16 else nullcontext():
            x = self.mel(waveforms)[:, :-1] / 40 + 1
        for stride, convolution in enumerate(self.convolutions, 1):
            x = convolution(patches(F.pad(x, (0, 0, 1, 1)), 3, stride))
        return x + self.positions[: x.shape[1]]
