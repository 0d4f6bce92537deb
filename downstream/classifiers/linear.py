"""Ridge regression on statistics of each feature over time.

Each clip's standardised statistics are scaled to unit length, so that an unusual channel cannot give an extreme score.
The penalty, and how many of the front end's layers to use, are chosen on inner folds of the training subjects.
"""

from collections.abc import Iterator
from dataclasses import dataclass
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
from downstream.examples import Examples
from downstream.schedule import Fitting
from downstream.targets import stored_target
from downstream.targets.base import AffineCalibration

ROWS_IN_MEMORY = 1500
KEPT_BYTES = 512 << 20
CLIP_DEVIATIONS = 4.0


def _statistics(examples: Examples) -> Tensor:
    rows = (torch.from_numpy(examples.frames(i))[None] for i in range(len(examples)))
    return torch.cat([(row if examples.pooled else Pool()(row))[:, 0] for row in rows])


def _scaled(x: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
    return ((x - mean) * scale).clamp(-CLIP_DEVIATIONS, CLIP_DEVIATIONS)


def _direction(x: Tensor, tensors: Any) -> Tensor:
    return F.normalize((_scaled(x, tensors["mean"], tensors["scale"]) - tensors["centre"]) * tensors["used"], dim=-1)


def _solve(examples: Examples, tensors: dict[str, Tensor], weights: Tensor, penalty: float) -> Tensor:
    """The (values, outputs) ridge solution, by conjugate gradients.

    They need one block of rows at a time. Blocks past `KEPT_BYTES` are read anew, so memory stays bounded.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    used = tensors["used"].bool()
    shape = int(used.sum()), examples.target.outputs
    kept: dict[int, Tensor] = {}

    def blocks() -> Iterator[tuple[Tensor, slice]]:
        for start in range(0, len(examples), ROWS_IN_MEMORY):
            stop = min(start + ROWS_IN_MEMORY, len(examples))
            block = kept.get(start)
            if block is None:
                block = _direction(_statistics(examples.select(np.arange(start, stop))), tensors)[:, used].double()
            if start == 0 or 8 * stop * shape[0] <= KEPT_BYTES:
                kept[start] = block
            yield block, slice(start, stop)

    def normal(vector: np.ndarray) -> np.ndarray:
        v = torch.from_numpy(vector).reshape(shape[::-1])
        products = ((weights[rows] * (v @ z.T)) @ z for z, rows in blocks())
        return sum(products, (penalty + 1e-6) * v).numpy().ravel()

    signed = weights * torch.tensor(examples.target.contrasts(examples.labels).T)
    wanted = sum((signed[:, rows] @ z for z, rows in blocks()), torch.zeros(shape[::-1])).numpy().ravel()
    solution, _ = cg(LinearOperator((len(wanted), len(wanted)), normal, dtype=float), wanted, rtol=1e-4, maxiter=300)
    whole = torch.zeros(len(used), shape[1])
    whole[used] = torch.from_numpy(solution).reshape(shape[::-1]).T.float()
    return whole


@dataclass(frozen=True, kw_only=True)
class Linear(Classifier):
    """The `mean` carries much of the microphone and the room, so a model travels better without it."""

    targets = ("classes", "number")
    many_classes = True
    kind: str = "linear"
    statistics: tuple[Statistic, ...] = STATISTICS
    penalties: tuple[Amount, ...] = (0.3, 0.7, 2)

    def __post_init__(self) -> None:
        if not self.statistics or not self.penalties:
            raise UserError("statistics and penalties each need at least one value.")

    def _search(self, x: Tensor, examples: Examples, fitting: Fitting) -> tuple[int, float, AffineCalibration]:
        """The depth and the penalty with the least inner error, and the line that calibrates the outputs.

        `x` is (rows, statistics, layers, values).
        """
        weights, targets = examples.weights(fitting.schedule.balance), examples.target.contrasts(examples.labels)
        folds, trials = examples.inner_folds(5, fitting.seed), {}
        scored = np.concatenate([valid for _, valid in folds] or [np.zeros(0, int)])
        if not examples.select(scored).can_learn:
            return examples.layers, max(self.penalties), AffineCalibration(2.0, (0.0,) * targets.shape[1])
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
                    dual = torch.cholesky_solve(torch.tensor(targets[train]), factor)
                    outputs.append(system[valid][:, train] @ dual)
                trials[depth, penalty] = torch.cat(outputs).numpy()
        best = min(trials, key=lambda trial: weights[scored] @ np.square(trials[trial] - targets[scored]).sum(axis=1))
        return *best, examples.target.fit_line(trials[best], examples.labels[scored], weights[scored])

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
        depth, penalty, line = self._search((x - centre).unflatten(1, shape)[:, kept], sample, fitting)
        used = torch.zeros_like(mean)
        used.view(shape)[kept, :depth] = 1
        tensors = {"mean": mean, "scale": scale, "centre": centre, "used": used}

        solution = _solve(examples, tensors, torch.tensor(examples.weights(fitting.schedule.balance)), penalty)
        tensors |= {"weight": line.slope * solution, "bias": torch.tensor(line.intercepts)}
        about = {"layers_used": depth, "penalty": penalty, "pooled": examples.pooled}
        return Weights(tensors, about | examples.target.stored())

    def build(self, weights: Weights) -> nn.Module:
        return Scorer(weights)


class Scorer(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.target = stored_target(weights.about)
        self.pool = nn.Identity() if weights.about["pooled"] else Pool()
        # A yes-or-no model of format 1 holds its one column as a vector.
        weight = weights.tensors["weight"].reshape(len(weights.tensors["mean"]), -1)
        self.line = nn.ParameterDict(weights.tensors | {"weight": weight})

    def forward(self, frames: Tensor) -> Tensor:
        x = _direction(self.pool(frames)[0, 0], self.line)
        return self.target.to_scores((x[:, None] * self.line["weight"]).sum(dim=0) + self.line["bias"])
