"""The transformer that wav2vec 2.0 and Whisper share, and how several clips pass through it at once."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.kernels.layers import ROW_STEP, Dense, dense_from, norm_from


class TransformerLayer(nn.Module):
    """One encoder layer on (batch, frames, width). fairseq and Whisper name its tensors alike.

    `exact` keeps the attention out of half precision.
    With `lengths`, the frames are clips end to end, and each attends to itself.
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

    def _mix(self, qkv: Tensor) -> Tensor:
        q, k, v = qkv.reshape(qkv.shape[0], -1, 3, self.heads, self.head_width).permute(2, 0, 3, 1, 4).unbind()
        return F.scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2)

    def attend(self, x: Tensor, lengths: list[int] | None) -> Tensor:
        if lengths is None:
            return self.out(self._mix(self.qkv(x)))
        return self.out(torch.cat([self._mix(clip) for clip in self.qkv(x).split(lengths, dim=1)], dim=1))

    def forward(self, x: Tensor, lengths: list[int] | None) -> Tensor:
        if self.norm_first:
            x = x + self.attend(self.attention_norm(x), lengths)
            return x + self.narrow(self.widen(self.final_norm(x)))
        x = self.attention_norm(x + self.attend(x, lengths))
        return self.final_norm(x + self.narrow(self.widen(x)))


class Encoder(nn.Module):
    """`embed`, then `stack`. The hidden states of `layers` come side by side, and layer 0 is the stack's input."""

    stack: nn.ModuleList
    layers: tuple[int, ...]

    def embed(self, waveforms: Tensor) -> Tensor:
        raise NotImplementedError

    def embed_each(self, clips: Sequence[Tensor]) -> list[Tensor]:
        return [self.embed(clip) for clip in clips]

    def transform(self, x: Tensor, lengths: list[int] | None = None) -> Tensor:
        states = {0: x}
        for number, layer in enumerate(self.stack, 1):
            x = layer(x, lengths)
            if number in self.layers:
                states[number] = x
        return torch.cat([states[number] for number in self.layers], dim=-1)

    def forward(self, waveforms: Tensor) -> Tensor:
        return self.transform(self.embed(waveforms))


def together(network: nn.Module, clips: Sequence[Tensor]) -> list[Tensor]:
    """What `network` gives for each (1, samples) clip.

    An encoder takes their frames end to end, as a cough by itself has too few to repay reading the weights.
    Nothing is padded or masked, and no step mixes two clips.
    """
    if isinstance(network, nn.Sequential):
        for part in network:
            clips = together(part, clips)
        return list(clips)
    if not isinstance(network, Encoder):
        return [network(clip) for clip in clips]
    parts = network.embed_each(clips)
    if spare := -sum(part.shape[1] for part in parts) % ROW_STEP:  # one blank clip saves `dense` a copy in each layer
        parts.append(parts[0].new_zeros(1, spare, parts[0].shape[2]))
    lengths = [part.shape[1] for part in parts]
    return list(network.transform(torch.cat(parts, dim=1), lengths).split(lengths, dim=1)[: len(clips)])
