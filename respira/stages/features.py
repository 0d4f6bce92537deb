"""Stage 2: run each front end over the clean clips."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from audio_frontend.front_ends import FrontEnd, Onnx
from audio_frontend.front_ends.base import PRETRAINED
from downstream.dump import dump
from manifests.recording import DEV, TEST
from respira.compat.keys import digest
from respira.engine.units import Correction, Round, Unit
from respira.experiment.checkpoints import read_weights
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.stages.pretrain import encoder_for, source_stamps

SHARD_SIZE = 128
AS_PUBLISHED = Correction("as-published", "HeAR gave its hidden states, and OPERA heard long clips in pieces")


def resolved(recipe: Recipe, folder: Folder, front_end: Any, sound: str) -> tuple[Any, Any]:
    """The front end with `pretrained` replaced by its file, and what shows that its weights changed."""
    if (source := getattr(front_end, "source", None)) != PRETRAINED:
        return front_end, source_stamps(source)
    path, crc = encoder_for(recipe, folder, sound)
    return replace(front_end, source=str(path)), crc


def weights_name(recipe: Recipe, name: str, sound: str) -> str:
    own = getattr(recipe.features[name], "source", None) == PRETRAINED and recipe.pretrain.per_sound
    return f"features/{name}/weights" + (f"-{sound}" if own else "")


def _save_weights(front_end: FrontEnd, path: Path) -> list[Path]:
    return [read_weights(front_end).save(path)]


def _corrections(front_end: FrontEnd) -> tuple[Correction, ...]:
    if not isinstance(front_end, Onnx):
        return ()
    by_default = {"hear": front_end.output is None, "opera": front_end.window_seconds is None}
    return (AS_PUBLISHED,) if by_default.get(front_end.input) else ()


def _weights_unit(recipe: Recipe, folder: Folder, name: str, sound: str) -> Unit:
    front_end, unit = recipe.features[name], weights_name(recipe, name, sound)
    ready, stamp = resolved(recipe, folder, front_end, sound)
    work = partial(_save_weights, ready, folder / f"{unit}.safetensors")
    return Unit(unit, digest(front_end, stamp), work, _corrections(front_end))


def shard_units(dataset: Dataset, recipe: Recipe, folder: Folder, name: str, sound: str) -> list[Unit]:
    front_end = recipe.features[name]
    weights = _weights_unit(recipe, folder, name, sound)
    units, path = [], folder / f"{weights.name}.safetensors"
    seed = recipe.seed if front_end.augment.count else 0
    scored = [clip for clip in dataset.clips if clip.sound == sound and clip.case.is_scored]
    for split in (DEV, TEST):
        clips = [clip for clip in scored if clip.case.split == split]
        # Test scores are what a bundle must give again on any machine, so they always come from float32.
        compute = recipe.compute if split == DEV else replace(recipe.compute, precision="float32")
        for number, start in enumerate(range(0, len(clips), SHARD_SIZE)):
            part, unit = clips[start : start + SHARD_SIZE], f"features/{name}/{sound}/{split}-{number:05}"
            key = digest(weights.key, [(clip.id, clip.checksum) for clip in part], compute.precision, seed)
            work = partial(dump, front_end, path, part, folder / "data", folder / unit, compute, seed)
            units.append(Unit(unit, key, work, weights.corrections))
    return units


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    pairs = [(name, sound) for name in recipe.front_ends for sound in dataset.sounds]
    weights = {unit.name: unit for unit in (_weights_unit(recipe, folder, *pair) for pair in pairs)}
    yield Round(list(weights.values()))
    shards = [unit for pair in pairs for unit in shard_units(dataset, recipe, folder, *pair)]
    replaces = [f"features/{name}" for name in recipe.front_ends]
    yield Round([*weights.values(), *shards], "dumping features", gpu=True, replaces=replaces)
