"""Copy an experiment's members into its bundle."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from audio_frontend.files import atomic, checksum
from downstream.combine import Combination
from downstream.decision import RateReached
from downstream.events.finder import Finder
from downstream.targets.base import Spread
from respira.bundle.format import FORMAT_VERSION, Bundle, ClinicalMember, Member, write_description
from respira.bundle.training import write_training
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import fold_splits, validated
from respira.experiment.training_data import training_data
from respira.recipe.settings import Recipe
from respira.stages.features import weights_name
from respira.stages.fuse.clinical import ClinicalFit


@dataclass(frozen=True)
class Fitted:
    """What stage 4 fitted for the bundle. Each target fills the fields that it has."""

    combination: Combination
    threshold: float | None = None
    rate_reached: RateReached | None = None
    clinical: Mapping[str, ClinicalFit] = field(default_factory=dict)
    spread: Spread | None = None
    finder: Finder | None = None


def write_bundle(dataset: Dataset, recipe: Recipe, folder: Folder, fitted: Fitted) -> list[Path]:
    model, checksums = folder / "model", {}

    def copy(name: str) -> str:
        if name not in checksums:
            with atomic(model / name) as temporary:
                shutil.copyfile(folder / name, temporary)
            checksums[name] = checksum(model / name)
        return name

    splits, members = fold_splits(dataset.clips), {}
    for sound in dataset.sounds:
        members[sound] = {
            name: Member(
                recipe.features[system.features],
                copy(f"{weights_name(recipe, system.features, sound)}.safetensors"),
                system.classifier,
                tuple(copy(f"models/{name}/{sound}/{split.name}.safetensors") for split in splits),
            )
            for name, system in recipe.systems.items()
            if name in recipe.members
        }
    clinical_members = {}
    for name, fit in fitted.clinical.items():
        file = f"clinical/{name}.safetensors"
        checksums[file] = checksum(fit.model.stored().save(model / file))
        clinical_members[name] = ClinicalMember(file, fit.threshold)
    span_seconds = validated(dataset).seconds
    bundle = Bundle(
        format_version=FORMAT_VERSION,
        clean=replace(recipe.clean, cough_detector="network"),
        rates=tuple(sorted({front_end.rate for front_end in recipe.front_ends.values()})),
        members=members,
        combination=fitted.combination,
        threshold=fitted.threshold,
        synthetic=dataset.summary.synthetic,
        checksums=checksums,
        classes=dataset.target.classes,
        span_seconds=None if np.isnan(span_seconds).all() else float(np.nanmedian(span_seconds)),
        decision=recipe.decision,
        rate_reached=fitted.rate_reached,
        clinical=clinical_members,
        target_kind=dataset.target.kind,
        spread=fitted.spread,
        finder=fitted.finder,
    )
    training = write_training(model, training_data(dataset, was_pretrained=bool(recipe.pretrained_readers)))
    return [*(model / name for name in checksums), training, write_description(model, bundle)]
