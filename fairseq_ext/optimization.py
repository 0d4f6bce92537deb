"""A fused Adam with loss scaling, and a learning rate schedule that scales to the length of the run."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import torch
from fairseq.dataclass import FairseqDataclass
from fairseq.optim import FairseqOptimizer, register_optimizer
from fairseq.optim.dynamic_loss_scaler import DynamicLossScaler
from fairseq.optim.lr_scheduler import FairseqLRScheduler, register_lr_scheduler
from omegaconf import II
from torch import Tensor
from torch.nn.utils import clip_grads_with_norm_, get_total_norm

from fairseq_ext.task import Stopped

log = logging.getLogger(__name__)
FIRST_LOSS_SCALE = 4.0
"""The loss is a sum over the masked frames, which already scales it by thousands."""
UPDATES_BEFORE_DOUBLING = 256


@dataclass
class AdamConfig(FairseqDataclass):
    betas: list[float] = field(default_factory=lambda: [0.9, 0.98])
    eps: float = 1e-6
    weight_decay: float = 0.01
    lr: list[float] = II("optimization.lr")  # noqa: RUF009


@register_optimizer("respira_adam", dataclass=AdamConfig)
class Adam(FairseqOptimizer):
    """PyTorch's AdamW, which updates each tensor in one pass where fairseq's takes seven.

    A parameter's `lr_factor`, which the model sets, scales its learning rate. In float16 the task sets `scales_loss`.
    An update whose gradients overflow is then left out, and the scale is halved.
    """

    scales_loss = False

    def __init__(self, cfg: AdamConfig, params: Any) -> None:
        super().__init__(cfg)
        by_factor = defaultdict(list)
        for parameter in params:
            by_factor[getattr(parameter, "lr_factor", 1.0)].append(parameter)
        groups = [{"params": members, "factor": factor} for factor, members in by_factor.items()]
        self._optimizer = torch.optim.AdamW(groups, fused=True, **self.optimizer_config)
        self.set_lr(cfg.lr[0])
        self.scaler = DynamicLossScaler(FIRST_LOSS_SCALE, scale_window=UPDATES_BEFORE_DOUBLING)

    def backward(self, loss: Tensor) -> None:
        (self.scaler.scale(loss) if self.scales_loss else loss).backward()

    def multiply_grads(self, c: float) -> None:
        """The trainer calls this once an update, after the ranks have exchanged their gradients."""
        super().multiply_grads(c / self.scaler.loss_scale if self.scales_loss else c)

    def clip_grad_norm(self, max_norm: float, aggregate_norm_fn: Any = None) -> Tensor:
        norm = get_total_norm([parameter.grad for parameter in self.params if parameter.grad is not None])
        if self.scales_loss and self._has_overflowed(norm.item()):
            self.zero_grad()  # so that the step changes nothing
            return torch.zeros_like(norm)
        if max_norm > 0:
            clip_grads_with_norm_(list(self.params), max_norm, norm)
        return norm

    def _has_overflowed(self, norm: float) -> bool:
        try:
            self.scaler.check_overflow(norm)
        except OverflowError as overflow:
            log.info(f"an update overflowed float16 and is left out, {overflow}")
            return True
        except FloatingPointError:
            raise Stopped(
                "The gradients overflow at any loss scale. Lower pretrain.learning_rate, or set precision=float32."
            ) from None
        self.scaler.update()
        return False

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"loss_scaler": dict(vars(self.scaler))}

    def load_state_dict(self, state_dict: dict[str, Any], optimizer_overrides: Any = None) -> None:
        vars(self.scaler).update(state_dict.get("loss_scaler", {}))
        super().load_state_dict(state_dict, optimizer_overrides)

    def get_lr(self) -> float:
        return self.rate

    def set_lr(self, lr: float) -> None:
        self.rate = lr
        for group in self.param_groups:
            group["lr"] = lr * group["factor"]

    @property
    def optimizer_config(self) -> dict[str, Any]:
        cfg = self.cfg
        return {"lr": cfg.lr[0], "betas": tuple(cfg.betas), "eps": cfg.eps, "weight_decay": cfg.weight_decay}


@dataclass
class LinearConfig(FairseqDataclass):
    warmup_fraction: float = 0.08
    max_update: int = II("optimization.max_update")
    lr: list[float] = II("optimization.lr")  # noqa: RUF009


@register_lr_scheduler("respira_linear", dataclass=LinearConfig)
class Linear(FairseqLRScheduler):
    """Up over the first `warmup_fraction` of the updates, then down to zero. Stock warms up for 32,000 updates."""

    def step_update(self, num_updates: int) -> float:
        total = self.cfg.max_update
        warmup = max(1, round(self.cfg.warmup_fraction * total))
        share = min((num_updates + 1) / warmup, max(0, total - num_updates) / max(1, total - warmup), 1)
        self.optimizer.set_lr(self.cfg.lr[0] * share)
        return self.optimizer.get_lr()
