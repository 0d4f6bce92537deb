"""A task's part `prediction`, and what the heads with one score for each case share."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol

import torch
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.weights import Weights
from downstream.classifiers import Classifier
from downstream.combine import Combination
from downstream.targets import Target
from respira.bundle.format import Bundle, read_bundle
from respira.bundle.frame_scorer import FrameHead
from respira.bundle.scorer import Head
from respira.recipe.reader import build
from respira.tasks import TASKS


class PredictionPart(Protocol):
    """`HEAD` is the dataclass of the task's own part of a bundle. Stage 4 fits it, and it gives the answers."""

    @property
    def HEAD(self) -> type[Head] | type[FrameHead]: ...


def open_bundle(path: Path) -> tuple[Bundle, Head | FrameHead]:
    """`path` is a bundle or an experiment folder."""
    bundle = read_bundle(path)
    if bundle.task not in TASKS:
        raise UserError(f"{bundle.folder} is for data.target={bundle.task}, which is not known. Upgrade respira.")
    return bundle, build(TASKS[bundle.task].prediction.HEAD, bundle.head, f"{bundle.folder}: head")


def case_head(bundle: Bundle, head: Head | FrameHead) -> Head:
    """For the commands that need one score for a recording."""
    if isinstance(head, FrameHead):
        raise UserError(
            f"{bundle.folder} holds a model of timed events, which gives no single score. Use respira events."
        )
    return head


def frame_head(bundle: Bundle, head: Head | FrameHead) -> FrameHead:
    if not isinstance(head, FrameHead):
        raise UserError(
            f"{bundle.folder} holds a model that scores whole recordings, and finds no events. Use respira predict, "
            "with --window for scores over time, or train one on marks with data.target=events."
        )
    return head


@dataclass(frozen=True)
class EnsembleHead:
    """The first steps of a `Head`: each sound's ensemble, and their fusion, in the space of `link`."""

    link: ClassVar[Target]
    combination: Combination

    def fold_model(self, classifier: Classifier, weights: Weights) -> nn.Module:
        return classifier.build(weights)

    def combine(self, scores: Mapping[str, Tensor], *, fused: bool) -> Tensor:
        ensembles, fusion = self.combination.ensembles, self.combination.fusion
        by_sound = {sound: ensembles[sound].apply(values, self.link) for sound, values in scores.items()}
        first = next(iter(by_sound.values()))
        if not fused:
            return first
        missing = torch.full_like(first, torch.nan)
        return fusion.apply(torch.stack([by_sound.get(sound, missing) for sound in fusion.weights], -1), self.link)
