"""The cough counter's network in NumPy: log-mel frames in, a cough output and an onset output for every 40 ms.

`benchmarks/counter/training.py` has the same layers in PyTorch, and trains them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from audio_frontend.mel import mel_filters, power_frames
from audio_frontend.settings import SAMPLE_RATE

FFT, MEL_HOP, BANDS = 512, 160, 48
STRIDE = 4
HOP = STRIDE * MEL_HOP
HOP_SECONDS = HOP / SAMPLE_RATE
NEIGHBOURHOOD = 201
"""Levels are taken against those of this many mel frames, so a loud sound changes nothing a second away."""
QUIETEST_REFERENCE = 10 ** (-60 / 10)
"""A neighbourhood below this power is not scaled up."""
RANGE_DB = 65
CONTEXT_FRAMES = 64
"""No output depends on sound that is further away."""
MARGIN_FRAMES = 25
"""The silence that is put around a recording, so that a cough at its very start is heard as any other."""
FILTERS = mel_filters(SAMPLE_RATE, FFT, BANDS, 60, 7600) / np.float32(3 * FFT**2 / 16)

Weights = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Layer:
    """A convolution and a ReLU. Pairs are (time, frequency). A dilated layer is added to its input."""

    channels: int
    kernel: tuple[int, int]
    stride: tuple[int, int] = (1, 1)
    padding: tuple[int, int] = (0, 0)
    dilation: int = 0


LAYERS = (
    Layer(32, (4, 8), (2, 4), (1, 2)),
    Layer(64, (3, 3), (2, 2), (1, 1)),
    Layer(128, (1, BANDS // 8)),
    *(Layer(128, (3, 1), padding=(dilation, 0), dilation=dilation) for dilation in (1, 2, 4, 8, 12)),
)


def mel_power(samples: np.ndarray) -> np.ndarray:
    """(frames, BANDS) of 16 kHz samples. Frame i is centred in the i-th 10 ms, and sums to about their mean square."""
    margin = (FFT - MEL_HOP) // 2
    padded = np.pad(samples, (margin, margin + -len(samples) % HOP))
    return power_frames(padded, FFT, MEL_HOP) @ FILTERS


def network_input(power: np.ndarray) -> np.ndarray:
    """(..., frames, BANDS, 2): each band's level against the loudest frame nearby, and against its own mean nearby."""
    loudest = maximum_filter1d(power.sum(axis=-1, keepdims=True), NEIGHBOURHOOD, axis=-2)
    floor = np.float32(10 ** (-RANGE_DB / 10))
    relative = power / (np.maximum(loudest, QUIETEST_REFERENCE) * floor) + 1
    level = np.log(relative)
    contrast = level - np.log(uniform_filter1d(relative, NEIGHBOURHOOD, axis=-2))
    return np.stack([level / 5, contrast / 3], axis=-1)


def logits(weights: Weights, inputs: np.ndarray) -> np.ndarray:
    """(frames / STRIDE, 2) from `network_input`: a cough is sounding, and a cough begins."""
    x = inputs
    for number, layer in enumerate(LAYERS):
        y = _convolve(x, weights[f"{number}.weight"], layer) + weights[f"{number}.bias"]
        x = x + np.maximum(y, 0) if layer.dilation else np.maximum(y, 0)
    return x[:, 0] @ weights["output.weight"].T + weights["output.bias"]


def _convolve(x: np.ndarray, weight: np.ndarray, layer: Layer) -> np.ndarray:
    """`x` is (time, frequency, channels), and `weight` is (outputs, time * frequency * channels)."""
    time, frequency = layer.padding
    spacing = layer.dilation or 1
    padded = np.pad(x, ((time, time), (frequency, frequency), (0, 0)))
    reach = ((layer.kernel[0] - 1) * spacing + 1, layer.kernel[1])
    patches = sliding_window_view(padded, reach, axis=(0, 1))[:: layer.stride[0], :: layer.stride[1], :, ::spacing]
    rows = patches.transpose(0, 1, 3, 4, 2).reshape(-1, weight.shape[1])
    return (rows @ weight.T).reshape(*patches.shape[:2], -1)
