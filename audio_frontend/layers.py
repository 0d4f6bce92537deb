"""The dense and transformer layers that the frozen encoders share, built straight from checkpoint tensors."""

import os

import torch
import torch.nn.functional as F
from torch import Tensor, nn

HAS_ONEDNN = torch.backends.mkldnn.is_available() and hasattr(torch.ops.mkldnn, "_linear_pointwise")

# oneDNN keeps a compiled kernel for each clip length, which at its default of 1,024 kernels takes 350 MB.
for _name in ("LRU_CACHE_CAPACITY", "ONEDNN_PRIMITIVE_CACHE_CAPACITY"):
    os.environ.setdefault(_name, "448")


def _use_onednn(tensor: Tensor) -> bool:
    if not HAS_ONEDNN or not tensor.is_cpu or torch.is_grad_enabled() or torch.jit.is_tracing():
        return False
    return tensor.dtype == torch.float32 or torch.ops.mkldnn._is_mkldnn_bf16_supported()


def dense(x: Tensor, weight: Tensor, bias: Tensor | None, *, gelu: bool = False) -> Tensor:
    """A linear layer in the weight's precision.

    Inference on a CPU goes to oneDNN, which fuses the GELU and, unlike MKL, is fast on AMD processors too.
    """
    x = x.to(weight.dtype)
    if _use_onednn(x):
        activation: tuple[str, list[float], str] = ("gelu", [], "none") if gelu else ("none", [], "")
        return torch.ops.mkldnn._linear_pointwise(x.contiguous(), weight, bias, *activation)
    x = F.linear(x, weight, bias)
    return F.gelu(x) if gelu else x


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
    """A convolution over (batch, time, channels), without padding."""
    image = x.to(weight.dtype)[:, None].permute(0, 3, 1, 2)
    if weight.is_mkldnn:
        geometry = [0, 0], [1, 1], [1, 1], groups
        image = torch.ops.mkldnn._convolution_pointwise(image, weight, bias, *geometry, "none", [], "")
    else:
        image = F.conv2d(image, weight, bias, groups=groups)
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


class TransformerLayer(nn.Module):
    """One encoder layer on (batch, frames, width). fairseq and Whisper name its tensors alike.

    `exact` keeps the attention in float32.
    """

    def __init__(
        self, tensors: dict[str, Tensor], name: str, heads: int, *, norm_first: bool, exact: bool = False
    ) -> None:
        super().__init__()
        parts = [f"{name}.self_attn.{part}_proj" for part in "qkv"]
        no_bias = torch.zeros_like(tensors[f"{parts[0]}.bias"])
        self.qkv = Dense(
            torch.cat([tensors[f"{part}.weight"] for part in parts]),
            torch.cat([tensors.get(f"{part}.bias", no_bias) for part in parts]),
            exact=exact,
        )
        self.out = dense_from(tensors, f"{name}.self_attn.out_proj")
        self.widen, self.narrow = dense_from(tensors, f"{name}.fc1", gelu=True), dense_from(tensors, f"{name}.fc2")
        self.attention_norm = norm_from(tensors, f"{name}.self_attn_layer_norm")
        self.final_norm = norm_from(tensors, f"{name}.final_layer_norm")
        self.heads, self.head_width, self.norm_first = heads, len(no_bias) // heads, norm_first

    def attend(self, x: Tensor) -> Tensor:
        q, k, v = self.qkv(x).reshape(x.shape[0], -1, 3, self.heads, self.head_width).permute(2, 0, 3, 1, 4).unbind()
        return self.out(F.scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2))

    def forward(self, x: Tensor) -> Tensor:
        if self.norm_first:
            x = x + self.attend(self.attention_norm(x))
            return x + self.narrow(self.widen(self.final_norm(x)))
        x = self.attention_norm(x + self.attend(x))
        return self.final_norm(x + self.narrow(self.widen(x)))


def chosen_layers(x: Tensor, stack: nn.ModuleList, layers: tuple[int, ...]) -> Tensor:
    """Run `stack` and join the wanted hidden states side by side. Layer 0 is its input."""
    states = {0: x}
    for number, layer in enumerate(stack, 1):
        x = layer(x)
        if number in layers:
            states[number] = x
    return torch.cat([states[number] for number in layers], dim=-1)
