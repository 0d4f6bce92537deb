"""The one training loop."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.files import atomic
from audio_frontend.kernels.compute import Compute
from audio_frontend.weights import load_pickled
from downstream.batches import Windows, batches, updates_per_epoch, windows_for
from downstream.examples import Examples
from downstream.schedule import Fitting, Schedule
from downstream.windows import ClipScore, mixup, spec_augment

SAVE_EVERY_SECONDS = 60.0
PLATEAU_EPOCHS = 3
MAX_CLIPS_FOR_STATISTICS = 200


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


@torch.no_grad()
def _validation_loss(model: Scaled, valid: Examples, schedule: Schedule) -> float:
    scorer = ClipScore(model, schedule.window, schedule.scoring_stride, valid.target).eval()
    scores = torch.stack([scorer(torch.from_numpy(valid.frames(i))[None].to(model.mean)) for i in range(len(valid))])
    losses = valid.target.errors(scores.cpu().double().numpy(), valid.labels)
    return float(np.average(losses, weights=valid.weights(schedule.balance)))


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

    Under any autocast, cuDNN runs a recurrent layer in float16, where small gradients vanish without loss scaling.
    The `exact` layer of an encoder has attention logits in the thousands, which bfloat16 cannot tell apart.
    """
    in_cudnn = compute.device.type != "cpu" and any(isinstance(part, nn.RNNBase) for part in model.modules())
    is_exact = any(getattr(part, "exact", False) for part in model.modules())
    return replace(compute, precision="float32") if in_cudnn or is_exact else compute


def _train_epoch(
    model: Scaled,
    optimiser: torch.optim.Optimizer,
    windows: Windows,
    examples: Examples,
    fitting: Fitting,
    progress: Progress,
) -> float:
    """Returns the mean loss."""
    schedule, updates = fitting.schedule, updates_per_epoch(examples, fitting.schedule)
    parameters = optimiser.param_groups[0]["params"]
    rng = np.random.default_rng([fitting.seed, progress.epoch])
    torch.manual_seed(int(rng.integers(1 << 62)))
    model.train()
    # The sum stays on the device. Reading each loss would make it wait while the next batch is cut.
    total = torch.zeros((), dtype=torch.float64, device=model.mean.device)
    for update, (batch, targets) in enumerate(batches(examples, schedule, rng, windows)):
        done = (progress.epoch * updates + update + 0.5) / (schedule.epochs * updates)
        factor = min(20 * done, math.cos(done * math.pi / 2) ** 2) if schedule.decay == "cosine" else progress.factor
        optimiser.param_groups[0]["lr"] = schedule.learning_rate * factor
        batch, targets = mixup(batch, targets, schedule.mixup, rng)
        with fitting.compute.autocast():
            linear = model(spec_augment(batch, model.mean, schedule))
        loss = examples.target.loss(linear.float(), targets)
        if schedule.l1:
            loss = loss + schedule.l1 * sum(p.abs().mean() for p in parameters if p.ndim > 1)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(parameters, 5.0)
        optimiser.step()
        total += loss.detach().double() / updates
    if not math.isfinite(mean := total.item()):
        raise UserError("Training diverged: the loss is not finite. Lower the system's train.learning_rate.")
    return mean


def _resume(model: Scaled, optimiser: torch.optim.Optimizer, fitting: Fitting) -> Progress:
    if fitting.progress and fitting.progress.exists():
        with contextlib.suppress(UserError):  # a damaged file costs only this fit's earlier epochs
            state, tensors, moments = load_pickled(fitting.progress)
            model.load_state_dict(tensors)
            optimiser.load_state_dict(moments)
            return Progress(**state)
    return Progress()


@contextlib.contextmanager
def curves(folder: Path | None, first_epoch: int) -> Iterator[Callable[[str, float, int], None]]:
    """Gives a function that adds a point for TensorBoard. An earlier fit's points from `first_epoch` on are hidden."""
    if folder is None:
        yield lambda name, value, epoch: None
        return
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder), purge_step=first_epoch) as writer:
        yield writer.add_scalar


def train(model: Scaled, examples: Examples, fitting: Fitting) -> dict[str, Tensor]:
    """Returns the weights of the last epoch, or of the best one if subjects are held out."""
    fitting = replace(fitting, compute=safe_compute(model, fitting.compute))
    schedule, device = fitting.schedule, fitting.compute.device
    examples, valid = _inner_split(examples, fitting)
    parameters = [parameter for parameter in model.to(device).parameters() if parameter.requires_grad]
    kind = torch.optim.Adam if schedule.optimiser == "adam" else torch.optim.AdamW
    optimiser = kind(parameters, schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True)
    progress = _resume(model, optimiser, fitting)
    windows = windows_for(examples, schedule, device)
    saved = time.monotonic()
    with curves(fitting.curves, progress.epoch) as draw:
        while progress.epoch < schedule.epochs and progress.stale < (schedule.patience or math.inf):
            loss = _train_epoch(model, optimiser, windows, examples, fitting, progress)
            draw("loss/train", loss, progress.epoch)
            if valid is not None:
                loss = _validation_loss(model, valid, schedule)
                draw("loss/held_out", loss, progress.epoch)
            progress.end_epoch(model, loss, schedule)
            if fitting.progress and time.monotonic() - saved >= SAVE_EVERY_SECONDS:
                with atomic(fitting.progress) as temporary, temporary.open("wb") as file:
                    torch.save((vars(progress), model.state_dict(), optimiser.state_dict()), file)
                saved = time.monotonic()
    return progress.best if valid is not None and progress.best else model.state_dict()
