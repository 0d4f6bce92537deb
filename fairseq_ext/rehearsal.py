"""One update with fairseq's task, model, criterion and optimiser, in this process and with no checkpoint."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from fairseq import optim, tasks, utils
from fairseq.data.data_utils import numpy_seed
from omegaconf import OmegaConf

from audio_frontend.errors import UserError
from fairseq_ext.task import Stopped

FAIRSEQ_DEFAULTS = {"checkpoint": {"restore_file": "checkpoint_last.pt"}}


def take_one_step(settings: dict[str, Any], device: torch.device, encoder: Path | None) -> float:
    """`settings` are the sections of a file in configs/pretrain. Returns the contrastive loss in bits."""
    config: Any = OmegaConf.merge(FAIRSEQ_DEFAULTS, settings)
    gpus = [device] if device.type == "cuda" else []
    try:
        with warnings.catch_warnings(action="ignore"), torch.random.fork_rng(gpus), numpy_seed(0):
            torch.manual_seed(config.common.seed)
            return _step(config, device, encoder)
    except Stopped as stop:
        raise UserError(stop.reason) from None
    finally:
        torch.cuda.empty_cache()  # the trainer is another process, and needs the memory


def _step(config: Any, device: torch.device, encoder: Path | None) -> float:
    task = tasks.setup_task(config.task)
    model = task.build_model(config.model).to(device)
    criterion = task.build_criterion(config.criterion).to(device)
    trained = [parameter for parameter in (*model.parameters(), *criterion.parameters()) if parameter.requires_grad]
    optimiser = optim.build_optimizer(config.optimizer, trained)

    task.load_dataset("train")
    clips = task.dataset("train")
    batch = utils.apply_to_sample(lambda tensor: tensor.to(device), clips.collater(list(np.arange(len(clips)))))
    _, size, logs = task.train_step(batch, model, criterion, optimiser, 0)
    if not torch.isfinite(optimiser.clip_grad_norm(0) + logs["loss"]):
        raise UserError(f"Pretraining's first loss or gradients on {device} are not finite. Try precision=float32.")
    task.optimizer_step(optimiser, model, 0)
    if encoder:
        task.save_encoder(encoder)
    return float(logs["loss_0"]) / size / math.log(2)
