"""Stage 3: train each system for each sound and fold, and write its out-of-fold scores."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from audio_frontend.front_ends import Wav2Vec2
from downstream.cases import CaseTable
from downstream.classifiers import FineTune
from downstream.classifiers.base import Neural
from downstream.fits import fit_for
from downstream.schedule import Fitting
from downstream.system import Split, System
from manifests.clip import Clip
from manifests.recording import ALWAYS_TRAIN, TEST
from respira.compat.corrections import BALANCED_WINDOWS, EXACT_ATTENTION, GIVEN_FOLDS
from respira.compat.keys import digest
from respira.engine.units import Correction, Round, Unit
from respira.experiment.dataset import Dataset
from respira.experiment.folder import CURVES, Folder
from respira.recipe.settings import Recipe
from respira.stages.features import resolved, shard_units
from respira.stages.pretrain import source_stamps
from respira.stages.train.scores import collect, write_case_scores

BASE_DEPTH = 12


def fold_splits(clips: Sequence[Clip]) -> list[Split]:
    labelled = [clip for clip in clips if clip.case.fold is not None]
    test = [clip for clip in clips if clip.case.split == TEST]
    splits = []
    for fold in sorted({clip.case.fold or 0 for clip in labelled} - {ALWAYS_TRAIN}):
        train = [clip for clip in labelled if clip.case.fold != fold]
        valid = [clip for clip in labelled if clip.case.fold == fold]
        splits.append(Split(f"fold-{fold}", train, valid, test))
    return splits


def validated(dataset: Dataset) -> CaseTable:
    return CaseTable.of([c for c in dataset.clips if c.case.fold not in (None, ALWAYS_TRAIN)], dataset.source)


def tested(dataset: Dataset) -> CaseTable:
    return CaseTable.of([c for c in dataset.clips if c.case.split == TEST], dataset.source)


def _seed(*parts: object) -> int:
    return zlib.crc32(repr(parts).encode())


def _corrections(system: System, precision: str) -> Iterator[Correction]:
    schedule, classifier = system.train, system.classifier
    every_window = schedule.updates_per_epoch is None and not schedule.whole_clips
    if isinstance(classifier, Neural) and every_window and schedule.balance != "none":
        yield BALANCED_WINDOWS
    encoder = classifier.encoder if isinstance(classifier, FineTune) else None
    if isinstance(encoder, Wav2Vec2) and max(encoder.layers) >= BASE_DEPTH and precision != "float32":
        yield EXACT_ATTENTION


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
    corrections = (*_corrections(system, recipe.precision), *shards[0].corrections)

    # The system's name is not in the seeds, so that two systems differ only by their settings.
    fitting = Fitting(
        system.train,
        seed=_seed(recipe.seed, sound, Path(stem).name),
        compute=recipe.compute,
        initial_seed=_seed(recipe.seed, split.name) if system.averaging == "shared_start" else None,
        progress=folder / f"{stem}.{(digest(key, corrections) if corrections else key)[:12]}.progress",
        curves=folder / CURVES / stem if recipe.tensorboard else None,
    )
    work = partial(
        fit_for(dataset.target),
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
    return Unit(stem, key, work, corrections)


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


def _write_scores(dataset: Dataset, recipe: Recipe, folder: Folder, splits: list[Split]) -> list[Path]:
    files, names = [], list(recipe.systems)
    parts = [("valid", validated(dataset), "scores"), ("test", tested(dataset), "scores/test")]
    for part, cases, subfolder in parts:
        if not (cases.names and dataset.target.scores_cases):
            continue
        for sound, systems in collect(dataset, folder, "models", names, splits, cases, part).items():
            for name, scores in systems.items():
                path = folder / subfolder / name / f"{sound}.txt"
                files.append(write_case_scores(path, cases, scores, dataset.target))
    return files


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    splits = fold_splits(dataset.clips)
    fits = fit_rounds(dataset, recipe, folder, "models", list(recipe.systems), splits, "training")
    yield from fits
    key = digest([(unit.name, folder.stamp(unit.name)) for unit in fits[-1].units])
    corrections = (GIVEN_FOLDS,) if dataset.has_given_folds and len(splits) > 1 else ()
    yield Round([Unit("scores", key, partial(_write_scores, dataset, recipe, folder, splits), corrections)])
