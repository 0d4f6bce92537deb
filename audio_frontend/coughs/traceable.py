"""The cough detector in PyTorch, without a branch on the length, so that an ONNX graph can hold it."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.coughs import network
from audio_frontend.coughs.counter import CHANCE_WEIGHT, EVIDENCE_SECONDS, LEVEL, SHORTEST_SECONDS, Counter
from audio_frontend.coughs.network import FFT, HOP, MARGIN_FRAMES, MEL_HOP, NEIGHBOURHOOD, STRIDE


def convolve(x: Tensor, kernel: Tensor, layer: network.Layer, bias: Tensor | None = None) -> Tensor:
    """One of `network.LAYERS` on (batch, channels, frequency, time). With time last, it is twice as fast."""
    weight = kernel.view(layer.channels, *layer.kernel, -1).permute(0, 3, 2, 1)
    return F.conv2d(x, weight, bias, layer.stride[::-1], layer.padding[::-1], (1, layer.dilation or 1))


class CoughProbability(nn.Module):
    """`Counter.probability`: (samples,) at 16 kHz in, a scalar out."""

    def __init__(self, counter: Counter) -> None:
        super().__init__()
        self.slope, self.intercept = counter.slope, counter.intercept
        basis = np.fft.rfft(np.diag(np.hanning(FFT + 1)[:-1])).T
        arrays = {"basis": np.r_[basis.real, basis.imag][:, None], "filters": network.FILTERS.T, **counter.weights}
        self.arrays = nn.ParameterDict({name.replace(".", "_"): torch.tensor(x).float() for name, x in arrays.items()})
        self.requires_grad_(False)

    def forward(self, samples: Tensor) -> Tensor:
        x = self._network_input(samples * (LEVEL / samples.abs().max().clamp(min=1e-30)))
        for number, layer in enumerate(network.LAYERS):
            y = convolve(x, self.arrays[f"{number}_weight"], layer, self.arrays[f"{number}_bias"]).relu()
            x = x + y if layer.dilation else y
        logits = self.arrays["output_weight"][:1] @ x[:, :, 0, MARGIN_FRAMES:-MARGIN_FRAMES]
        width = round(EVIDENCE_SECONDS / network.HOP_SECONDS)
        sums, counts = (F.avg_pool1d(F.pad(y, (0, width)), width, 1) for y in (logits, torch.ones_like(logits)))
        highest = torch.where(counts > counts.max() - 0.01, sums / counts.max(), -1e9).max()
        seconds = torch.ones_like(logits).sum() * network.HOP_SECONDS
        chance = CHANCE_WEIGHT * (seconds / SHORTEST_SECONDS).clamp(min=1).log()
        return torch.sigmoid(self.slope * (highest + self.arrays["output_bias"][0] - chance) + self.intercept)

    def _network_input(self, samples: Tensor) -> Tensor:
        margin, reach = (FFT - MEL_HOP) // 2, NEIGHBOURHOOD // 2
        padded = F.pad(samples[None, None], (margin, margin + HOP - 1))
        squares = F.conv1d(padded, self.arrays["basis"], stride=MEL_HOP).square()
        power = self.arrays["filters"] @ (squares[:, : FFT // 2 + 1] + squares[:, FFT // 2 + 1 :])
        power = F.pad(power[:, :, : power.shape[2] // STRIDE * STRIDE], (MARGIN_FRAMES * STRIDE,) * 2)
        loudest = F.max_pool1d(power.sum(dim=1, keepdim=True), NEIGHBOURHOOD, 1, reach)
        relative = power / (loudest.clamp(min=network.QUIETEST_REFERENCE) * 10 ** (-network.RANGE_DB / 10)) + 1
        nearby = F.avg_pool1d(F.pad(relative, (reach, reach), value=1.0), NEIGHBOURHOOD, 1)
        return torch.stack([relative.log() / 5, (relative / nearby).log() / 3], dim=1)
