"""Stage 4: ensemble the systems, fuse the sounds, and write the submissions and the bundle."""

import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.cleaning import is_cough
from audio_frontend.coughs import counter
from audio_frontend.files import atomic, checksum
from audio_frontend.profile import AudioProfile
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights
from downstream.store import Features
from manifests.clip import Clip
from manifests.corpora import CORPORA
from manifests.corpora.reading import UNNAMED_SOUND
from manifests.screening import read_channels, read_clip
from respira.bundle import input_checks as checks
from respira.bundle.format import Bundle, Member, TrainingSet, write_description
from respira.bundle.migrate import FORMAT_VERSION
from respira.engine.keys import digest
from respira.engine.units import Round, Unit
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import fold_splits
from respira.experiment.training_data import write_record
from respira.recipe.settings import Recipe
from respira.report.outcome import named_outcome
from respira.stages.features import shard_units, weights_name
from respira.tasks import task_of


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    inputs = FORMAT_VERSION, folder.stamp("scores"), folder.contents("data/manifest"), _remembered(recipe)
    key = digest(
        inputs, recipe.ensemble, recipe.fusion, recipe.decision, recipe.clinical, recipe.collars, recipe.report.names
    )
    yield Round([Unit("fuse", key, partial(_write, dataset, recipe, folder))])


def _write(dataset: Dataset, recipe: Recipe, folder: Folder) -> list[Path]:
    def features(system: str, sound: str) -> Features:
        shards = shard_units(dataset, recipe, folder, recipe.systems[system].features, sound)
        return Features([folder / unit.name for unit in shards])

    task, model = task_of(recipe.data), folder / "model"
    fitted = task.fusion.fit(dataset, recipe, folder, features)
    members = {
        sound: {name: _member(dataset, recipe, name, sound) for name in recipe.members} for sound in dataset.sounds
    }
    used = [member for systems in members.values() for member in systems.values()]
    copies = {name: folder / name for member in used for name in (member.front_end_weights, *member.models)}
    weights, limits = dict(fitted.weights), {}
    for sound, clips in _training_clips(dataset).items():
        limits[sound], of_sound = _fit_checks(dataset, recipe, sound, clips)
        weights |= of_sound
    tells_coughs = len(members) > 1 and "cough" in members
    if tells_coughs or any(checks.NO_COUGH in of_sound for of_sound in limits.values()):
        copies[checks.COUGH_DETECTOR] = counter.MODEL

    for name, source in copies.items():
        with atomic(model / name) as temporary:
            shutil.copyfile(source, temporary)
    for name, each in weights.items():
        each.save(model / name)
    checksums = {name: checksum(model / name) for name in (*copies, *weights)}
    bundle = Bundle(
        format_version=FORMAT_VERSION,
        task=task.name,
        clean=recipe.clean,
        members=members,
        units=tuple(fitted.units),
        limits=limits,
        training=_describe_training(dataset, recipe),
        checksums=checksums,
        head=asdict(fitted.head),  # type: ignore[arg-type]  # a head is a dataclass
        settings=_remembered(recipe),
        folder=model,
    )
    return [
        *fitted.files,
        *(model / name for name in checksums),
        write_record(dataset, bundle),
        write_description(bundle),
    ]


def _member(dataset: Dataset, recipe: Recipe, name: str, sound: str) -> Member:
    system = recipe.systems[name]
    front_end_weights = f"{weights_name(recipe, system.features, sound)}.safetensors"
    models = tuple(f"models/{name}/{sound}/{split.name}.safetensors" for split in fold_splits(dataset.clips))
    return Member(recipe.features[system.features], front_end_weights, system.classifier, models)


def _remembered(recipe: Recipe) -> dict[str, dict[str, Any]]:
    """The settings by which new tables are read and audited, but none that tells where the user keeps files."""
    return {
        section: {
            name: value
            for name, value in vars(settings).items()
            if value != getattr(type(settings)(), name) and not str(value).startswith(("/", "~"))
        }
        for section, settings in {"data": recipe.data, "audit": recipe.audit}.items()
    }


def _training_clips(dataset: Dataset) -> dict[str, list[Clip]]:
    labelled = [clip for clip in dataset.clips if clip.case.fold is not None]
    return {sound: [clip for clip in labelled if clip.sound == sound] for sound in dataset.sounds}


def _span_seconds(clips: Sequence[Clip]) -> list[float]:
    """The length of each span, or none if most are whole recordings."""
    origins = {clip.origin for clip in clips}
    seconds = [origin.end - (origin.start or 0) for origin in origins if origin.end is not None]
    return seconds if 2 * len(seconds) > len(origins) else []


def _describe_training(dataset: Dataset, recipe: Recipe) -> TrainingSet:
    by_sound, outcome = _training_clips(dataset), named_outcome(recipe.data, dataset.conventions, recipe.report.names)
    files = {sound: list({clip.origin.name: clip for clip in clips}.values()) for sound, clips in by_sound.items()}
    seconds = _span_seconds([clip for clips in by_sound.values() for clip in clips])
    return TrainingSet(
        corpora=tuple(sorted({clip.case.corpus for clip in dataset.clips} & CORPORA.keys())),
        outcome=outcome.name,
        class_names=outcome.classes,
        profiles={sound: AudioProfile.of(read_channels(dataset.folder / "data", x)) for sound, x in files.items()},
        span_seconds=float(np.median(seconds)) if seconds else 0.0,
        synthetic=dataset.summary.synthetic,
    )


def _fit_checks(
    dataset: Dataset, recipe: Recipe, sound: str, clips: Sequence[Clip]
) -> tuple[dict[str, float], dict[str, Weights]]:
    """A sound's limits, and the weights that they need. To a model of synthetic audio, anything real is unfamiliar."""

    def read(clips: Sequence[Clip]) -> list[np.ndarray]:
        return [read_clip(dataset.folder / "data" / clip.audio_file(SAMPLE_RATE)) for clip in clips]

    limits = {checks.TOO_LONG: checks.length_limit(seconds)} if (seconds := _span_seconds(clips)) else {}
    if dataset.summary.synthetic or len({clip.case.group for clip in clips}) < checks.MIN_PEOPLE:
        return limits, {}
    by_origin = defaultdict(list)
    for clip in clips:
        by_origin[clip.origin].append(clip)
    recordings = [(own[0].case.group, partial(read, own)) for own in by_origin.values()]
    heard_hz = 0.44 * max(front_end.rate for front_end in recipe.front_ends.values())  # under a resampler's edge
    gaussian, limits[checks.UNFAMILIAR] = checks.fit_novelty(
        recordings, min(recipe.clean.low_pass_hz or heard_hz, heard_hz)
    )
    may_be_coughs = (is_cough(sound) or sound == UNNAMED_SOUND) and not recipe.clean.windows
    if may_be_coughs and (limit := checks.cough_limit(recordings)):
        limits[checks.NO_COUGH] = limit
    return limits, {checks.GAUSSIAN.format(sound=sound): gaussian}
