"""A system: a front end, a classifier and a schedule. One fit trains it on one split and scores the rest."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import torch

from audio_frontend.files import write_json
from audio_frontend.front_ends import FrontEnd
from audio_frontend.settings import Count
from audio_frontend.weights import Weights
from downstream.classifiers import BiLstm, Classifier
from downstream.examples import Examples
from downstream.schedule import Fitting, Schedule
from downstream.store import Features
from downstream.training import average
from manifests.recording import Recording

FORMAT_VERSION = 1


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
    train: list[Recording]
    valid: list[Recording]
    test: list[Recording] = field(default_factory=list)

    def of_sound(self, sound: str) -> "Split":
        return Split(
            self.name, *([c for c in part if c.sound == sound] for part in (self.train, self.valid, self.test))
        )


def fit_and_score(
    classifier: Classifier,
    front_end: FrontEnd,
    shards: Sequence[Path],
    split: Split,
    source: str | None,
    fitting: Fitting,
    starts: Sequence[Path],
    stem: Path,
) -> list[Path]:
    """Write the model, and each scored subject's mean over its clips. `starts` are models to average and begin from."""
    features, layers = Features(shards), len(getattr(front_end, "layers", [0]))
    examples = replace(Examples.of(features, split.train, source), layers=layers, pooled=front_end.pool)
    start = average([Weights.load(path) for path in starts]) if starts else None
    model = classifier.fit(examples, replace(fitting, start=start)).save(stem.with_suffix(".safetensors"))
    # Scored from the saved file and in float32, as a bundle will.
    device, scores = fitting.compute.device, {}
    scorer = classifier.build(Weights.load(model)).eval().to(device)
    for part, clips in (("valid", split.valid), ("test", split.test)):
        found = defaultdict(list)
        for clip in clips:
            frames = torch.from_numpy(features.read(features.rows_of[clip.clip][0]))
            with torch.no_grad():
                found[clip.subject].append(float(scorer(frames[None].to(device))))
        scores[part] = {subject: float(np.mean(values)) for subject, values in found.items()}
    written = write_json(stem.with_suffix(".json"), {"format_version": FORMAT_VERSION, **scores})
    if fitting.progress:
        fitting.progress.unlink(missing_ok=True)
    return [model, written]


def read_fit_scores(stem: Path) -> dict[str, dict[str, float]]:
    return json.loads(stem.with_suffix(".json").read_bytes())
