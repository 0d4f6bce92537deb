"""fairseq's wav2vec 2.0 with the same parameters and the same mathematics, in fewer operations."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import torch
import torch.nn.functional as F
from fairseq.models import register_model
from fairseq.models.wav2vec.wav2vec2 import ConvFeatureExtractionModel, Wav2Vec2Config, Wav2Vec2Model
from fairseq.modules import GumbelVectorQuantizer
from scipy.fft import next_fast_len
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends.wav2vec2 import convolve
from audio_frontend.kernels.convolutions import as_matrix
from audio_frontend.kernels.layers import Matrix, packed
from audio_frontend.kernels.spectra import circular_convolution, filter_spectra
from fairseq_ext.checkpoints import PRETRAINING_PARTS, parse_convolutions


@dataclass
class ModelConfig(Wav2Vec2Config):
    init: str | None = field(
        default=None, metadata={"help": "hub id, Hugging Face folder or fairseq .pt to continue; null starts afresh"}
    )
    head_lr_factor: float = field(
        default=1.0, metadata={"help": "learning rate factor for the quantiser, the projections and the mask embedding"}
    )


class MatrixConvolutions(ConvFeatureExtractionModel):
    """On a CPU, matrix products are much faster than one-dimensional convolutions."""

    shapes: list[tuple[int, int, int]]
    in_int16 = False
    """The criterion allows it. It holds only while the encoder is frozen, as those products have no gradient."""
    rounded: tuple[list[int], list[Matrix]] = ([], [])
    """The weights in int16, and the versions that they were made from."""

    def matrices(self, dtype: torch.dtype) -> list[Matrix]:
        weights = [block[0].weight for block in self.conv_layers[1:]]
        if not self.in_int16 or torch.is_grad_enabled() or weights[0].requires_grad:
            return [packed(as_matrix(weight), dtype) for weight in weights]
        if self.rounded[0] != (versions := [weight._version for weight in weights]):
            self.rounded = versions, [packed(as_matrix(weight), torch.int16) for weight in weights]
        return self.rounded[1]

    def forward(self, x: Tensor) -> Tensor:
        # Evaluation in float32 keeps stock's rounding, so that a loaded checkpoint gives stock's very numbers.
        if not x.is_cpu or not (self.training or torch.is_autocast_enabled("cpu")):
            return super().forward(x)
        dtype = torch.get_autocast_dtype("cpu") if torch.is_autocast_enabled("cpu") else x.dtype
        first, _, norm, _ = self.conv_layers[0]
        rest = [(matrix, None) for matrix in self.matrices(dtype)]
        return convolve(x, self.shapes, first.weight[:, 0], (norm.weight, norm.bias), rest).transpose(1, 2)


class SpectralPositions(nn.Conv1d):
    """The positional convolution has 128 taps, so on a CPU it trains faster as a product of spectra."""

    def forward(self, x: Tensor) -> Tensor:
        if not x.is_cpu or not self.training:
            return super().forward(x)
        frames, taps = x.shape[2], self.kernel_size[0]
        size = next_fast_len(max(frames + taps // 2 + 1, taps), real=True)
        with torch.autocast("cpu", enabled=False):
            y = circular_convolution(x, filter_spectra(self.weight, self.groups, size), size)
        return y[..., : frames + 1 - taps % 2] + self.get_parameter("bias")[:, None]


class MatrixQuantizer(GumbelVectorQuantizer):
    """Picks codebook entries with a matrix product. Stock makes a copy of the codebook for every frame."""

    def forward(self, x: Tensor, produce_targets: bool = False) -> dict[str, Any]:
        def perplexity(probabilities: Tensor) -> Tensor:
            mean = probabilities.mean(dim=(0, 1))
            return torch.exp(-(mean * torch.log(mean + 1e-7)).sum(dim=-1)).sum()

        with torch.autocast(x.device.type, enabled=False):
            logits = self.weight_proj(x.to(self.vars.dtype)).unflatten(2, (self.groups, -1)).float()
            best = F.one_hot(logits.argmax(dim=-1), self.num_vars).float()
            choice = F.gumbel_softmax(logits, tau=self.curr_temp, hard=self.hard) if self.training else best
            codebook = self.vars.view(self.groups, self.num_vars, -1)
            return {
                "x": torch.einsum("btgv,gvd->btgd", choice.type_as(codebook), codebook).flatten(2),
                "targets": choice.argmax(dim=-1) if produce_targets else None,
                "num_vars": self.num_vars * self.groups,
                "code_perplexity": perplexity(best),
                "prob_perplexity": perplexity(logits.softmax(dim=-1)),
                "temp": self.curr_temp,
            }


@contextmanager
def feed_forward_only(layer: Any, wanted: Tensor) -> Iterator[None]:
    """Meanwhile the layer's feed-forward part skips the frames that the (batch, frames) mask `wanted` leaves out."""
    where = wanted.T.nonzero(as_tuple=True)
    shape: list[int] = []

    def pick(_: nn.Module, inputs: tuple[Tensor]) -> Tensor:
        shape.extend(inputs[0].shape)
        return inputs[0][where]

    def put_back(_: nn.Module, inputs: tuple[Tensor], rows: Tensor) -> Tensor:
        return rows.new_zeros(shape).index_put(where, rows)

    with layer.fc1.register_forward_pre_hook(pick), layer.fc2.register_forward_hook(put_back):
        yield


