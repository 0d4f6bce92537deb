"""The layers that the frozen encoders share, built straight from checkpoint tensors."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.kernels.compute import HALF, ONLY_AVX2, processor
from audio_frontend.kernels.int16 import Int16Matrix

Matrix = Tensor | Int16Matrix

HAS_ONEDNN = torch.backends.mkldnn.is_available() and hasattr(torch.ops.mkldnn, "_linear_pointwise")
ONEDNN_LEADS = not ONLY_AVX2 or processor("cpu family") == "23"
"""PyTorch's usual products come from MKL. It leaves AMD's AVX-512 idle and lags on Zen 1 and 2 (family 23)."""
ROW_STEP = 8
"""oneDNN compiles and keeps a kernel for every number of rows, so that number is rounded up to a multiple of this."""


def is_cpu_inference(tensor: Tensor) -> bool:
    return tensor.is_cpu and not torch.is_grad_enabled() and not torch.jit.is_tracing()


def use_onednn(tensor: Tensor) -> bool:
    if not HAS_ONEDNN or not is_cpu_inference(tensor):
        return False
    return tensor.dtype == torch.float32 or (
        tensor.dtype == torch.bfloat16 and torch.ops.mkldnn._is_mkldnn_bf16_supported()
    )


def _whole_steps(x: Tensor, dtype: torch.dtype) -> Tensor:
    """`x` as a contiguous matrix with blank rows up to a multiple of `ROW_STEP`, in at most one copy."""
    count = x.shape[:-1].numel()
    if count % ROW_STEP == 0:
        return x.to(dtype).contiguous().view(count, -1)
    rows = x.new_empty(count + -count % ROW_STEP, x.shape[-1], dtype=dtype)
    rows[:count].view(x.shape).copy_(x)
    rows[count:] = 0
    return rows


def gelu_in_place(x: Tensor) -> Tensor:
    """The GELU of a tensor that the caller no longer needs."""
    return torch.ops.aten.gelu_(x) if is_cpu_inference(x) else F.gelu(x)


def dense(x: Tensor, weight: Matrix, bias: Tensor | None, *, gelu: bool = False) -> Tensor:
    """A linear layer in the weight's precision."""
    if isinstance(weight, Int16Matrix):
        return weight(x, bias, gelu=gelu)
    if not (ONEDNN_LEADS and use_onednn(weight)):
        x = F.linear(x.to(weight.dtype), weight, bias)
        return gelu_in_place(x) if gelu else x
    fused = gelu and not ONLY_AVX2  # there, oneDNN's fused GELU makes a product a quarter slower than PyTorch's does
    activation: tuple[str, list[float], str] = ("gelu", [], "none") if fused else ("none", [], "")
    y = torch.ops.mkldnn._linear_pointwise(_whole_steps(x, weight.dtype), weight, bias, *activation)
    if gelu and not fused:
        y = gelu_in_place(y)
    return y[: x.shape[:-1].numel()].unflatten(0, x.shape[:-1])


def packed(weight: Tensor, dtype: torch.dtype) -> Matrix:
    """A weight in `dtype`, in the memory layout in which `dense` multiplies fastest."""
    if dtype == torch.int16:
        return Int16Matrix(weight)
    weight = weight.to(dtype)
    if ONEDNN_LEADS and use_onednn(weight):
        return torch.ops.mkldnn._reorder_linear_weight(weight.contiguous(), 256)
    return weight


class Dense(nn.Module):
    def __init__(self, weight: Tensor, bias: Tensor | None, *, gelu: bool = False, exact: bool = False) -> None:
        super().__init__()
        self.weight: Matrix = nn.Parameter(weight.contiguous())
        self.bias = None if bias is None else nn.Parameter(bias)
        self.gelu, self.exact = gelu, exact

    def forward(self, x: Tensor) -> Tensor:
        return dense(x, self.weight, self.bias, gelu=self.gelu)

    def freeze(self, dtype: torch.dtype) -> None:
        """Convert the weight once to the precision and memory layout that the kernel wants."""
        dtype = torch.float32 if self.exact and dtype in HALF else dtype
        weight = self.get_parameter("weight").data
        del self.weight
        self.weight = packed(weight, dtype)
        if dtype.is_floating_point:
            self.to(dtype)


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
