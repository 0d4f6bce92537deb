"""fairseq's wav2vec 2.0 with the same parameters and the same mathematics, in fewer operations."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from fairseq.models import register_model
from fairseq.models.wav2vec.wav2vec2 import ConvFeatureExtractionModel, Wav2Vec2Config, Wav2Vec2Model
from fairseq.modules import GradMultiply, GumbelVectorQuantizer
from scipy.fft import next_fast_len
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends.wav2vec2 import convolve, folded_first_layer
from audio_frontend.kernels.convolutions import as_matrix, circular_convolution, filter_spectra, patches
from audio_frontend.kernels.layers import Matrix, packed
from fairseq_ext.checkpoints import PRETRAINING_PARTS, parse_convolutions
from fairseq_ext.encoder import after_attention, encode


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

    def _on_gpu(self, waveforms: Tensor) -> Tensor:
        """The first layer for all clips at once, in float32. cuDNN takes the others."""
        first, _, norm, _ = self.conv_layers[0]
        with torch.autocast(waveforms.device.type, enabled=False):
            rows = patches(waveforms[..., None], *self.shapes[0][1:])
            rows, weight = folded_first_layer(rows, first.weight[:, 0], norm.weight)
            x = F.gelu(torch.baddbmm(norm.bias[:, None], weight, rows.mT))
        for block in self.conv_layers[1:]:
            x = block(x)
        return x

    def forward(self, x: Tensor) -> Tensor:
        # Evaluation in float32 keeps stock's rounding, so that a loaded checkpoint gives stock's very numbers.
        if not (self.training or torch.is_autocast_enabled(x.device.type)):
            return super().forward(x)
        if not x.is_cpu:
            return self._on_gpu(x)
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


class Embedded(NamedTuple):
    """A batch before the transformer. `masked` indexes the masked frames, and `latents` are what they held."""

    x: Tensor
    latents: Tensor
    masked: tuple[Tensor, Tensor]
    penalty: Tensor


@register_model("respira_wav2vec2", dataclass=ModelConfig)
class Model(Wav2Vec2Model):
    """Called with `batches`, it gives a list of what stock gives for each, and never waits for the device."""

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
            positions.weight = positions.weight.detach()  # weight_norm's graph would hold on to the CPU's copy
        if cfg.extractor_mode == "default" and not cfg.conv_bias:
            self.feature_extractor.__class__ = MatrixConvolutions
            self.feature_extractor.shapes = shapes
        self.feature_extractor.requires_grad_(cfg.feature_grad_mult > 0)
        for name, parameter in self.named_parameters():
            parameter.lr_factor = cfg.head_lr_factor if name.startswith(PRETRAINING_PARTS) else 1.0

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        return self._contrast(**kwargs) if "batches" in kwargs else super().forward(*args, **kwargs)

    def _contrast(
        self, batches: Sequence[dict[str, Any]], finish: Callable[..., Tensor] | None = None, all_frames: bool = False
    ) -> list[dict[str, Any]]:
        """With `finish` the batches share one pass of `encode`, and without it each takes fairseq's own encoder.

        `context` is the transformer's output, which only `all_frames` makes right for the unmasked frames.
        """
        embedded = [self._embed(batch) for batch in batches]
        if finish and self.cfg.layer_type == "transformer":
            finish, checkpointing = finish if self.training else after_attention, self.cfg.checkpoint_activations
            contexts = encode(self.encoder, [part.x for part in embedded], finish, checkpointing=checkpointing)
        else:
            wanted = [None if all_frames else batch["net_input"]["mask_indices"] for batch in batches]
            contexts = [self._encode(part.x, mask) for part, mask in zip(embedded, wanted, strict=True)]
        return [self._score(part, context) for part, context in zip(embedded, contexts, strict=True)]

    def _embed(self, batch: dict[str, Any]) -> Embedded:
        torch.manual_seed(batch["seed"])  # so a batch gives the same gradient on any rank, and after a resume
        source, mask = batch["net_input"]["source"], batch["net_input"]["mask_indices"]
        with torch.set_grad_enabled(torch.is_grad_enabled() and self.feature_grad_mult > 0):
            features = GradMultiply.apply(self.feature_extractor(source), self.feature_grad_mult)
        penalty = features.float().pow(2).mean()
        features = self.layer_norm(features.transpose(1, 2))
        # Indexing with the mask itself would wait for the device to count its frames.
        columns = (~mask).byte().argsort(dim=1, stable=True)[:, : batch["sample_size"] // len(mask)]
        masked = torch.arange(len(mask), device=mask.device)[:, None], columns
        x = self.dropout_input(self.post_extract_proj(features) if self.post_extract_proj else features)
        latents = self.dropout_features(features)[masked]
        return Embedded(self.apply_mask(x, None, masked)[0], latents, masked, penalty)

    def _encode(self, x: Tensor, wanted: Tensor | None) -> Tensor:
        """In training, the last layer finishes only the `wanted` frames."""
        last = self.encoder.layers[-1]
        # checkpoint_activations runs the layer again in the backward pass, when the hooks are gone.
        may_skip = self.training and hasattr(last, "fc1") and not self.cfg.checkpoint_activations
        with feed_forward_only(last, wanted) if may_skip and wanted is not None else nullcontext():
            return self.encoder(x)[0]

    def _score(self, embedded: Embedded, context: Tensor) -> dict[str, Any]:
        codes = self.quantizer(embedded.latents)
        targets = self.project_q(codes["x"])
        distractors, _ = self.sample_negatives(targets, targets.shape[1])
        logits = self.compute_preds(self.final_proj(context[embedded.masked]), targets, distractors)
        return codes | {"x": logits, "features_pen": embedded.penalty, "context": context}

    def apply_mask(self, x: Tensor, *args: Any, **kwargs: Any) -> tuple[Tensor, Tensor]:
        return super().apply_mask(x.type_as(self.mask_emb), *args, **kwargs)

    def sample_negatives(self, y: Tensor, num: int, padding_count: int | None = None) -> tuple[Tensor, Tensor]:
        """Draw distractors as stock does, but on the device, and return their row numbers and not their vectors."""

        def draw(count: int, among: int) -> Tensor:
            rows = torch.randint(among - 1, (len(y), num * count), device=y.device)
            return rows + (rows >= torch.arange(num * count, device=y.device) // max(count, 1))

        own = draw(self.n_negatives, num) + num * torch.arange(len(y), device=y.device)[:, None]
        rows = torch.cat([own, draw(self.cross_sample_negatives, num * len(y))], dim=1)
        return rows.view(len(y), num, -1), rows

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
