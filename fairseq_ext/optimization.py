"""A fused Adam, and a learning rate schedule that scales to the length of the run."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import torch
from fairseq.dataclass import FairseqDataclass
from fairseq.optim import FairseqOptimizer, register_optimizer
from fairseq.optim.lr_scheduler import FairseqLRScheduler, register_lr_scheduler
from omegaconf import II


@dataclass
class AdamConfig(FairseqDataclass):
    betas: list[float] = field(default_factory=lambda: [0.9, 0.98])
    eps: float = 1e-6
    weight_decay: float = 0.01
    lr: list[float] = II("optimization.lr")  # noqa: RUF009


@register_optimizer("respira_adam", dataclass=AdamConfig)
class Adam(FairseqOptimizer):
    """PyTorch's AdamW, which updates each tensor in one pass where fairseq's takes seven.

    A parameter's `lr_factor`, which the model sets, scales its learning rate.
    """

    def __init__(self, cfg: AdamConfig, params: Any) -> None:
        super().__init__(cfg)
        by_factor = defaultdict(list)
        for parameter in params:
            by_factor[getattr(parameter, "lr_factor", 1.0)].append(parameter)
        groups = [{"params": members, "factor": factor} for factor, members in by_factor.items()]
        self._optimizer = torch.optim.AdamW(groups, fused=True, **self.optimizer_config)
        self.set_lr(cfg.lr[0])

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