@register_model("respira_wav2vec2", dataclass=ModelConfig)
class Model(Wav2Vec2Model):
    needs_all_frames = False

    def __init__(self, cfg: ModelConfig) -> None:
        shapes = parse_convolutions(cfg.conv_feature_layers)  # before fairseq passes the text to eval
        for option in ("negatives_from_everywhere", "codebook_negatives", "target_glu", "quantize_input"):
            if getattr(cfg, option):
                raise UserError(f"respira_wav2vec2 does not offer model.{option}. Leave it at fairseq's default.")
        if not cfg.quantize_targets:
            raise UserError("respira_wav2vec2 needs model.quantize_targets=true.")
        super().__init__(cfg)
        # The classes change and the parameters stay, so that checkpoints also load into fairseq's own wav2vec2.
        self.quantizer.__class__ = MatrixQuantizer
        if type(positions := self.encoder.pos_conv[0]) is nn.Conv1d:
            positions.__class__ = SpectralPositions
        if cfg.extractor_mode == "default" and not cfg.conv_bias:
            self.feature_extractor.__class__ = MatrixConvolutions
            self.feature_extractor.shapes = shapes
        self.feature_extractor.requires_grad_(cfg.feature_grad_mult > 0)
        for name, parameter in self.named_parameters():
            parameter.lr_factor = cfg.head_lr_factor if name.startswith(PRETRAINING_PARTS) else 1.0

    @contextmanager
    def keeping_context(self) -> Iterator[list[Tensor]]:
        """Meanwhile each pass leaves the transformer's (batch, frames, width) output in the list, for all frames."""
        kept: list[Tensor] = []
        self.needs_all_frames = True
        try:
            with self.encoder.register_forward_hook(lambda _, inputs, outputs: kept.append(outputs[0])):
                yield kept
        finally:
            self.needs_all_frames = False

    def forward(self, source: Tensor, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """The loss reads only the masked frames, so in training the last layer need not finish the others."""
        last, wanted = self.encoder.layers[-1], kwargs.get("mask_indices")
        for_loss = self.training and wanted is not None and not args and not kwargs.get("features_only")
        # checkpoint_activations runs the layer again in the backward pass, when the hooks are gone.
        may_skip = source.is_cpu and hasattr(last, "fc1") and not self.cfg.checkpoint_activations
        if not for_loss or not may_skip or self.needs_all_frames:
            return super().forward(source, *args, **kwargs)
        with feed_forward_only(last, kwargs["mask_indices"]):
            return super().forward(source, **kwargs)

    def apply_mask(self, x: Tensor, *args: Any, **kwargs: Any) -> tuple[Tensor, Tensor]:
        return super().apply_mask(x.type_as(self.mask_emb), *args, **kwargs)

    def sample_negatives(self, y: Tensor, num: int, padding_count: int | None = None) -> tuple[Tensor, Tensor]:
        """Draw distractors as stock does, but return their row numbers and not their vectors."""
        _, rows = super().sample_negatives(y.new_zeros(*y.shape[:2], 1), num, padding_count)
        return rows.view(y.shape[0], num, -1).to(y.device), rows  # stock draws them on the CPU

    def compute_preds(self, x: Tensor, y: Tensor, negatives: Tensor) -> Tensor:
        """Score each frame against every target in one product, then pick out its distractors."""
        batch, frames, _ = x.shape
        if self.cross_sample_negatives:
            x, y, negatives = (tensor.flatten(0, 1)[None] for tensor in (x, y, negatives))
        else:
            negatives = negatives % frames
        with torch.autocast(x.device.type, enabled=False):
            cosines = F.normalize(x.float(), dim=-1, eps=1e-8) @ F.normalize(y.float(), dim=-1, eps=1e-8).mT
        # Targets are dense mixes of their codes, so the first few values tell whether two are the same.
        equal = (y[:, :, None, :16] == y[:, None, :, :16]).all(dim=-1)
        distractors = cosines.masked_fill(equal, -torch.inf).gather(2, negatives)
        logits = torch.cat([cosines.diagonal(dim1=1, dim2=2)[..., None], distractors], dim=2) / self.logit_temp
        return logits.view(batch, frames, -1).permute(2, 0, 1)
