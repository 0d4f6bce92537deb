"""What a classifier is: its settings, how to fit it, and how to build it from the fitted weights."""

from dataclasses import dataclass

import torch
from torch import nn

from audio_frontend.front_ends import FrontEnd
from audio_frontend.weights import Weights
from downstream.examples import Examples
from downstream.schedule import Fitting
from downstream.training import Scaled, train
from downstream.windows import ClipScore


@dataclass(frozen=True, kw_only=True)
class Classifier:
    kind: str

    def check(self, front_end: FrontEnd) -> None:
        """Raise `UserError` if this classifier cannot work on that front end. It runs before any long work."""

    def fit(self, examples: Examples, fitting: Fitting) -> Weights:
        raise NotImplementedError

    def build(self, weights: Weights) -> nn.Module:
        """A module from one clip's (1, frames, values) to its probability."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Neural(Classifier):
    """A classifier that the training loop fits. A subclass gives only `network`."""

    def network(self, width: int, window: int, pretrained: Weights) -> nn.Module:
        """A module from (batch, window, width) to (batch,) logits."""
        raise NotImplementedError

    def pretrained(self) -> Weights:
        """Weights from elsewhere that `network` begins with."""
        return Weights()

    def fit(self, examples: Examples, fitting: Fitting) -> Weights:
        schedule, width, pretrained = fitting.schedule, examples.features.width, self.pretrained()
        torch.manual_seed(fitting.seed if fitting.initial_seed is None else fitting.initial_seed)
        model = Scaled(self.network(width, schedule.window, pretrained), width)
        if fitting.start:
            model.load_state_dict(fitting.start.tensors)
        if schedule.standardise:
            model.measure(examples)
        # The shapes are enough to build the network again, so that prediction needs no source file.
        shapes = {name: list(tensor.shape) for name, tensor in pretrained.tensors.items()}
        about = {"window": schedule.window, "stride": None if schedule.whole_clips else schedule.stride}
        return Weights(train(model, examples, fitting), about | {"shapes": shapes, "pretrained": pretrained.about})

    def build(self, weights: Weights) -> nn.Module:
        about, width = weights.about, len(weights.tensors["mean"])
        blank = Weights({name: torch.ones(shape) for name, shape in about["shapes"].items()}, about["pretrained"])
        model = Scaled(self.network(width, about["window"], blank), width)
        model.load_state_dict(weights.tensors)
        return ClipScore(model, about["window"], about["stride"])
