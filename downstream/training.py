"""The one training loop, and the averaging of weights."""

import contextlib
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.files import atomic
from audio_frontend.weights import Weights, load_pickled
from downstream.examples import Examples
from downstream.schedule import Fitting, Schedule
from downstream.windows import ClipScore, batches, mixup, spec_augment, updates_per_epoch

SAVE_EVERY_SECONDS = 60.0
PLATEAU_EPOCHS = 3


class Scaled(nn.Module):
    """A network behind a fixed shift and scale of its input."""

    mean: Tensor
    scale: Tensor

    def __init__(self, network: nn.Module, width: int) -> None:
        super().__init__()
        self.network = network
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("scale", torch.ones(width))

    def measure(self, examples: Examples) -> None:
        rows = examples.rows[:: -(-len(examples) // 200)]
        frames = torch.from_numpy(np.concatenate([examples.features.read(row, 0, 100) for row in rows]))
        self.mean, self.scale = frames.mean(dim=0), 1 / (frames.std(dim=0, correction=0) + 1e-3)

    def forward(self, frames: Tensor) -> Tensor:
        return self.network((frames - self.mean) * self.scale)


def clip_score(model: nn.Module, schedule: Schedule) -> ClipScore:
    return ClipScore(model, schedule.window, None if schedule.whole_clips else schedule.stride)


@torch.no_grad()
def _validation_loss(model: Scaled, valid: Examples, schedule: Schedule) -> float:
    scorer = clip_score(model, schedule).eval()
    scores = torch.stack([scorer(torch.from_numpy(valid.frames(i))[None].to(model.mean)) for i in range(len(valid))])
    losses = -np.log(np.abs(1 - valid.labels - scores.cpu().numpy()).clip(1e-6))
    return float(np.average(losses, weights=valid.weights(schedule.balance)))


def _inner_split(examples: Examples, fitting: Fitting) -> tuple[Examples, Examples | None]:
    """The stopping epoch is chosen on subjects set aside from the training folds, never on the reported fold."""
    if fitting.schedule.valid_fraction:
        held = examples.held_out(fitting.schedule.valid_fraction, fitting.seed)
        if len(set(examples.labels[held])) == len(set(examples.labels[~held])) == 2:
            return examples.select(~held), examples.select(held & examples.original)
    return examples, None


def train(model: Scaled, examples: Examples, fitting: Fitting) -> dict[str, Tensor]:
    """Returns the weights of the last epoch, or of the best one if subjects are held out."""
    schedule, device = fitting.schedule, fitting.compute.device
    examples, valid = _inner_split(examples, fitting)
    parameters = [parameter for parameter in model.to(device).parameters() if parameter.requires_grad]
    kind = torch.optim.Adam if schedule.optimiser == "adam" else torch.optim.AdamW
    optimiser = kind(parameters, schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True)
    state: dict[str, Any] = {"epoch": 0, "best": None, "lowest": math.inf, "stale": 0, "factor": 1.0}
    if fitting.progress and fitting.progress.exists():
        with contextlib.suppress(UserError):  # a damaged file costs only this fit's earlier epochs
            state, tensors, moments = load_pickled(fitting.progress)
            model.load_state_dict(tensors)
            optimiser.load_state_dict(moments)
    updates, saved = updates_per_epoch(examples, schedule), time.monotonic()
    while state["epoch"] < schedule.epochs and state["stale"] < (schedule.patience or math.inf):
        rng = np.random.default_rng([fitting.seed, state["epoch"]])
        torch.manual_seed(int(rng.integers(1 << 62)))
        model.train()
        total = 0.0
        for update, (windows, labels) in enumerate(batches(examples, schedule, rng)):
            done = (state["epoch"] * updates + update + 0.5) / (schedule.epochs * updates)
            factor = (
                min(20 * done, math.cos(done * math.pi / 2) ** 2) if schedule.decay == "cosine" else state["factor"]
            )
            optimiser.param_groups[0]["lr"] = schedule.learning_rate * factor
            windows, labels = mixup(windows.to(device), labels.to(device), schedule.mixup, rng)
            with fitting.compute.autocast():
                logits = model(spec_augment(windows, model.mean, schedule))
            loss = F.binary_cross_entropy_with_logits(logits.float(), labels)
            if schedule.l1:
                loss = loss + schedule.l1 * sum(p.abs().mean() for p in parameters if p.ndim > 1)
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(parameters, 5.0)
            optimiser.step()
            total += loss.item() / updates
        if not math.isfinite(total):
            raise UserError("Training diverged: the loss is not finite. Lower the system's train.learning_rate.")
        _end_epoch(state, model, total if valid is None else _validation_loss(model, valid, schedule), schedule)
        if fitting.progress and time.monotonic() - saved >= SAVE_EVERY_SECONDS:
            with atomic(fitting.progress) as temporary, temporary.open("wb") as file:
                torch.save((state, model.state_dict(), optimiser.state_dict()), file)
            saved = time.monotonic()
    return model.state_dict() if valid is None else state["best"]


def _end_epoch(state: dict[str, Any], model: nn.Module, loss: float, schedule: Schedule) -> None:
    state["epoch"] += 1
    state["stale"] += 1
    if loss < state["lowest"]:
        state.update(lowest=loss, stale=0)
        if schedule.valid_fraction:
            state["best"] = {name: tensor.clone() for name, tensor in model.state_dict().items()}
    elif schedule.decay == "plateau" and state["stale"] % (PLATEAU_EPOCHS + 1) == 0:
        state["factor"] /= 10


def average(models: Sequence[Weights]) -> Weights:
    """The mean of each tensor: Chen et al.'s supervised pretraining. The models must share their training fold."""
    first = models[0].tensors
    means = {
        name: torch.stack([m.tensors[name].double() for m in models]).mean(0).to(x.dtype) for name, x in first.items()
    }
    return Weights(means, models[0].about)
