"""A frozen wav2vec 2.0 that runs without fairseq. Tensors and settings keep fairseq's names."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends import hub
from audio_frontend.front_ends.base import PRETRAINED, FrontEnd, check_layers, is_within_depth, standardise
from audio_frontend.front_ends.speed import low_pass, speed_up
from audio_frontend.front_ends.transformer import Encoder, TransformerLayer
from audio_frontend.kernels.convolutions import (
    FrozenSpectra,
    as_matrix,
    grouped_convolution,
    packed_filters,
    patches,
    strided_convolution,
)
from audio_frontend.kernels.layers import Dense, Matrix, dense, dense_from, norm_from
from audio_frontend.settings import SAMPLE_RATE, NonNegativeInt, Speed
from audio_frontend.weights import Weights

BLOCK_FRAMES, BLOCK_STEP = 64, 4
HUB_NAMES = [
    (r"^wav2vec2\.", ""),
    (r"(conv_layers\.\d+)\.conv\.", r"\1.0."),
    (r"^feature_projection\.layer_norm", "layer_norm"),
    (r"^feature_projection\.projection", "post_extract_proj"),
    (r"pos_conv_embed\.conv", "pos_conv.0"),
    (r"parametrizations\.weight\.original0", "weight_g"),
    (r"parametrizations\.weight\.original1", "weight_v"),
    (r"\.attention\.", ".self_attn."),
    (r"(\.layers\.\d+)\.layer_norm", r"\1.self_attn_layer_norm"),
    (r"feed_forward\.intermediate_dense", "fc1"),
    (r"feed_forward\.output_dense", "fc2"),
    (r"^masked_spec_embed", "mask_emb"),
    (r"^quantizer\.codevectors", "quantizer.vars"),
    (r"^project_hid", "final_proj"),
]


def read_hub(source: str, depth: int | None = None) -> Weights:
    """A Hugging Face checkpoint under fairseq's names, cut to `depth` transformer layers."""
    config = hub.read_config(source, "wav2vec2") | (hub.read_preprocessor(source) or {})
    layer_norms = config["feat_extract_norm"] == "layer"

    def rename(name: str) -> str | None:
        for pattern, replacement in HUB_NAMES:
            name = re.sub(pattern, replacement, name)
        name = re.sub(r"(conv_layers\.\d+)\.layer_norm", r"\1.2.1" if layer_norms else r"\1.2", name)
        return name if depth is None or is_within_depth(name, depth) else None

    about: dict[str, Any] = {
        "extractor_mode": "layer_norm" if layer_norms else "default",
        "conv_feature_layers": list(zip(config["conv_dim"], config["conv_kernel"], config["conv_stride"], strict=True)),
        "conv_bias": config["conv_bias"],
        "conv_pos": config["num_conv_pos_embeddings"],
        "conv_pos_groups": config["num_conv_pos_embedding_groups"],
        "encoder_layers": config["num_hidden_layers"],
        "encoder_embed_dim": config["hidden_size"],
        "encoder_ffn_embed_dim": config["intermediate_size"],
        "encoder_attention_heads": config["num_attention_heads"],
        "layer_norm_first": config["do_stable_layer_norm"],
        "latent_groups": config.get("num_codevector_groups", 2),
        "latent_vars": config.get("num_codevectors_per_group", 320),
        "latent_dim": config.get("codevector_dim", 256),
        "final_dim": config.get("proj_codevector_dim", 256),
        "normalize": config.get("do_normalize", True),
    }
    # A model that takes fewer samples a second hears the audio played faster.
    if (speed := SAMPLE_RATE // config.get("sampling_rate", SAMPLE_RATE)) > 1:
        about["speed"] = speed
    return Weights(hub.read_tensors(source, rename), about)


def _read(source: str, depth: int) -> Weights:
    return Weights.load(Path(source)) if source.endswith(".safetensors") else read_hub(source, depth)


@dataclass(frozen=True, kw_only=True)
class Wav2Vec2(FrontEnd):
    """`source` is `pretrained`, a hub id, a folder or a fairseq checkpoint. Layer 0 is the transformer's input.

    The audio is played `speed` times as fast. Null takes the speed that the checkpoint was pretrained at.
    """

    hears_level = False
    kind: str = "wav2vec2"
    source: str = PRETRAINED
    layers: tuple[NonNegativeInt, ...] = (2,)
    speed: Speed | None = None

    def weights(self) -> Weights:
        return self.select(_read(self.source, max(self.layers, default=0)))

    def select(self, whole: Weights) -> Weights:
        depth = max(self.layers, default=0)
        check_layers(self.layers, whole.about["encoder_layers"], self.source)
        parts = ("feature_extractor", "layer_norm", "post_extract_proj", "encoder")
        kept = {name: x for name, x in whole.tensors.items() if name.startswith(parts) and is_within_depth(name, depth)}
        return Weights(kept, whole.about | ({"speed": self.speed} if self.speed else {}))

    def network(self, weights: Weights) -> nn.Module:
        return Wav2Vec2Encoder(weights, self.layers)


@dataclass(frozen=True, kw_only=True)
class Codes(FrontEnd):
    """The quantiser's choice in each codebook, per frame."""

    hears_level = False
    kind: str = "codes"
    source: str = PRETRAINED

    def weights(self) -> Weights:
        return self.select(_read(self.source, 0))

    def select(self, whole: Weights) -> Weights:
        if "quantizer.weight_proj.weight" not in whole.tensors:
            raise UserError(f"{self.source} has no quantiser, so it gives no codes. Use source={PRETRAINED}.")
        parts = ("feature_extractor", "layer_norm", "quantizer.weight_proj")
        return Weights({name: x for name, x in whole.tensors.items() if name.startswith(parts)}, whole.about)

    def network(self, weights: Weights) -> nn.Module:
        return Quantiser(weights)


def receptive_field(shapes: Sequence[Sequence[int]]) -> tuple[int, int]:
    """The width and the hop, in samples, of one frame of (channels, kernel, stride) convolutions."""
    width, hop = 1, 1
    for _, kernel, stride in shapes:
        width, hop = width + (kernel - 1) * hop, hop * stride
    return width, hop


def _blocks(rows: Tensor, frames: int, shapes: Sequence[Sequence[int]]) -> Iterator[Tensor]:
    """The first layer's patches for `BLOCK_FRAMES` frames at a time.

    The last block is filled up to a multiple of `BLOCK_STEP` frames, because each size needs seven kernels compiled.
    """
    width, hop = receptive_field(shapes[1:])
    for start in range(0, frames, BLOCK_FRAMES):
        span = (min(BLOCK_FRAMES, frames + -frames % BLOCK_STEP - start) - 1) * hop + width
        block = rows[start * hop :][:span]
        yield F.pad(block, (0, 0, 0, span - len(block)))


def folded_first_layer(rows: Tensor, first: Tensor, gain: Tensor) -> tuple[Tensor, Tensor]:
    """A clip's (frames, kernel) patches less their mean, and the (channels, kernel) weight with the group norm in it.

    The first layer's output is the largest tensor in the model. Its mean and variance follow from the small covariance
    of its input, so the norm needs no pass over it. Both may have a leading axis of clips. It needs float32: a
    high-pass filter's output is a small difference of large terms.
    """
    rows = rows - rows.mean(dim=-2, keepdim=True)
    exact = rows.double()
    variance = ((first.double() @ (exact.transpose(-1, -2) @ exact)) * first.double()).sum(dim=-1) / exact.shape[-2]
    return rows, first * (gain / (variance.float() + 1e-5).sqrt()).unsqueeze(-1)


def convolve(
    waveforms: Tensor,
    shapes: Sequence[Sequence[int]],
    first: Tensor,
    norm: tuple[Tensor, Tensor],
    rest: Sequence[tuple[Matrix, Tensor | None]],
) -> Tensor:
    """The group-normed convolutional encoder as matrix products: (batch, samples) to (batch, frames, channels).

    `first` is the first layer's (channels, kernel) weight, and `rest` are the other layers' matrices and biases.
    On a CPU the layers run a block at a time, in cache.
    """
    width, hop = receptive_field(shapes)
    outputs = []
    for waveform in waveforms.unbind():
        rows = patches(waveform[None, :, None], *shapes[0][1:])[0]
        with torch.autocast(waveform.device.type, enabled=False):
            rows, weight = folded_first_layer(rows, first, norm[0])
        frames, results = (waveform.shape[0] - width) // hop + 1, []
        for block in _blocks(rows, frames, shapes) if rows.is_cpu and not torch.jit.is_tracing() else [rows]:
            with torch.autocast(waveform.device.type, enabled=False):
                x = dense(block[None], weight, norm[1], gelu=True)
            for (matrix, bias), (_, kernel, stride) in zip(rest, shapes[1:], strict=True):
                x = strided_convolution(x, matrix, bias, kernel, stride)
            results.append(x)
        outputs.append(torch.cat(results, dim=1)[:, :frames])
    return torch.cat(outputs).float()


class Convolutions(nn.Module):
    """Waveforms to the normalised latent frames that the transformer and the quantiser both read."""

    taps: Tensor

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        tensors, about = weights.tensors, weights.about
        self.shapes, self.normalise = about["conv_feature_layers"], about["normalize"]
        self.grouped = about["extractor_mode"] == "default"
        names = [f"feature_extractor.conv_layers.{i}" for i in range(len(self.shapes))]
        self.first = nn.Parameter(tensors[f"{names[0]}.0.weight"][:, 0])
        self.layers = nn.ModuleList(
            Dense(as_matrix(tensors[f"{name}.0.weight"]), tensors.get(f"{name}.0.bias"))
            for name in names[self.grouped :]
        )
        norms = [f"{names[0]}.2"] if self.grouped else [f"{name}.2.1" for name in names]
        self.norms = nn.ModuleList(norm_from(tensors, name) for name in norms)
        self.final_norm = norm_from(tensors, "layer_norm")
        self.speed = about.get("speed", 1)
        self.register_buffer("taps", low_pass(self.speed), persistent=False)

    def _prepared(self, waveforms: Tensor) -> Tensor:
        if self.speed > 1:
            waveforms = speed_up(waveforms, self.taps, self.speed)
        if self.normalise:
            waveforms = standardise(waveforms, 1, 1e-7)
        if not torch.jit.is_tracing():
            waveforms = F.pad(waveforms, (0, max(0, receptive_field(self.shapes)[0] - waveforms.shape[1])))
        return waveforms

    def end_to_end(self, clips: Sequence[Tensor]) -> tuple[Tensor, list[slice]]:
        """The frames of several (1, samples) clips in one pass, and where each clip's lie.

        The group norm is each clip's own. No convolution pads, so a clip's frames hear only its own samples, and
        the frames across a joint belong to none.
        """
        norm: Any = self.norms[0]
        layers: Any = self.layers
        (width, hop), (_, kernel, stride) = receptive_field(self.shapes), self.shapes[0]
        parts, places, start, step = [], [], 0, hop // stride
        for clip in map(self._prepared, clips):
            rows, weight = folded_first_layer(patches(clip[..., None], kernel, stride)[0], self.first, norm.weight)
            rows = F.pad(rows, (0, 0, 0, -len(rows) % step))
            parts.append(dense(rows, weight, norm.bias, gelu=True).to(layers[0].weight.dtype))
            places.append(slice(start, start + (clip.shape[1] - width) // hop + 1))
            start += len(rows) // step
        x = torch.cat(parts)[None]
        for layer, (_, kernel, stride) in zip(layers, self.shapes[1:], strict=True):
            x = strided_convolution(x, layer.weight, layer.bias, kernel, stride)
        return self.final_norm(x.float()), places

    def forward(self, waveforms: Tensor) -> Tensor:
        waveforms = self._prepared(waveforms)
        if self.grouped:
            norm: Any = self.norms[0]
            rest: Any = [(layer.weight, layer.bias) for layer in self.layers]
            return self.final_norm(convolve(waveforms, self.shapes, self.first, (norm.weight, norm.bias), rest))
        x = waveforms[..., None]
        for layer, norm, (_, kernel, stride) in zip(self.layers, self.norms, self.shapes, strict=True):
            x = F.gelu(norm(layer(patches(x, kernel, stride)).float()))
        return self.final_norm(x)


class Positions(nn.Module):
    """The grouped convolution that tells frames where they are."""

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        gain, direction, bias = (weights.tensors[f"encoder.pos_conv.0.{n}"] for n in ("weight_g", "weight_v", "bias"))
        self.weight = nn.Parameter((gain * direction / direction.norm(dim=(0, 1), keepdim=True))[:, :, None])
        self.bias, self.groups = nn.Parameter(bias), weights.about["conv_pos_groups"]
        self.spectral: FrozenSpectra | None = None

    def freeze(self, dtype: torch.dtype) -> None:
        if self.weight.is_cpu and dtype != torch.bfloat16:
            self.spectral = FrozenSpectra(self.weight.data[:, :, 0], self.groups)
            del self.weight
        else:
            self.to(dtype)
            self.weight = nn.Parameter(packed_filters(self.weight.data, self.groups), requires_grad=False)

    def forward(self, x: Tensor) -> Tensor:
        if self.spectral:
            return x + F.gelu(self.spectral(x) + self.bias)
        return x + grouped_convolution(x, self.weight, self.bias, self.groups)


class Wav2Vec2Encoder(Encoder):
    def __init__(self, weights: Weights, layers: tuple[int, ...]) -> None:
        super().__init__()
        tensors, about, self.layers = weights.tensors, weights.about, layers
        norm_first, projects = about["layer_norm_first"], "post_extract_proj.weight" in tensors
        self.convolutions, self.positions = Convolutions(weights), Positions(weights)
        self.project = dense_from(tensors, "post_extract_proj") if projects else nn.Identity()
        self.norm = nn.Identity() if norm_first else norm_from(tensors, "encoder.layer_norm")
        # The last layer of a trained model has attention logits too large for half precision.
        heads, last = about["encoder_attention_heads"], about["encoder_layers"] - 1
        self.stack = nn.ModuleList(
            TransformerLayer(tensors, f"encoder.layers.{i}", heads, norm_first=norm_first, exact=i == last)
            for i in range(max(layers))
        )

    def embed(self, waveforms: Tensor) -> Tensor:
        return self.norm(self.positions(self.project(self.convolutions(waveforms)).float()))

    def embed_each(self, clips: Sequence[Tensor]) -> list[Tensor]:
        """A GPU takes all the clips at once. The zeros between them are those that `positions` puts around one."""
        if clips[0].is_cpu or not self.convolutions.grouped:
            return super().embed_each(clips)
        latents, places = self.convolutions.end_to_end(clips)
        x, gap = self.project(latents).float(), self.positions.weight.shape[3] // 2
        parts = [F.pad(x[:, place], (0, 0, 0, gap)) for place in places]
        x = self.norm(self.positions(torch.cat(parts, dim=1)))
        return [part[:, :-gap] for part in x.split([part.shape[1] for part in parts], dim=1)]


class Quantiser(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.convolutions, self.logits = Convolutions(weights), dense_from(weights.tensors, "quantizer.weight_proj")
        self.groups = weights.about["latent_groups"]

    def forward(self, waveforms: Tensor) -> Tensor:
        return self.logits(self.convolutions(waveforms)).unflatten(2, (self.groups, -1)).argmax(dim=3).float()
