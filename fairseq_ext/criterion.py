"""fairseq's wav2vec 2.0 loss, in mixed precision and seeded by the batch, with a teacher's beside it if asked."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
import torch.nn.functional as F
from fairseq.criterions import register_criterion
from fairseq.criterions.wav2vec_criterion import Wav2vecCriterion, Wav2VecCriterionConfig
from fairseq.data.data_utils import numpy_seed
from torch import Tensor

from audio_frontend.errors import UserError
from audio_frontend.kernels.compute import autocast, working_dtype
from audio_frontend.kernels.gpus import configure_cudnn
from fairseq_ext.dataset import JOINED
from fairseq_ext.encoder import after_attention, compile_layer
from fairseq_ext.task import Stopped
from fairseq_ext.teacher import TeacherLoss

log = logging.getLogger(__name__)
MEANS = ("prob_perplexity", "code_perplexity", "temp")
TEACHER_LOSS = "teacher_loss"
TEACHER_WEIGHT = 20
"""Of the teacher's mean loss, beside the contrastive loss of one masked frame."""
SENSITIVE_DEPTH = 12
"""With this many layers of a public model, bfloat16 turns the gradients of the first, even with centred keys."""
COMPILE_FROM_BATCHES = 5000
"""On one rank. A guess at the length of a run that repays compiling."""


@dataclass
class CriterionConfig(Wav2VecCriterionConfig):
    precision: str = field(default="auto", metadata={"help": "auto, float32, bfloat16 or float16"})
    teacher: str | None = field(default=None, metadata={"help": "a Whisper's hub id or folder, for a second loss"})
    compile: str = field(default="false", metadata={"help": "true, false, or auto for a long run on a GPU"})


def _teacher_loss(source: str, model: Any) -> TeacherLoss:
    try:
        return TeacherLoss(source, model.encoder_embed_dim, model.head_lr_factor)
    except UserError as error:
        raise Stopped(f"criterion.teacher: {error}") from None


@register_criterion("respira_wav2vec", dataclass=CriterionConfig)
class Criterion(Wav2vecCriterion):
    """The loss of a batch, or the sum for those under `JOINED`. What it logs stays on the device."""

    def __init__(
        self,
        task: Any,
        loss_weights: list[float] | None,
        precision: str,
        teacher: str | None = None,
        compile: str = "false",
    ) -> None:
        super().__init__(task, infonce=True, loss_weights=loss_weights)
        self.precision, self.compiles = precision, compile.lower()
        self.teacher_loss = _teacher_loss(teacher, task.model.cfg) if teacher else None
        self.dtype: torch.dtype | None = None
        self.finish: Callable[..., Tensor] | None = None

    def _set_up(self, model: Any, device: torch.device) -> torch.dtype:
        """Only the first batch shows the device."""
        dtype, on_gpu = working_dtype(self.precision, device), device.type != "cpu"
        if self.precision == "auto" and not on_gpu and model.cfg.init and model.cfg.encoder_layers >= SENSITIVE_DEPTH:
            dtype = torch.float32
        log.info(f"computing on {device} in {str(dtype).removeprefix('torch.')}")
        if device.type == "cuda":
            configure_cudnn(exact=dtype == torch.float32)
        is_long = self.compiles == "auto" and self.task.batches_per_rank >= COMPILE_FROM_BATCHES
        if self.compiles == "true" or (on_gpu and is_long):
            self.finish = compile_layer(model.encoder.layers[0], dtype)
        elif on_gpu or self.precision in ("bfloat16", "float16"):
            self.finish = after_attention
        return dtype

    def forward(self, model: Any, sample: dict[str, Any], reduce: bool = True) -> tuple[Any, int, dict[str, Any]]:
        batches = sample.get(JOINED, [sample])
        device = batches[0]["net_input"]["source"].device
        dtype = self.dtype = self.dtype or self._set_up(model, device)
        model.feature_extractor.in_int16 = dtype == torch.int16
        with numpy_seed(batches[0]["seed"]), autocast(device, dtype):
            outputs = model(batches=batches, finish=self.finish, all_frames=self.teacher_loss is not None)
        total: Any = 0
        logs: Counter[str] = Counter()
        for batch, output in zip(batches, outputs, strict=True):
            loss, figures = self._loss(model, output, batch["sample_size"])
            if self.teacher_loss:
                second = self.teacher_loss(output["context"], batch["audio"], dtype)
                loss = loss + TEACHER_WEIGHT * batch["sample_size"] * second
                figures[TEACHER_LOSS] = second.detach()
            total = total + loss
            logs.update(figures | {"nsentences": len(batch["id"])})
        return total, logs["sample_size"], dict(logs)

    def _loss(self, model: Any, output: dict[str, Any], size: int) -> tuple[Tensor, dict[str, Any]]:
        """Stock's loss and figures, of which it reads eight from the device."""
        logits = model.get_logits(output).float()
        parts = [F.cross_entropy(logits, model.get_targets(None, output), reduction="sum")]
        extras, weights = model.get_extra_losses(output), list(self.loss_weights or [0])
        weights *= len(extras) if len(weights) == 1 else 1
        parts += [weight * extra.float() * size for weight, extra in zip(weights, extras, strict=True) if weight]
        loss = sum(parts[1:], parts[0])
        figures: dict[str, Any] = {f"loss_{number}": part for number, part in enumerate(parts)}
        figures |= {name: output[name] for name in MEANS}
        figures |= {"loss": loss, "correct": ((logits.argmax(dim=1) == 0) & (logits.argmin(dim=1) != 0)).sum()}
        figures |= {"ntokens": size, "sample_size": size, "count": size, "batches": 1}
        return loss, {name: x.detach() if isinstance(x, Tensor) else x for name, x in figures.items()}

    def logging_outputs_can_be_summed(self) -> bool:
        """Sums go through all_reduce. The other path, all_gather_list, works only with CUDA."""
        return True

    @staticmethod
    def reduce_metrics(logging_outputs: list[dict[str, Any]]) -> None:
        total = {name: float(sum(logs.get(name, 0) for logs in logging_outputs)) for name in logging_outputs[0]}
        batches = total.pop("batches") or 1
        means = {name: total[name] / batches for name in (*MEANS, TEACHER_LOSS) if name in total}
        Wav2vecCriterion.reduce_metrics([total | means])
