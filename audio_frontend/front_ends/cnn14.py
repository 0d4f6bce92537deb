"""CNN14 of Kong et al. 2020 (PANNs), with the tensor names of its published checkpoints."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends.base import FrontEnd
from audio_frontend.front_ends.spectral import LogMel, Spectral
from audio_frontend.weights import Weights, load_pickled

MIN_FRAMES = 32
BANDS = 64
SPECTROGRAMS = {
    16000: LogMel(sample_rate=16000, fft=512, hop=160, low_hz=50, high_hz=8000, slaney=True),
    32000: LogMel(sample_rate=32000, fft=1024, hop=320, low_hz=50, high_hz=14000, slaney=True),
}
WHERE_TO_GET_IT = "Download Cnn14_16k_mAP=0.438.pth from https://zenodo.org/record/3987831"


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs)
        self.conv2, self.bn2 = nn.Conv2d(outputs, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.bn2(self.conv2(F.relu(self.bn1(self.conv1(x))))))


class Cnn14(nn.Module):
    """Log-mel frames (batch, frames, 64) to an embedding of 32 x `width` values. The published width is 64."""

    def __init__(self, width: int = 64) -> None:
        super().__init__()
        self.bn0 = nn.BatchNorm2d(BANDS)
        for i in range(6):
            self.add_module(f"conv_block{i + 1}", Block(width << (i - 1) if i else 1, width << i))
        self.fc1 = nn.Linear(32 * width, 32 * width)

    def forward(self, log_mel: Tensor) -> Tensor:
        # Five poolings need 32 frames, so a shorter cough is repeated.
        frames = torch.as_tensor(log_mel.shape[1])
        log_mel = log_mel[:, torch.arange(frames.clamp(min=MIN_FRAMES)) % frames]  # type: ignore[call-overload]
        x = self.bn0(log_mel[:, None].transpose(1, 3)).transpose(1, 3)
        for i in range(6):
            x = self.get_submodule(f"conv_block{i + 1}")(x)
            x = F.dropout(F.avg_pool2d(x, 2) if i < 5 else x, 0.2, self.training)
        x = x.mean(dim=3)
        return F.relu(self.fc1(F.dropout(x.amax(dim=2) + x.mean(dim=2), 0.5, self.training)))


def read_panns(source: str) -> Weights:
    """The network's tensors from a PANNs file, and the sample rate that the file was trained at."""
    state = load_pickled(Path(source))
    tensors = state.get("model") if isinstance(state, dict) else None
    if not isinstance(tensors, dict):
        raise UserError(f"{source} is not a PANNs checkpoint: it has no 'model'. {WHERE_TO_GET_IT}.")
    with torch.device("meta"):
        expected = Cnn14().state_dict()
    for name, tensor in expected.items():
        if name not in tensors or tensors[name].shape != tensor.shape:
            raise UserError(f"{source} is not a CNN14: {name} is missing or has another shape. {WHERE_TO_GET_IT}.")
    bins = len(tensors.get("logmel_extractor.melW", ()))
    return Weights({name: tensors[name] for name in expected}, {"rate": {257: 16000, 513: 32000}.get(bins)})


@dataclass(frozen=True, kw_only=True)
class Cnn14Embedding(FrontEnd):
    """The frozen network's embedding, as one frame per clip. `source` is a PANNs .pth file."""

    kind: str = "cnn14"
    source: str | None = None
    sample_rate: Literal[16000, 32000] = 16000

    @property
    def rate(self) -> int:
        return self.sample_rate

    def weights(self) -> Weights:
        if self.source is None:
            raise UserError(f"A frozen CNN14 needs its checkpoint. {WHERE_TO_GET_IT} and give its path as 'source'.")
        weights = read_panns(self.source)
        if weights.about["rate"] not in (None, self.sample_rate):
            raise UserError(f"{self.source} is for {weights.about['rate']} Hz. Set sample_rate to that.")
        return weights

    def network(self, weights: Weights) -> nn.Module:
        with torch.device("meta"):
            network = Cnn14()
        network.load_state_dict(weights.tensors, assign=True)
        return nn.Sequential(Spectral(SPECTROGRAMS[self.sample_rate]), network, OneFrame())


class OneFrame(nn.Module):
    def forward(self, embeddings: Tensor) -> Tensor:
        return embeddings[:, None]
