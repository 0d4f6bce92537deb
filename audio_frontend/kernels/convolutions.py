"""Convolutions over channels-last frames, in the forms that a CPU computes fastest."""

import math
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from audio_frontend.kernels.layers import ROW_STEP, Matrix, dense, gelu_in_place, is_cpu_inference, use_onednn


def patches(x: Tensor, kernel: int, stride: int) -> Tensor:
    """(batch, time, channels) to (batch, frames, kernel * channels), which turns a convolution into a dense layer."""
    if torch.jit.is_tracing():  # ONNX has no unfold for a length that varies
        frames = (x.shape[1] - kernel) // stride + 1
        return x[:, torch.arange(frames)[:, None] * stride + torch.arange(kernel)].flatten(2)
    return x.unfold(1, kernel, stride).transpose(2, 3).flatten(2)


def as_matrix(convolution_weight: Tensor) -> Tensor:
    """A Conv1d weight in the order of `patches`."""
    return convolution_weight.transpose(1, 2).flatten(1)


def _three_taps_by_two(x: Tensor, weight: Tensor) -> Tensor:
    """A convolution of kernel 3 and stride 2 over (time, channels), in five products for two frames in place of six.

    Two neighbours share a row, the last of one and the first of the other. It is multiplied once, by the sum of both
    taps, and differences put the rest right (Winograd's F(2, 2)).
    """
    first, middle, last = weight.T.chunk(3)
    frames = (len(x) - 1) // 2
    y, even = x[1 : 2 * frames : 2] @ middle, x[: 2 * frames + 1 : 2]
    shared = even[1::2]
    both, pairs = shared @ (first + last), frames // 2
    y[::2].add_(both).addmm_(even[:-1:2] - shared, first)
    y[1::2].add_(both[:pairs]).addmm_(even[2::2] - shared[:pairs], last)
    return y


def strided_convolution(x: Tensor, weight: Matrix, bias: Tensor | None, kernel: int, stride: int) -> Tensor:
    """A convolution over (1, time, channels) and its GELU. `weight` comes from `as_matrix`, and may be packed."""
    fits = (kernel, stride) == (3, 2) and bias is None and is_cpu_inference(x)
    if fits and isinstance(weight, Tensor) and not weight.is_mkldnn and weight.dtype == torch.float32:
        return gelu_in_place(_three_taps_by_two(x[0], weight))[None]
    return dense(patches(x, kernel, stride), weight, bias, gelu=True)


def packed_filters(weight: Tensor, groups: int) -> Tensor:
    """Filters of (out, in, 1, taps) in the memory layout in which `grouped_convolution` is fastest."""
    weight = weight.contiguous(memory_format=torch.channels_last)
    if not use_onednn(weight):
        return weight
    usual_input = [1, weight.shape[1] * groups, 1, 256]
    return torch.ops.mkldnn._reorder_convolution_weight(weight, [0, 0], [1, 1], [1, 1], groups, usual_input)


def grouped_convolution(x: Tensor, weight: Tensor, bias: Tensor, groups: int) -> Tensor:
    """A convolution over (batch, time, channels) that keeps the length, and its GELU."""
    taps, spare = weight.shape[3], -x.shape[1] % ROW_STEP if weight.is_mkldnn else 0
    image = F.pad(x.to(weight.dtype), (0, 0, taps // 2, (taps - 1) // 2 + spare))[:, None].permute(0, 3, 1, 2)
    if weight.is_mkldnn:
        geometry = [0, 0], [1, 1], [1, 1], groups
        image = torch.ops.mkldnn._convolution_pointwise(image, weight, bias, *geometry, "gelu", [], "none")
        image = image[..., : x.shape[1]]
    else:
        image = F.gelu(F.conv2d(image, weight, bias, groups=groups))
    return image[:, :, 0].transpose(1, 2)


def filter_spectra(weight: Tensor, groups: int, size: int) -> list[Tensor]:
    """For each group of a Conv1d weight: (frequencies, inputs, cosine outputs and then sine outputs)."""
    _, inputs, taps = weight.shape
    # The filters are many and short, so one product with these waves beats their FFTs, and needs no reordering.
    angles = torch.outer(torch.fft.rfftfreq(size, dtype=torch.float64), torch.arange(taps) - taps // 2) * math.tau
    waves = torch.cat([angles.cos(), angles.sin()], dim=1).float().view(-1, taps)
    return [(waves @ part.flatten(0, 1).T).view(len(angles), -1, inputs).mT for part in weight.float().chunk(groups)]


def circular_convolution(x: Tensor, spectra: Sequence[Tensor], size: int) -> Tensor:
    """Centred filters over (batch, channels, frames), which is filled up to `size` frames and wraps around.

    With many taps, a CPU takes this product of spectra faster than the direct sum.
    """
    signal = torch.view_as_real(torch.fft.rfft(x.float().unflatten(1, (len(spectra), -1)), size))
    signal = signal.permute(1, 3, 4, 0, 2).flatten(2, 3).contiguous()  # the real rows, then the imaginary ones
    products = torch.stack([rows @ filters for rows, filters in zip(signal.unbind(), spectra, strict=True)])
    (real_cos, real_sin), (imag_cos, imag_sin) = (half.chunk(2, dim=3) for half in products.chunk(2, dim=2))
    y = torch.complex(real_cos - imag_sin, imag_cos + real_sin)
    return torch.fft.irfft(y.permute(2, 0, 3, 1).flatten(1, 2), size)


class FrozenSpectra:
    """The convolution over (batch, frames, channels) that keeps the length, for any length, by overlap-save."""

    def __init__(self, weight: Tensor, groups: int) -> None:
        self.taps = weight.shape[2]
        self.spectra = [part.contiguous() for part in filter_spectra(weight, groups, 2 * self.taps)]

    def __call__(self, x: Tensor) -> Tensor:
        (batch, frames, channels), taps = x.shape, self.taps
        before, step = taps // 2, taps + 1
        blocks = F.pad(x.mT, (before, taps - 1 - before + -frames % step)).unfold(2, 2 * taps, step)
        y = circular_convolution(blocks.transpose(1, 2).flatten(0, 1), self.spectra, 2 * taps)
        return y[..., before : before + step].mT.reshape(batch, -1, channels)[:, :frames]
