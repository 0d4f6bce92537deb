"""The answers of a model of classes: probabilities, and a decision where a threshold was fixed for the unit."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode
from typing import Any

import torch
from torch import Tensor

from downstream.targets import Classes
from respira.tasks.prediction import EnsembleHead

POSITIVE, NEGATIVE = "positive", "negative"


@dataclass(frozen=True)
class Threshold:
    """A score from which a case is called positive. `note` says how sure its rate is."""

    value: float
    note: str = ""


@dataclass(frozen=True)
class ClassesHead(EnsembleHead):
    """The head of a classifier. `classes` begin with the reference, and a yes-or-no model has none.

    `thresholds` go by unit, the usual case first. They were chosen for `aim`; without one, the user gave the value.
    The model `decides` if the recipe asked for a threshold.
    """

    link = Classes()
    classes: tuple[str, ...]
    thresholds: dict[str, Threshold]
    aim: str
    decides: bool
    clinical_thresholds: dict[str, float]

    @property
    def threshold(self) -> float:
        return next(iter(self.thresholds.values())).value

    @property
    def columns(self) -> list[str]:
        of_classes = ["label", *(f"p_{name}" for name in self.classes)] if self.classes else []
        return [*of_classes, *["decision"] * self.decides, "combined"]

    def threshold_for(self, unit: str) -> Threshold | None:
        """A value that the user gave promises no rate, and so holds for any unit."""
        return self.thresholds.get(unit) if self.aim else Threshold(self.threshold)

    def threshold_for_most(self, units: Sequence[str]) -> float:
        """That of the commonest of a test set's units, or else the usual one."""
        threshold = self.threshold_for(mode(units))
        return threshold.value if threshold else self.threshold

    def answer(self, scores: Sequence[float], unit: str) -> dict[str, Any]:
        score = min(sum(scores), 1.0)
        fields: dict[str, Any] = {"score": score}
        if self.classes:
            probabilities = dict(zip(self.classes, [1 - score, *scores], strict=True))
            fields |= {"label": max(probabilities, key=probabilities.__getitem__), "probabilities": probabilities}
        if self.decides and (threshold := self.threshold_for(unit)):
            fields["decision"] = POSITIVE if score >= threshold.value else NEGATIVE
        return fields

    def note(self, unit: str) -> str:
        return self._describe_threshold(unit) if self.decides else ""

    def graph_outputs(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        score = scores.sum()
        return score, torch.cat([1 - score.reshape(1), scores])

    def graph_metadata(self, unit: str) -> dict[str, str]:
        about = {"threshold_note": self._describe_threshold(unit)}
        if threshold := self.threshold_for(unit):
            about["threshold"] = repr(threshold.value)
        return about | ({"classes": json.dumps(self.classes)} if self.classes else {})

    def _describe_threshold(self, unit: str) -> str:
        if (threshold := self.threshold_for(unit)) is None:
            return "There is no decision, since no threshold was fixed for such audio."
        how = f"fixed on development data for {self.aim}" if self.aim else "as given"
        return f"The threshold is {threshold.value:.4g}, {how}. {threshold.note}".strip()


HEAD = ClassesHead
