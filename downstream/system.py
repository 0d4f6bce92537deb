"""A system: a front end, a classifier and a schedule. One fit trains it on one split and scores the rest."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from torch import nn

from audio_frontend.errors import UserError
from audio_frontend.files import write_json
from audio_frontend.front_ends import FrontEnd
from audio_frontend.settings import Count
from audio_frontend.weights import Weights
from downstream.classifiers import BiLstm, Classifier
from downstream.examples import Examples
from downstream.schedule import Fitting, Schedule
from downstream.store import Features
from downstream.supervised_pretraining import average_model
from downstream.targets import LabelType, Target
from downstream.windows import score_clips
from manifests.clip import Clip

FORMAT_VERSION = 2


@dataclass(frozen=True)
class System:
    """`features` names a front end. With `averaging`, training starts from the mean of a first round of models.

    That round has one model for each sound or, if there is one sound, `averaged_seeds` of them.
    """

    features: str
    classifier: Classifier = field(default_factory=BiLstm)
    train: Schedule = field(default_factory=Schedule)
    averaging: Literal["separate_starts", "shared_start"] | None = None
    averaged_seeds: Count = 3


@dataclass(frozen=True)
class Split:
    """A model learns from `train`, and scores `valid` and `test`."""

    name: str
    train: list[Clip]
    valid: list[Clip]
    test: list[Clip] = field(default_factory=list)

    def of_sound(self, sound: str) -> "Split":
        parts = ([clip for clip in part if clip.sound == sound] for part in (self.train, self.valid, self.test))
        return Split(self.name, *parts)

    def can_train(self, target: LabelType) -> bool:
        return target.can_learn([clip.case.label for clip in self.train])


def _score_cases(
    scorer: nn.Module, features: Features, clips: Sequence[Clip], device: torch.device
) -> dict[str, list[float]]:
    """Each case's mean over its clips."""
    frames, by_case = map(features.of_clip, clips), defaultdict(list)
    for clip, score in zip(clips, score_clips(scorer, frames, device).tolist() if clips else [], strict=True):
        by_case[clip.case.id].append(score)
    return {case: np.mean(scores, axis=0).tolist() for case, scores in by_case.items()}


def fit_and_score(
    classifier: Classifier,
    front_end: FrontEnd,
    shards: Sequence[Path],
    split: Split,
    source: str | None,
    fitting: Fitting,
    starts: Sequence[Path],
    stem: Path,
    *,
    target: Target,
) -> list[Path]:
    """Write the model, and the scores of the split's other cases. `starts` are models to average and begin from."""
    features = Features(shards)
    start = average_model([Weights.load(path) for path in starts]) if starts else None
    model = fit_model(classifier, front_end, features, split.train, source, replace(fitting, start=start), target)
    written = save_and_score(model, classifier.build, features, split, fitting.compute.device, stem)
    if fitting.progress:
        fitting.progress.unlink(missing_ok=True)
    return written


def fit_model(
    classifier: Classifier,
    front_end: FrontEnd,
    features: Features,
    clips: Sequence[Clip],
    source: str | None,
    fitting: Fitting,
    target: Target,
) -> Weights:
    examples = Examples.of(features, clips, source)
    layers = len(getattr(front_end, "layers", [0]))
    examples = replace(examples, layers=layers, pooled=front_end.pool, target=target.fitted_to(examples.labels))
    return classifier.fit(examples, fitting)


def save_and_score(
    model: Weights,
    build: Callable[[Weights], nn.Module],
    features: Features,
    split: Split,
    device: torch.device,
    stem: Path,
) -> list[Path]:
    """The scores come from the saved file and in float32, as a bundle's will."""
    saved = model.save(stem.with_suffix(".safetensors"))
    scorer = build(Weights.load(saved)).eval().to(device)
    valid, test = (_score_cases(scorer, features, clips, device) for clips in (split.valid, split.test))
    scores = {"format_version": FORMAT_VERSION, "valid": valid, "test": test}
    return [saved, write_json(stem.with_suffix(".json"), scores)]


def read_fit_scores(stem: Path, part: str) -> dict[str, np.ndarray]:
    """The `valid` or the `test` cases of one fit, each with its (outputs,) score."""
    stored = json.loads(stem.with_suffix(".json").read_bytes())
    if stored["format_version"] > FORMAT_VERSION:
        raise UserError(f"{stem}.json was written by a newer respira. Upgrade respira to read it.")
    return {case: np.atleast_1d(score) for case, score in stored[part].items()}
