"""What a classifier is: its settings, how to fit it, and how to build it from the fitted weights."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import nn

from audio_frontend.front_ends import FrontEnd
from audio_frontend.weights import Weights
from downstream.examples import Examples
from downstream.schedule import Fitting
from downstream.targets import LabelType, Target, stored_target
from downstream.training import Scaled, train
from downstream.windows import ClipScore


@dataclass(frozen=True, kw_only=True)
class Classifier:
    """`targets` are the kinds of target that it learns, and `examples.target` is the one at hand.

    One that takes three or more classes says so with `many_classes`. `examples.classes` is their number.
    """

    targets: ClassVar[tuple[str, ...]] = ("classes",)
    many_classes: ClassVar[bool] = False
    kind: str

    @classmethod
    def can_learn(cls, target: LabelType) -> bool:
        return target.kind in cls.targets and (target.outputs == 1 or cls.many_classes)

    def check(self, front_end: FrontEnd) -> None:
        """Raise `UserError` if this classifier cannot work on that front end. It runs before any long work."""

    def fit(self, examples: Examples, fitting: Fitting) -> Weights:
        raise NotImplementedError

    def build(self, weights: Weights) -> nn.Module:
        """A module from one clip's (1, frames, values) to its score: the probability of each class but the first."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Neural(Classifier):
    """A classifier that the training loop fits. A subclass gives only `network`."""

    def network(self, width: int, window: int, pretrained: Weights) -> nn.Module:
        """A module from (batch, window, width) to (batch,) logits.

        With `many_classes` it also takes `outputs`, and gives (batch, outputs) logits against the reference.
        """
        raise NotImplementedError

    def _scaled(self, width: int, window: int, pretrained: Weights, target: Target) -> Scaled:
        outputs = {"outputs": target.outputs} if target.outputs > 1 else {}
        return Scaled(self.network(width, window, pretrained, **outputs), width)

    def pretrained(self) -> Weights:
        """Weights from elsewhere that `network` begins with."""
        return Weights()

    def fit(self, examples: Examples, fitting: Fitting) -> Weights:
        schedule, width, pretrained = fitting.schedule, examples.features.width, self.pretrained()
        torch.manual_seed(fitting.seed if fitting.initial_seed is None else fitting.initial_seed)
        model = self._scaled(width, schedule.window, pretrained, examples.target)
        if fitting.start:
            model.load_state_dict(fitting.start.tensors)
        if schedule.standardise:
            model.measure(examples)
        # The shapes are enough to build the network again, so that prediction needs no source file.
        shapes = {name: list(tensor.shape) for name, tensor in pretrained.tensors.items()}
        about = {"window": schedule.window, "stride": schedule.scoring_stride} | examples.target.stored()
        return Weights(train(model, examples, fitting), about | {"shapes": shapes, "pretrained": pretrained.about})

    def build(self, weights: Weights) -> nn.Module:
        about, width = weights.about, len(weights.tensors["mean"])
        blank = Weights({name: torch.ones(shape) for name, shape in about["shapes"].items()}, about["pretrained"])
        target = stored_target(about)
        model = self._scaled(width, about["window"], blank, target)
        model.load_state_dict(weights.tensors)
        return ClipScore(model, about["window"], about["stride"], target)
