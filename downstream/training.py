"""The one training loop."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.files import atomic
from audio_frontend.kernels.compute import Compute
from audio_frontend.weights import load_pickled
from downstream.batches import batches, updates_per_epoch, windows_for
from downstream.examples import Examples
from downstream.schedule import Fitting, Schedule
from downstream.windows import ClipScore, mixup, score_clips, spec_augment

SAVE_EVERY_SECONDS = 60.0
PLATEAU_EPOCHS = 3
MAX_CLIPS_FOR_STATISTICS = 200
FIRST_LOSS_SCALE = 1024.0


class Scaled(nn.Module):
    """A network behind a fixed shift and scale of its input. It gives (batch, outputs) linear outputs."""

    mean: Tensor
    scale: Tensor

    def __init__(self, network: nn.Module, width: int) -> None:
        super().__init__()
        self.network = network
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("scale", torch.ones(width))

    def measure(self, examples: Examples) -> None:
        step = math.ceil(len(examples) / MAX_CLIPS_FOR_STATISTICS)
        rows = examples.rows[::step]
        frames = torch.from_numpy(np.concatenate([examples.features.read(row, 0, 100) for row in rows]))
        self.mean, self.scale = frames.mean(dim=0), 1 / (frames.std(dim=0, correction=0) + 1e-3)

    def forward(self, frames: Tensor) -> Tensor:
        logits = self.network((frames - self.mean) * self.scale)
        return logits[:, None] if logits.ndim == 1 else logits


@dataclass(frozen=True)
class HeldOut:
    """The subjects that choose the stopping epoch: their scores on the device, and the loss of those."""

    scores: Callable[[], Tensor]
    loss: Callable[[np.ndarray], float]


@dataclass(frozen=True)
class Objective:
    """What the loop minimises. `losses` gives the loss of each of an epoch's `updates` batches, in turn.

    Under cosine decay the learning rate rises for `warm_up` of the fit. Unless `seeds_each_epoch`, the random
    numbers are one stream.
    """

    losses: Callable[[np.random.Generator], Iterator[Tensor]]
    updates: int
    warm_up: float
    max_gradient_norm: float
    seeds_each_epoch: bool = False
    held_out: HeldOut | None = None


def _inner_split(examples: Examples, fitting: Fitting) -> tuple[Examples, Examples | None]:
    """The stopping epoch is chosen on subjects set aside from the training folds, never on the reported fold."""
    if fitting.schedule.valid_fraction:
        held = examples.held_out(fitting.schedule.valid_fraction, fitting.seed)
        if examples.select(held).can_learn and examples.select(~held).can_learn:
            return examples.select(~held), examples.select(held & examples.original)
    return examples, None


@dataclass
class Progress:
    """Where a fit stands between two epochs. `stale` counts those since the `lowest` loss, which `best` gave."""

    epoch: int = 0
    best: dict[str, Tensor] | None = None
    lowest: float = math.inf
    stale: int = 0
    factor: float = 1.0
    random_states: tuple[Any, Tensor] | None = None

    def end_epoch(self, model: nn.Module, loss: float, schedule: Schedule) -> None:
        self.epoch += 1
        self.stale += 1
        if loss < self.lowest:
            self.lowest, self.stale = loss, 0
            if schedule.valid_fraction:
                self.best = {name: tensor.clone() for name, tensor in model.state_dict().items()}
        elif schedule.decay == "plateau" and self.stale % (PLATEAU_EPOCHS + 1) == 0:
            self.factor /= 10


def safe_compute(model: nn.Module, compute: Compute) -> Compute:
    """float32 for the networks whose gradients mixed precision would spoil.

    Asked for bfloat16, cuDNN runs a recurrent layer in float16, where small gradients vanish without loss scaling.
    The `exact` layer of an encoder has attention logits in the thousands, which half precision cannot tell apart.
    """
    in_cudnn = compute.device.type != "cpu" and any(isinstance(part, nn.RNNBase) for part in model.modules())
    is_exact = any(getattr(part, "exact", False) for part in model.modules())
    is_unsafe = is_exact or (in_cudnn and compute.precision == "bfloat16")
    return replace(compute, precision="float32") if is_unsafe else compute


def _train_epoch(
    optimiser: torch.optim.Optimizer,
    scaler: torch.amp.GradScaler,
    objective: Objective,
    schedule: Schedule,
    progress: Progress,
    rng: np.random.Generator,
) -> Tensor:
    """Returns the mean loss. It stays on the device, which would otherwise idle while the next batch is cut."""
    (group,), total = optimiser.param_groups, torch.zeros((), dtype=torch.float64)
    for update, loss in enumerate(objective.losses(rng)):
        done = (progress.epoch * objective.updates + update + 0.5) / (schedule.epochs * objective.updates)
        cosine = min(done / objective.warm_up, math.cos(done * math.pi / 2) ** 2)
        group["lr"] = schedule.learning_rate * (cosine if schedule.decay == "cosine" else progress.factor)
        optimiser.zero_grad()
        scaler.scale(loss).backward()
        scaler.unscale_(optimiser)
        nn.utils.clip_grad_norm_(group["params"], objective.max_gradient_norm)
        scaler.step(optimiser)
        scaler.update()
        total = total + loss.detach().double() / objective.updates
    return total


def _epoch_losses(training_loss: Tensor, held_out: HeldOut | None, dtype: torch.dtype) -> dict[str, float]:
    """The one wait for the device in an epoch. The last loss is the one that steers the fit."""
    scores = held_out.scores().double() if held_out else training_loss.new_empty(0)
    numbers = torch.cat([training_loss[None], scores.flatten()]).cpu().numpy()
    if not math.isfinite(numbers[0]):
        remedy = ", or set precision=float32" if dtype == torch.float16 else ""
        raise UserError(f"Training diverged: the loss is not finite. Lower the system's train.learning_rate{remedy}.")
    losses = {"train": float(numbers[0])}
    return losses | {"held_out": held_out.loss(numbers[1:].reshape(scores.shape))} if held_out else losses


def _resume(model: nn.Module, optimiser: torch.optim.Optimizer, fitting: Fitting) -> Progress:
    if fitting.progress and fitting.progress.exists():
        with contextlib.suppress(UserError):  # a damaged file costs only this fit's earlier epochs
            state, tensors, moments = load_pickled(fitting.progress)
            model.load_state_dict(tensors)
            optimiser.load_state_dict(moments)
            return Progress(**state)
    return Progress()


@contextlib.contextmanager
def _curves(folder: Path | None, first_epoch: int) -> Iterator[Callable[[str, float, int], None]]:
    """Gives a function that adds a point for TensorBoard. An earlier fit's points from `first_epoch` on are hidden."""
    if folder is None:
        yield lambda name, value, epoch: None
        return
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder), purge_step=first_epoch) as writer:
        yield writer.add_scalar


