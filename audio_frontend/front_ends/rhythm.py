"""The periodicity of a sound's envelope: a Fourier tempogram (Grosche and Müller 2011) in each of a few bands."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends.base import FrontEnd
from audio_frontend.front_ends.spectral import LogMel, Spectral
from audio_frontend.settings import SAMPLE_RATE, Range
from audio_frontend.weights import Weights

STEPS_PER_OCTAVE = 48
RATES_PER_MINUTE = 1.5 * 2 ** (np.arange(8 * STEPS_PER_OCTAVE + 1) / STEPS_PER_OCTAVE)
"""From 1.5 to 384. On a logarithmic scale, a harmonic lies the same number of steps above any rate."""
FFT, HOP, ENVELOPE_HZ = 512, 200, 20
TREND_SECONDS, WINDOW_SECONDS, FRAME_SECONDS = 20, 60, 5
FLOOR, STEADY_DB, CLIP_DEVIATIONS = 1e-5, 0.5, 2.0


@dataclass(frozen=True, kw_only=True)
class Rhythm(FrontEnd):
    """How strongly the level of each band between `edges_hz` repeats at each of the `RATES_PER_MINUTE`.

    The ratios of neighbouring bands follow, since breathing in and out may be equally loud and still differ in timbre.
    A frame comes every 5 s and covers a minute. A running median of `median_ms` first removes clicks and heart sounds.
    """

    longest_seconds = math.inf
    kind: str = "rhythm"
    edges_hz: tuple[Annotated[float, Range(0, SAMPLE_RATE / 2)], ...] = (100, 200, 400, 800, 1600, 3200)
    median_ms: Annotated[float, Range(0, 2000)] = 350

    def __post_init__(self) -> None:
        if len(self.edges_hz) < 2 or min(np.diff(self.edges_hz)) < SAMPLE_RATE / FFT:
            raise UserError("edges_hz needs two or more rising frequencies, at least 32 Hz apart.")

    @property
    def hears_level(self) -> bool:
        return False

    def network(self, weights: Weights) -> nn.Module:
        return Tempogram(self)


def _running_mean(x: Tensor) -> Tensor:
    half = TREND_SECONDS * ENVELOPE_HZ // 2
    return F.avg_pool1d(x, 2 * half + 1, 1, half, count_include_pad=False)


def _running_median(x: Tensor, half: int) -> Tensor:
    padded = F.pad(x, (half, half), "replicate")
    shifted = [padded[..., shift : shift - 2 * half or None] for shift in range(2 * half + 1)]
    return torch.stack(shifted, dim=-1).topk(half + 1)[0][..., -1]  # ONNX has no median


class Tempogram(nn.Module):
    bands: Tensor
    waves: Tensor

    def __init__(self, settings: Rhythm) -> None:
        super().__init__()
        self.spectral = Spectral(LogMel(fft=FFT, hop=HOP))
        self.median_half = int(settings.median_ms * ENVELOPE_HZ / 2000)
        hz = np.fft.rfftfreq(FFT, 1 / SAMPLE_RATE)
        bands = np.stack([(low <= hz) & (hz < high) for low, high in pairwise(settings.edges_hz)], axis=1)
        steps = np.arange(WINDOW_SECONDS * ENVELOPE_HZ + 1)
        angles = np.outer(RATES_PER_MINUTE / 60, math.tau * steps / ENVELOPE_HZ)
        window = np.hanning(len(steps))
        waves = np.concatenate([np.cos(angles), np.sin(angles)]) * window / window.sum()
        self.register_buffer("bands", torch.tensor(bands).float(), persistent=False)
        self.register_buffer("waves", torch.tensor(waves[:, None]).float(), persistent=False)

    def envelopes(self, waveforms: Tensor) -> Tensor:
        """(batch, envelopes, steps), each standardised over 20 s so that a cough or a drift cannot rule."""
        power = (self.spectral.power(waveforms) @ self.bands).transpose(1, 2)
        power = F.avg_pool1d(power, SAMPLE_RATE // HOP // ENVELOPE_HZ, ceil_mode=True)
        # The floor and `STEADY_DB` keep a band that the recording lacks at zero.
        levels = 10 * (power + FLOOR * power.mean(dim=(1, 2), keepdim=True) + 1e-20).log10()
        levels = _running_median(torch.cat([levels, levels[:, 1:] - levels[:, :-1]], dim=1), self.median_half)
        levels = levels - _running_mean(levels)
        deviation = (_running_mean(levels.square()) + STEADY_DB**2).sqrt()
        return (levels / deviation).clamp(-CLIP_DEVIATIONS, CLIP_DEVIATIONS)

    def forward(self, waveforms: Tensor) -> Tensor:
        magnitudes, count = [], len(RATES_PER_MINUTE)
        for envelope in self.envelopes(waveforms).split(1, dim=1):
            parts = F.conv1d(envelope, self.waves, stride=FRAME_SECONDS * ENVELOPE_HZ, padding=self.waves.shape[2] // 2)
            magnitudes.append((parts[:, :count].square() + parts[:, count:].square()).sqrt())
        return torch.cat(magnitudes, dim=1).transpose(1, 2)
