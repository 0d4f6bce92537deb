"""Ridge regression on statistics of each feature over time.

Each clip's standardised statistics are scaled to unit length, so that an unusual channel cannot give an extreme score.
The penalty, and how many of the front end's layers to use, are chosen on inner folds of the training subjects.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends.base import STATISTICS, Pool, Statistic
from audio_frontend.settings import Amount
from audio_frontend.weights import Weights
from downstream.classifiers.base import Classifier
from downstream.combine import platt
from downstream.examples import Examples
from downstream.schedule import Fitting

ROWS_IN_MEMORY = 1500
CLIP_DEVIATIONS = 4.0


def _statistics(examples: Examples) -> Tensor:
    rows = (torch.from_numpy(examples.frames(i))[None] for i in range(len(examples)))
    return torch.cat([(row if examples.pooled else Pool()(row))[:, 0] for row in rows])


def _scaled(x: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
    return ((x - mean) * scale).clamp(-CLIP_DEVIATIONS, CLIP_DEVIATIONS)


def _direction(x: Tensor, tensors: Any) -> Tensor:
    return F.normalize((_scaled(x, tensors["mean"], tensors["scale"]) - tensors["centre"]) * tensors["used"], dim=-1)


@dataclass(frozen=True, kw_only=True)
class Linear(Classifier):
    """The `mean` carries much of the microphone and the room, so a model travels better without it."""

    kind: str = "linear"
    statistics: tuple[Statistic, ...] = STATISTICS
    penalties: tuple[Amount, ...] = (0.3, 0.7, 2)

    def __post_init__(self) -> None:
        if not self.statistics or not self.penalties:
            raise UserError("statistics and penalties each need at least one value.")

    def _search(self, x: Tensor, examples: Examples, fitting: Fitting) -> tuple[int, float, tuple[float, float]]:
        """The depth and the penalty with the least inner error, and the line that turns outputs into logits.

        `x` is (rows, statistics, layers, values).
        """
        weights, targets = examples.weights(fitting.schedule.balance), 2.0 * examples.labels - 1
        folds, trials = examples.inner_folds(5, fitting.seed), {}
        scored = np.concatenate([valid for _, valid in folds] or [np.zeros(0, int)])
        if len(set(examples.labels[scored])) < 2:
            return examples.layers, max(self.penalties), (2.0, 0.0)
        gram = torch.zeros(len(x), len(x), dtype=torch.float64)
        for depth in range(1, examples.layers + 1):
            part = x[:, :, depth - 1].flatten(1)
            gram += part @ part.T
            lengths = gram.diagonal().sqrt().clamp(min=1e-6)
            cosines = gram / lengths / lengths[:, None]
            for penalty in self.penalties:
                system, outputs = cosines + torch.diag(torch.tensor(penalty / weights + 1e-6)), []
                for train, valid in folds:
                    factor = torch.linalg.cholesky(system[train][:, train])
                    dual = torch.cholesky_solve(torch.tensor(targets[train, None]), factor)
                    outputs.append(system[valid][:, train] @ dual)
                trials[depth, penalty] = torch.cat(outputs)[:, 0].numpy()
        best = min(trials, key=lambda trial: weights[scored] @ (trials[trial] - targets[scored]) ** 2)
        return *best, platt(trials[best], examples.labels[scored], weights[scored])

    def fit(self, examples: Examples, fitting: Fitting) -> Weights:
        sample = examples.at_most(ROWS_IN_MEMORY, fitting.seed)
        x, shares = _statistics(sample), torch.tensor(sample.weights(fitting.schedule.balance)).float() / len(sample)
        mean, scale = x.mean(dim=0), 1 / (x.std(dim=0) + 1e-4)
        x = _scaled(x, mean, scale)
        centre = shares @ x
        shape, kept = (
            (len(STATISTICS), examples.layers, -1),
            [i for i, s in enumerate(STATISTICS) if s in self.statistics],
        )
        depth, penalty, (slope, intercept) = self._search((x - centre).unflatten(1, shape)[:, kept], sample, fitting)
        used = torch.zeros_like(mean)
        used.view(shape)[kept, :depth] = 1
        tensors = {"mean": mean, "scale": scale, "centre": centre, "used": used}

        @lru_cache(maxsize=1)
        def block(start: int) -> Tensor:
            part = examples.select(np.arange(start, min(start + ROWS_IN_MEMORY, len(examples))))
            return _direction(_statistics(part), tensors).double()

        weights = torch.tensor(examples.weights(fitting.schedule.balance))

        def blocks() -> Iterator[tuple[Tensor, slice]]:
            return ((block(i), slice(i, i + ROWS_IN_MEMORY)) for i in range(0, len(examples), ROWS_IN_MEMORY))

        def normal(vector: np.ndarray) -> np.ndarray:
            v = torch.from_numpy(vector)
            return sum(((weights[rows] * (z @ v)) @ z for z, rows in blocks()), (penalty + 1e-6) * v).numpy()

        from scipy.sparse.linalg import LinearOperator, cg

        # Conjugate gradients need one block of rows at a time, so memory does not grow with the corpus.
        signed = weights * torch.tensor(2.0 * examples.labels - 1)
        wanted = sum((signed[rows] @ z for z, rows in blocks()), torch.zeros(len(mean))).numpy()
        solution, _ = cg(LinearOperator((len(mean), len(mean)), normal, dtype=float), wanted, rtol=1e-4, maxiter=300)
        tensors |= {"weight": slope * torch.from_numpy(solution).float(), "bias": torch.tensor(intercept)}
        return Weights(tensors, {"layers_used": depth, "penalty": penalty, "pooled": examples.pooled})

    def build(self, weights: Weights) -> nn.Module:
        return Scorer(weights)


class Scorer(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.pool = nn.Identity() if weights.about["pooled"] else Pool()
        self.line = nn.ParameterDict(weights.tensors)

    def forward(self, frames: Tensor) -> Tensor:
        x = _direction(self.pool(frames)[0, 0], self.line)
        return torch.sigmoid((x * self.line["weight"]).sum() + self.line["bias"])
