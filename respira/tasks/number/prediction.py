"""The answers of a model of a number: the estimate, and its prediction interval."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from downstream.targets import Number
from respira.tasks.prediction import EnsembleHead

Values = TypeVar("Values", np.ndarray, Tensor)


def clipped(values: Values, bounds: Mapping[str, float]) -> Values:
    """`bounds` has a `min` and a `max`, where the label has them."""
    return values.clip(bounds.get("min", -math.inf), bounds.get("max", math.inf))


@dataclass(frozen=True)
class NumberHead(EnsembleHead):
    """The head of a regression. `margins` are the half widths of 90% intervals, by unit and the usual case first.

    No estimate or limit leaves the `bounds`. `median` and `label_range` are those of the training labels.
    """

    link, classes, threshold, columns = Number(), (), None, ("combined", "low", "high")
    median: float
    margins: dict[str, float]
    bounds: dict[str, float]
    label_range: tuple[float, ...] = ()

    def combine(self, scores: Mapping[str, Tensor], *, fused: bool) -> Tensor:
        return clipped(super().combine(scores, fused=fused), self.bounds)

    def answer(self, scores: Sequence[float], unit: str) -> dict[str, Any]:
        (estimate,), margin = scores, self.margins.get(unit)
        values = {"score": estimate} | ({} if margin is None else {"low": estimate - margin, "high": estimate + margin})
        return {name: float(clipped(np.array(value), self.bounds)) for name, value in values.items()}

    def limits(self, estimates: np.ndarray, units: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each case's interval, to measure their cover. A unit that has none gets the widest."""
        margins = np.array([self.margins.get(unit, max(self.margins.values())) for unit in units])
        return clipped(estimates - margins, self.bounds), clipped(estimates + margins, self.bounds)

    def note(self, unit: str) -> str:
        return "" if unit in self.margins else "There is no interval, since no errors were measured for such audio."

    def graph_outputs(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        return scores.sum(), scores

    def graph_metadata(self, unit: str) -> dict[str, str]:
        margin = {"margin": repr(self.margins[unit])} if unit in self.margins else {}
        return margin | {"bounds": json.dumps(self.bounds)}


HEAD = NumberHead
