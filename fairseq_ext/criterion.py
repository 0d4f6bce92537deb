"""fairseq's wav2vec 2.0 loss, in mixed precision and seeded by the batch, with a teacher's beside it if asked."""

import logging
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import torch
from fairseq import utils
from fairseq.criterions import register_criterion
from fairseq.criterions.wav2vec_criterion import Wav2vecCriterion, Wav2VecCriterionConfig
from fairseq.data.data_utils import numpy_seed

from audio_frontend.errors import UserError
from audio_frontend.kernels.compute import working_dtype
from audio_frontend.kernels.gpus import keep_float32_exact
from fairseq_ext.task import Stopped
from fairseq_ext.teacher import TeacherLoss

log = logging.getLogger(__name__)
MEANS = ("prob_perplexity", "code_perplexity", "temp")
TEACHER_LOSS = "teacher_loss"
TEACHER_WEIGHT = 20
"""Of the teacher's mean loss, beside the contrastive loss of one masked frame."""
SENSITIVE_DEPTH = 12
"""Layer 12 of the public model has attention logits in the thousands. Rounding anywhere under it turns the gradients
of every layer, so keeping that one layer in float32 is not enough."""


@dataclass
class CriterionConfig(Wav2VecCriterionConfig):
    precision: str = field(default="auto", metadata={"help": "auto, float32 or bfloat16"})
    teacher: str | None = field(default=None, metadata={"help": "a Whisper's hub id or folder, for a second loss"})


def _teacher_loss(source: str, model: Any) -> TeacherLoss:
    try:
        return TeacherLoss(source, model.encoder_embed_dim, model.head_lr_factor)
    except UserError as error:
        raise Stopped(f"criterion.teacher: {error}") from None


@register_criterion("respira_wav2vec", dataclass=CriterionConfig)
class Criterion(Wav2vecCriterion):
    def __init__(self, task: Any, loss_weights: list[float] | None, precision: str, teacher: str | None = None) -> None:
        super().__init__(task, infonce=True, loss_weights=loss_weights, log_keys=list(MEANS))
        self.precision = precision
        self.announced = False
        self.teacher_loss = _teacher_loss(teacher, task.model.cfg) if teacher else None

    def forward(self, model: Any, sample: dict[str, Any], reduce: bool = True) -> tuple[Any, int, dict[str, Any]]:
        device = sample["net_input"]["source"].device
        is_sensitive = self.precision == "auto" and model.cfg.init and model.cfg.encoder_layers >= SENSITIVE_DEPTH
        dtype = torch.float32 if is_sensitive else working_dtype(self.precision, device)
        if not self.announced:
            log.info(f"computing on {device} in {str(dtype).removeprefix('torch.')}")
            if device.type == "cuda":
                keep_float32_exact()
            self.announced = True
        model.feature_extractor.in_int16, mixed = dtype == torch.int16, dtype == torch.bfloat16
        # With its own seed, a batch gives the same gradient on any rank, and before or after a resume.
        utils.set_torch_seed(sample["seed"])
        keeping = model.keeping_context() if self.teacher_loss else nullcontext([])
        with numpy_seed(sample["seed"]), torch.autocast(device.type, torch.bfloat16, enabled=mixed), keeping as context:
            loss, size, logs = super().forward(model, sample, reduce)
        if self.teacher_loss:
            second = self.teacher_loss(context[0], sample["audio"], dtype)
            loss = loss + TEACHER_WEIGHT * size * second
            logs[TEACHER_LOSS] = second.item()
        return loss, size, logs | {"batches": 1}

    def logging_outputs_can_be_summed(self) -> bool:
        """Sums go through all_reduce. The other path, all_gather_list, works only with CUDA."""
        return True

    @staticmethod
    def reduce_metrics(logging_outputs: list[dict[str, Any]]) -> None:
        total = {name: float(sum(logs[name] for logs in logging_outputs)) for name in logging_outputs[0]}
        batches = total.pop("batches") or 1
        means = {name: total[name] / batches for name in (*MEANS, TEACHER_LOSS) if name in total}
        Wav2vecCriterion.reduce_metrics([total | means])
