"""Binary relevance: a classifier for each label, all on the same features, stored and scored as one model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch
from torch import Tensor, nn

from audio_frontend.front_ends import FrontEnd
from audio_frontend.weights import Weights
from downstream.classifiers import Classifier
from downstream.schedule import Fitting
from downstream.store import Features
from downstream.supervised_pretraining import average_model
from downstream.system import Split, fit_model, save_and_score
from downstream.targets import Classes
from downstream.targets.labels import MultiLabel, clips_for


def joined(models: Sequence[Weights]) -> Weights:
    tensors = {f"{place}.{name}": x for place, model in enumerate(models) for name, x in model.tensors.items()}
    return Weights(tensors, {"labels": [model.about for model in models]})


def label_weights(weights: Weights, place: int) -> Weights:
    prefix = f"{place}."
    tensors = {name.removeprefix(prefix): x for name, x in weights.tensors.items() if name.startswith(prefix)}
    return Weights(tensors, weights.about["labels"][place])


class EachLabel(nn.Module):
    """From one clip's (1, frames, values) to the (labels,) probabilities."""

    def __init__(self, classifier: Classifier, weights: Weights) -> None:
        super().__init__()
        places = range(len(weights.about["labels"]))
        self.models = nn.ModuleList(classifier.build(label_weights(weights, place)) for place in places)

    def forward(self, frames: Tensor) -> Tensor:
        return torch.cat([model(frames).reshape(1) for model in self.models])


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
    target: MultiLabel,
) -> list[Path]:
    """As `downstream.system.fit_and_score`. Each label resumes from a file of its own."""
    features, earlier = Features(shards), [Weights.load(path) for path in starts]
    models, progress_files = [], []
    for place, name in enumerate(target.classes):
        own = replace(
            fitting,
            start=average_model([label_weights(each, place) for each in earlier]) if earlier else None,
            progress=fitting.progress and fitting.progress.with_suffix(f".{place}.progress"),
            curves=fitting.curves and fitting.curves / str(place),
        )
        clips = [clip for clip in clips_for(name, split.train) if clip.case.label is not None]
        models.append(fit_model(classifier, front_end, features, clips, source, own, Classes()))
        progress_files.append(own.progress)
    build = partial(EachLabel, classifier)
    written = save_and_score(joined(models), build, features, split, fitting.compute.device, stem)
    for path in filter(None, progress_files):
        path.unlink(missing_ok=True)
    return written