def minimise(model: nn.Module, objective: Objective, fitting: Fitting) -> dict[str, Tensor]:
    """Train a model that is on its device. Returns the last epoch's weights, or the best on held-out subjects."""
    schedule, dtype = fitting.schedule, fitting.compute.dtype
    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    kind = torch.optim.Adam if schedule.optimiser == "adam" else torch.optim.AdamW
    optimiser = kind(parameters, schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True)
    scaler = torch.amp.GradScaler(fitting.compute.device.type, FIRST_LOSS_SCALE, enabled=dtype == torch.float16)
    progress, rng = _resume(model, optimiser, fitting), np.random.default_rng(fitting.seed)
    torch.manual_seed(fitting.seed)
    if progress.random_states:
        rng.bit_generator.state = progress.random_states[0]
        torch.set_rng_state(progress.random_states[1])
    saved = time.monotonic()
    with _curves(fitting.curves, progress.epoch) as draw:
        while progress.epoch < schedule.epochs and progress.stale < (schedule.patience or math.inf):
            if objective.seeds_each_epoch:
                rng = np.random.default_rng([fitting.seed, progress.epoch])
                torch.manual_seed(int(rng.integers(1 << 62)))
            model.train()
            training_loss = _train_epoch(optimiser, scaler, objective, schedule, progress, rng)
            for name, loss in _epoch_losses(training_loss, objective.held_out, dtype).items():
                draw(f"loss/{name}", loss, progress.epoch)
            progress.end_epoch(model, loss, schedule)
            if fitting.progress and time.monotonic() - saved >= SAVE_EVERY_SECONDS:
                progress.random_states = rng.bit_generator.state, torch.get_rng_state()
                with atomic(fitting.progress) as temporary, temporary.open("wb") as file:
                    torch.save((vars(progress), model.state_dict(), optimiser.state_dict()), file)
                saved = time.monotonic()
    return progress.best if objective.held_out and progress.best else model.state_dict()


def _held_out(model: Scaled, valid: Examples, schedule: Schedule) -> HeldOut:
    scorer = ClipScore(model, schedule.window, schedule.scoring_stride, valid.target)
    weights = valid.weights(schedule.balance)
    return HeldOut(
        lambda: score_clips(scorer.eval(), map(valid.frames, range(len(valid))), model.mean.device),
        lambda scores: float(np.average(valid.target.errors(scores, valid.labels), weights=weights)),
    )


def train(model: Scaled, examples: Examples, fitting: Fitting) -> dict[str, Tensor]:
    """Fit a classifier of windows to the labels of their clips."""
    fitting = replace(fitting, compute=safe_compute(model, fitting.compute))
    schedule, device = fitting.schedule, fitting.compute.device
    examples, valid = _inner_split(examples, fitting)
    matrices = [x for x in model.to(device).parameters() if x.requires_grad and x.ndim > 1]
    windows, autocast = windows_for(examples, schedule, device), fitting.compute.autocast()

    def losses(rng: np.random.Generator) -> Iterator[Tensor]:
        for batch, targets in batches(examples, schedule, rng, windows):
            batch, targets = mixup(batch, targets, schedule.mixup, rng)
            with autocast:
                linear = model(spec_augment(batch, model.mean, schedule))
            loss = examples.target.loss(linear.float(), targets)
            yield loss + schedule.l1 * sum(x.abs().mean() for x in matrices) if schedule.l1 else loss

    held_out = _held_out(model, valid, schedule) if valid else None
    updates = updates_per_epoch(examples, schedule)
    objective = Objective(losses, updates, warm_up=0.05, max_gradient_norm=5, seeds_each_epoch=True, held_out=held_out)
    return minimise(model, objective, fitting)
