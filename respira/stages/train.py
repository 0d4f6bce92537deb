"""Stage 3: train each system for each sound and fold, and write its out-of-fold scores."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from downstream.classifiers import FineTune
from downstream.schedule import Fitting
from downstream.system import Split, System
from respira.engine.keys import digest
from respira.engine.units import Round, Unit
from respira.experiment.dataset import Dataset
from respira.experiment.folder import CURVES, Folder
from respira.experiment.scores import fold_splits
from respira.recipe.settings import Recipe
from respira.stages.features import resolved, shard_units
from respira.stages.pretrain import source_stamps
from respira.tasks import task_of


def _seed(*parts: object) -> int:
    return zlib.crc32(repr(parts).encode())


def _unit(
    dataset: Dataset,
    recipe: Recipe,
    folder: Folder,
    system: System,
    sound: str,
    split: Split,
    *,
    stem: str,
    shards: list[Unit],
    starts: Sequence[Unit] = (),
) -> Unit:
    """One fit. It reads the features of `shards`, and begins from the mean of `starts`."""
    classifier = system.classifier
    stamp = source_stamps(getattr(classifier, "source", None))
    if isinstance(classifier, FineTune):
        encoder, stamp = resolved(recipe, folder, classifier.encoder, sound)
        classifier = replace(classifier, encoder=encoder)

    inputs = [unit.key for unit in (*shards, *starts)]
    learnt = [(clip.id, clip.case.label, clip.case.group, clip.case.source(dataset.source)) for clip in split.train]
    scored = [[(clip.id, clip.case.id) for clip in part] for part in (split.valid, split.test)]
    key = digest(system, stamp, inputs, learnt, scored, recipe.seed, recipe.precision)
    if stored := dataset.target.stored():
        key = digest(key, *stored.values())
    if marks := {clip.case.id: clip.case.marks for clip in split.train if clip.case.marks}:
        key = digest(key, marks)

    # The system's name is not in the seeds, so that two systems differ only by their settings.
    fitting = Fitting(
        system.train,
        seed=_seed(recipe.seed, sound, Path(stem).name),
        compute=recipe.compute,
        initial_seed=_seed(recipe.seed, split.name) if system.averaging == "shared_start" else None,
        progress=folder / f"{stem}.{key[:12]}.progress",
        curves=folder / CURVES / stem if recipe.tensorboard else None,
    )
    work = partial(
        task_of(recipe.data).training.fit,
        classifier,
        recipe.features[system.features],
        shards=[folder / unit.name for unit in shards],
        split=split,
        source=dataset.source,
        fitting=fitting,
        starts=[folder / f"{unit.name}.safetensors" for unit in starts],
        stem=folder / stem,
        target=dataset.target,
    )
    return Unit(stem, key, work)


def _system_units(
    dataset: Dataset, recipe: Recipe, folder: Folder, root: str, name: str, splits: Sequence[Split]
) -> tuple[list[Unit], list[Unit]]:
    """The first round of models that are averaged, and the fits that give scores. Averaging stays within a split."""
    system = recipe.systems[name]
    shards = {sound: shard_units(dataset, recipe, folder, system.features, sound) for sound in dataset.sounds}
    first, final = [], []
    for split in splits:
        parts = {sound: part for sound in dataset.sounds if (part := split.of_sound(sound)).can_train(dataset.target)}
        stems = {sound: f"{root}/{name}/{sound}/{split.name}" for sound in parts}
        starts = []
        if system.averaging:
            seeds = system.averaged_seeds if len(parts) == 1 else 1
            for sound, part in parts.items():
                unscored = Split(split.name, part.train, [])
                names = [f"{stems[sound]}-first-{number}" for number in range(seeds)]
                starts += [
                    _unit(dataset, recipe, folder, system, sound, unscored, stem=n, shards=shards[sound]) for n in names
                ]
        first += starts
        for sound, part in parts.items():
            final.append(
                _unit(
                    dataset, recipe, folder, system, sound, part, stem=stems[sound], shards=shards[sound], starts=starts
                )
            )
    return first, final


def fit_rounds(
    dataset: Dataset,
    recipe: Recipe,
    folder: Folder,
    root: str,
    names: Sequence[str],
    splits: Sequence[Split],
    title: str,
) -> list[Round]:
    """Train the named systems on each split, under the folder `root`. The last round has the fits that give scores."""
    by_system = [_system_units(dataset, recipe, folder, root, name, splits) for name in names]
    first = [unit for units, _ in by_system for unit in units]
    final = [unit for _, units in by_system for unit in units]
    return [Round(first, f"{title}, before averaging", gpu=True), Round(final, title, gpu=True)]


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    splits = fold_splits(dataset.clips)
    fits = fit_rounds(dataset, recipe, folder, "models", list(recipe.systems), splits, "training")
    yield from fits
    key = digest([(unit.name, folder.stamp(unit.name)) for unit in fits[-1].units])
    yield Round([Unit("scores", key, partial(task_of(recipe.data).training.write_scores, dataset, recipe, folder))])
