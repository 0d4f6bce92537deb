"""fairseq's transformer encoder for a GPU: the same parameters and mathematics, with centred keys and no padding.

Several batches of different lengths pass through it at once, as one (frames, width) matrix.
"""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from fairseq.modules import gelu
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from audio_frontend.kernels.compute import autocast

log = logging.getLogger(__name__)
Shapes = Sequence[tuple[int, int]]
"""The (clips, frames) of each batch."""


def _batches(x: Tensor, shapes: Shapes) -> list[Tensor]:
    parts = x.split([clips * frames for clips, frames in shapes])
    return [part.unflatten(0, shape) for part, shape in zip(parts, shapes, strict=True)]


def _joined(batches: Sequence[Tensor]) -> Tensor:
    return torch.cat([batch.flatten(0, 1) for batch in batches]) if len(batches) > 1 else batches[0].flatten(0, 1)


def centred_keys(projection: Any, x: Tensor, shapes: Shapes) -> Tensor:
    """Softmax ignores what all the keys of a clip share, so that is taken out before any rounding.

    In the last layer of a trained model it makes logits in the thousands, which half precision cannot tell apart.
    The bias is such a part too. It stays in the graph, with the gradient of 0 that it has in exact arithmetic.
    """
    centred = _joined([batch - batch.mean(dim=1, keepdim=True) for batch in _batches(x, shapes)])
    return F.linear(centred, projection.weight, 0 * projection.bias)


def _attend(attention: Any, x: Tensor, shapes: Shapes) -> Tensor:
    parts = (attention.q_proj(x), centred_keys(attention.k_proj, x, shapes), attention.v_proj(x))
    heads = [
        [batch.transpose(1, 2) for batch in _batches(part.unflatten(1, (attention.num_heads, -1)), shapes)]
        for part in parts
    ]
    dropout = attention.dropout_module.p if attention.training else 0.0
    mixed = [F.scaled_dot_product_attention(q, k, v, dropout_p=dropout) for q, k, v in zip(*heads, strict=True)]
    return _joined([batch.transpose(1, 2) for batch in mixed]).flatten(1)


def after_attention(layer: Any, x: Tensor, mixed: Tensor) -> Tensor:
    """The rest of a layer. It works frame by frame, so one compiled graph serves every layer and every batch."""
    activation = F.gelu if layer.activation_fn is gelu else layer.activation_fn  # fairseq's goes through float32

    def feed_forward(x: Tensor) -> Tensor:
        return layer.dropout3(layer.fc2(layer.dropout2(activation(layer.fc1(x)))))

    x = x + layer.dropout1(layer.self_attn.out_proj(mixed))
    if layer.layer_norm_first:
        return x + feed_forward(layer.final_layer_norm(x))
    x = layer.self_attn_layer_norm(x)
    return layer.final_layer_norm(x + feed_forward(x))


def compile_layer(layer: Any, dtype: torch.dtype) -> Callable[..., Tensor]:
    """`after_attention` through `torch.compile`, or as it is where that fails."""
    device, function = layer.fc1.weight.device, torch.compile(after_attention, dynamic=True)
    x = torch.ones(1001, layer.embedding_dim, device=device, requires_grad=True)
    mixed = torch.ones_like(x, dtype=dtype if dtype.is_floating_point else x.dtype, requires_grad=True)
    try:
        with autocast(device, dtype):
            y = function(layer, x, mixed)
        torch.autograd.grad(y.sum(), x)
    except Exception as error:  # the errors of the compilers share no base
        log.info(f"compiling failed, so training goes on without it: {' '.join(str(error).split())[:200]}")
        return after_attention
    log.info("compiling succeeded")
    return function


def encode(
    encoder: Any, batches: Sequence[Tensor], finish: Callable[..., Tensor], *, checkpointing: bool
) -> list[Tensor]:
    """The output for each (clips, frames, width) batch. `finish` is `after_attention`, compiled or not."""
    shapes = [(batch.shape[0], batch.shape[1]) for batch in batches]

    def apply(layer: Any, x: Tensor) -> Tensor:
        heard = layer.self_attn_layer_norm(x) if layer.layer_norm_first else x
        return finish(layer, x, _attend(layer.self_attn, heard, shapes))

    with torch.autocast(batches[0].device.type, enabled=False):
        x = _joined([batch + encoder.pos_conv(batch.mT).mT for batch in batches])
    if not encoder.layer_norm_first:
        x = encoder.layer_norm(x)
    x = F.dropout(x, encoder.dropout, encoder.training)
    for layer in encoder.layers:
        if not encoder.training or np.random.random() >= encoder.layerdrop:
            # fairseq's own checkpointing would compute the layer again without autocast.
            x = checkpoint(apply, layer, x, use_reentrant=False) if checkpointing else apply(layer, x)
    return _batches(encoder.layer_norm(x) if encoder.layer_norm_first else x, shapes)
