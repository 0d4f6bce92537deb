"""The layers that the frozen encoders share, built straight from checkpoint tensors."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

HAS_ONEDNN = torch.backends.mkldnn.is_available() and hasattr(torch.ops.mkldnn, "_linear_pointwise")
ROW_STEP = 8
"""oneDNN compiles and keeps a kernel for every number of rows, so that number is rounded up to a multiple of this."""


def _use_onednn(tensor: Tensor) -> bool:
    if not HAS_ONEDNN or not tensor.is_cpu or torch.is_grad_enabled() or torch.jit.is_tracing():
        return False
    return tensor.dtype == torch.float32 or torch.ops.mkldnn._is_mkldnn_bf16_supported()


def _whole_steps(x: Tensor, dtype: torch.dtype) -> Tensor:
    """`x` as a contiguous matrix with blank rows up to a multiple of `ROW_STEP`, in at most one copy."""
    count = x.shape[:-1].numel()
    if count % ROW_STEP == 0:
        return x.to(dtype).contiguous().view(count, -1)
    rows = x.new_empty(count + -count % ROW_STEP, x.shape[-1], dtype=dtype)
    rows[:count].view(x.shape).copy_(x)
    rows[count:] = 0
    return rows


def dense(x: Tensor, weight: Tensor, bias: Tensor | None, *, gelu: bool = False) -> Tensor:
    """A linear layer in the weight's precision.

    Inference on a CPU goes to oneDNN, which fuses the GELU and, unlike MKL, is fast on AMD processors too.
    """
    if not _use_onednn(weight):
        x = F.linear(x.to(weight.dtype), weight, bias)
        return F.gelu(x) if gelu else x
    activation: tuple[str, list[float], str] = ("gelu", [], "none") if gelu else ("none", [], "")
    y = torch.ops.mkldnn._linear_pointwise(_whole_steps(x, weight.dtype), weight, bias, *activation)
    return y[: x.shape[:-1].numel()].unflatten(0, x.shape[:-1])


def packed(weight: Tensor) -> Tensor:
    """A weight in the memory layout in which `dense` multiplies fastest."""
    return torch.ops.mkldnn._reorder_linear_weight(weight.contiguous(), 256) if _use_onednn(weight) else weight


def packed_filters(weight: Tensor, groups: int) -> Tensor:
    """Filters of (out, in, 1, taps) in the memory layout in which `grouped_convolution` is fastest."""
    weight = weight.contiguous(memory_format=torch.channels_last)
    if not _use_onednn(weight):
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


class Dense(nn.Module):
    def __init__(self, weight: Tensor, bias: Tensor | None, *, gelu: bool = False, exact: bool = False) -> None:
        super().__init__()
        self.weight = nn.Parameter(weight.contiguous())
        self.bias = None if bias is None else nn.Parameter(bias)
        self.gelu, self.exact = gelu, exact

    def forward(self, x: Tensor) -> Tensor:
        return dense(x, self.weight, self.bias, gelu=self.gelu)

    def freeze(self, dtype: torch.dtype) -> None:
        """Convert the weight once to the precision and memory layout that the kernel wants."""
        self.to(torch.float32 if self.exact else dtype)
        self.weight = nn.Parameter(packed(self.weight.data), requires_grad=False)


@torch.no_grad()
def freeze(module: nn.Module, device: torch.device, dtype: torch.dtype) -> nn.Module:
    """Ready a module for inference only. Matrix products take `dtype`; norms and residual sums stay in float32."""
    module.eval().requires_grad_(False).to(device)
    for part in module.modules():
        if callable(convert := getattr(part, "freeze", None)):
            convert(dtype)
    return module


def dense_from(tensors: dict[str, Tensor], name: str, *, gelu: bool = False) -> Dense:
    return Dense(tensors[f"{name}.weight"], tensors.get(f"{name}.bias"), gelu=gelu)


def norm_from(tensors: dict[str, Tensor], name: str) -> nn.LayerNorm:
    norm = nn.LayerNorm(len(tensors[f"{name}.weight"]))
    norm.load_state_dict({"weight": tensors[f"{name}.weight"], "bias": tensors[f"{name}.bias"]})
    return norm


def patches(x: Tensor, kernel: int, stride: int) -> Tensor:
    """(batch, time, channels) to (batch, frames, kernel * channels), which turns a convolution into a dense layer."""
    if torch.jit.is_tracing():  # ONNX has no unfold for a length that varies
        frames = (x.shape[1] - kernel) // stride + 1
        return x[:, torch.arange(frames)[:, None] * stride + torch.arange(kernel)].flatten(2)
    return x.unfold(1, kernel, stride).transpose(2, 3).flatten(2)


def as_matrix(convolution_weight: Tensor) -> Tensor:
    """A Conv1d weight in the order of `patches`."""
    return convolution_weight.transpose(1, 2).flatten(1)
