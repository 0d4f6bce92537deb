"""The answers of a model of several labels: the probability of each, and those that are over their thresholds."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from audio_frontend.weights import Weights
from downstream.classifiers import Classifier
from downstream.multilabel import EachLabel
from respira.tasks.classes.prediction import NEGATIVE, POSITIVE, ClassesHead


@dataclass(frozen=True)
class LabelsHead:
    """The head of a yes-or-no model for each label, in the order of the outputs. The `score` is the highest one's."""

    by_label: dict[str, ClassesHead]

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.by_label)

    @property
    def threshold(self) -> dict[str, float]:
        return {name: head.threshold for name, head in self.by_label.items()}

    @property
    def columns(self) -> list[str]:
        return ["label", *(f"p_{name}" for name in self.classes), "decision"]

    def thresholds_for(self, unit: str) -> dict[str, float]:
        """None at all, unless every label has one for this unit."""
        found = {name: head.threshold_for(unit) for name, head in self.by_label.items()}
        return {name: each.value for name, each in found.items() if each} if all(found.values()) else {}

    def fold_model(self, classifier: Classifier, weights: Weights) -> nn.Module:
        return EachLabel(classifier, weights)

    def combine(self, scores: Mapping[str, Tensor], *, fused: bool) -> Tensor:
        combined = [
            head.combine({sound: values[place : place + 1] for sound, values in scores.items()}, fused=fused)
            for place, head in enumerate(self.by_label.values())
        ]
        return torch.cat(combined)

    def answer(self, scores: Sequence[float], unit: str) -> dict[str, Any]:
        probabilities = dict(zip(self.classes, scores, strict=True))
        fields: dict[str, Any] = {"score": max(scores), "probabilities": probabilities}
        if thresholds := self.thresholds_for(unit):
            over = [name for name, threshold in thresholds.items() if probabilities[name] >= threshold]
            fields |= {"label": ",".join(over), "decision": POSITIVE if over else NEGATIVE}
        return fields

    def note(self, unit: str) -> str:
        if not (thresholds := self.thresholds_for(unit)):
            return "There is no label and no decision, since no thresholds were fixed for such audio."
        aim = next(iter(self.by_label.values())).aim
        listed = ", ".join(f"{value:.4g} for {name}" for name, value in thresholds.items())
        return f"The thresholds are {listed}, {f'fixed on development data for {aim}' if aim else 'as given'}."

    def graph_outputs(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        return scores.max(), scores

    def graph_metadata(self, unit: str) -> dict[str, str]:
        about = {"classes": json.dumps(self.classes), "threshold_note": self.note(unit)}
        return about | ({"thresholds": json.dumps(found)} if (found := self.thresholds_for(unit)) else {})


HEAD = LabelsHead
