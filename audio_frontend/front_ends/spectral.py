"""Log-mel and MFCC front ends. They give torchaudio's numbers."""

from dataclasses import dataclass
from typing import Annotated, Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends.base import FrontEnd, standardise
from audio_frontend.mel import cosine_transform, mel_filters
from audio_frontend.settings import SAMPLE_RATE, Amount, Count, Range, Rate
from audio_frontend.weights import Weights


@dataclass(frozen=True, kw_only=True)
class LogMel(FrontEnd):
    """`normalise` z-scores a clip's features, each by itself (`feature`) or all together (`clip`)."""

    kind: str = "log_mel"
    sample_rate: Rate = SAMPLE_RATE
    fft: Annotated[int, Range(16, 8192)] = 1024
    hop: Count = 320
    window: Literal["hann", "hamming"] = "hann"
    bands: Count = 64
    low_hz: Amount = 0
    high_hz: Amount | None = None
    slaney: bool = False
    range_db: Amount | None = None
    deltas: Annotated[int, Range(0, 2)] = 0
    normalise: Literal["none", "feature", "clip"] = "none"

    def __post_init__(self) -> None:
        if not self.low_hz < (self.high_hz or self.sample_rate / 2) <= self.sample_rate / 2:
            raise UserError(f"low_hz and high_hz must be in order, and at most {self.sample_rate // 2}.")

    @property
    def rate(self) -> int:
        return self.sample_rate

    @property
    def hears_level(self) -> bool:
        return self.normalise == "none"

    def network(self, weights: Weights) -> nn.Module:
        return Spectral(self)


@dataclass(frozen=True, kw_only=True)
class Mfcc(LogMel):
    kind: str = "mfcc"
    fft: Annotated[int, Range(16, 8192)] = 400
    hop: Count = 160
    range_db: Amount | None = 80
    deltas: Annotated[int, Range(0, 2)] = 2
    coefficients: Count = 40

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.coefficients > self.bands:
            raise UserError(f"{self.bands} bands give at most {self.bands} coefficients. Raise bands.")


@dataclass(frozen=True, kw_only=True)
class Waveform(FrontEnd):
    """The samples themselves in rows of 10 ms, for classifiers that train their own encoder."""

    kind: str = "waveform"

    def network(self, weights: Weights) -> nn.Module:
        return Rows()


class Rows(nn.Module):
    def forward(self, waveforms: Tensor) -> Tensor:
        return waveforms[:, : waveforms.shape[1] // 160 * 160].reshape(waveforms.shape[0], -1, 160)


def deltas(frames: Tensor) -> Tensor:
    """The slope over five frames of (batch, frames, values), with the ends repeated."""
    first, last = frames[:, :1], frames[:, -1:]
    x = torch.cat([first, first, frames, last, last], dim=1)
    return (x[:, 3:-1] - x[:, 1:-3] + 2 * (x[:, 4:] - x[:, :-4])) / 10


class Spectral(nn.Module):
    window: Tensor
    filters: Tensor
    cosines: Tensor | None

    def __init__(self, settings: LogMel) -> None:
        super().__init__()
        self.settings = s = settings
        filters = mel_filters(s.rate, s.fft, s.bands, s.low_hz, s.high_hz or s.rate / 2, slaney=s.slaney)
        cosines = torch.tensor(cosine_transform(s.bands, s.coefficients)) if isinstance(s, Mfcc) else None
        window = torch.hann_window(s.fft) if s.window == "hann" else torch.hamming_window(s.fft)
        for name, tensor in {"window": window, "filters": torch.tensor(filters), "cosines": cosines}.items():
            self.register_buffer(name, tensor, persistent=False)

    def power(self, waveforms: Tensor) -> Tensor:
        size, hop = self.settings.fft, self.settings.hop
        if torch.jit.is_tracing():  # ONNX export has no FFT, so the transform is a convolution there
            basis = torch.view_as_real(torch.fft.rfft(torch.diag(self.window.double()))).flatten(1).T.float()
            padded = F.pad(waveforms[:, None], (size // 2, size // 2), "reflect")
            squares = F.conv1d(padded, torch.tensor(basis.numpy())[:, None], stride=hop).square().transpose(1, 2)
            return squares[..., 0::2] + squares[..., 1::2]
        mode = "reflect" if waveforms.shape[1] > size // 2 else "constant"
        spectrum = torch.fft.rfft(F.pad(waveforms, (size // 2, size // 2), mode).unfold(1, size, hop) * self.window)
        squares = torch.view_as_real(spectrum).square()
        return squares[..., 0] + squares[..., 1]

    def forward(self, waveforms: Tensor) -> Tensor:
        s = self.settings
        x = 10 * (self.power(waveforms) @ self.filters).clamp(min=1e-10).log10()
        if s.range_db is not None:
            x = torch.maximum(x, x.amax(dim=(1, 2), keepdim=True) - s.range_db)
        orders = [x if self.cosines is None else x @ self.cosines]
        for _ in range(s.deltas):
            orders.append(deltas(orders[-1]))
        x = torch.cat(orders, dim=2)
        return x if s.normalise == "none" else standardise(x, 1 if s.normalise == "feature" else (1, 2), 1e-4)
