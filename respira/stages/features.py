"""Stage 2: run each front end over the clean clips."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from audio_frontend.files import find_audio
from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.augment import WHITE, noise_files
from audio_frontend.front_ends.base import PRETRAINED
from downstream.dump import dump
from downstream.store import clip_ids
from manifests.clip import Clip
from manifests.recording import DEV, TEST
from respira.engine.keys import digest, key_with_inputs
from respira.engine.units import Round, Unit
from respira.experiment.checkpoints import external_data, read_weights
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.stages.pretrain import encoder_for, source_stamps

SHARD_SIZE = 128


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


def _weights_unit(recipe: Recipe, folder: Folder, name: str, sound: str) -> Unit:
    front_end, unit = recipe.features[name], weights_name(recipe, name, sound)
    ready, stamp = resolved(recipe, folder, front_end, sound)
    work = partial(_save_weights, ready, folder / f"{unit}.safetensors")
    key = key_with_inputs(folder.path, unit, digest(front_end, stamp), external_data(front_end))
    return Unit(unit, key, work)


def _noise_inputs(front_end: FrontEnd) -> list[Path]:
    """The recordings of `augment.noise`, and their folders, whose times show that one was removed."""
    noise = front_end.augment.noise
    if not front_end.augment.count or noise is None or noise == WHITE:
        return []
    files = find_audio(Path(noise))
    return sorted({Path(noise), *files, *(file.parent for file in files)})


def shard_units(dataset: Dataset, recipe: Recipe, folder: Folder, name: str, sound: str) -> list[Unit]:
    front_end = recipe.features[name]
    weights = _weights_unit(recipe, folder, name, sound)
    weights_file = folder / f"{weights.name}.safetensors"
    seed = recipe.seed if front_end.augment.count else 0
    noise = _noise_inputs(front_end)

    def shard_unit(unit_name: str, clips: list[Clip]) -> Unit:
        is_test = clips[0].case.split == TEST
        # Test scores are what a bundle must give again on any machine, so they always come from float32.
        compute = replace(recipe.compute, precision="float32") if is_test else recipe.compute
        key = digest(weights.key, [(clip.id, clip.checksum) for clip in clips], compute.precision, seed)
        key = key_with_inputs(folder.path, unit_name, key, [] if is_test else noise)
        work = partial(dump, front_end, weights_file, clips, folder / "data", folder / unit_name, compute, seed)
        return Unit(unit_name, key, partial(work, keep_level=recipe.clean.keep_level))

    scored = [clip for clip in dataset.clips if clip.sound == sound and clip.case.is_scored]
    units = []
    for split in (DEV, TEST):
        clips = [clip for clip in scored if clip.case.split == split]
        units += _into_shards(clips, folder, f"features/{name}/{sound}/{split}", shard_unit)
    return units


def _into_shards(
    clips: Sequence[Clip], folder: Folder, prefix: str, shard_unit: Callable[[str, list[Clip]], Unit]
) -> list[Unit]:
    """A stored shard whose clips are all still wanted keeps them. The other clips make new shards, in order."""
    waiting = {clip.id: clip for clip in clips}
    units: dict[str, Unit] = {}
    for name, ids in _stored_shards(folder, prefix):
        if ids and waiting.keys() >= set(ids):
            units[name] = shard_unit(name, [waiting.pop(clip_id) for clip_id in ids])
    rest = list(waiting.values())
    free_names = (name for number in count() if (name := f"{prefix}-{number:05}") not in units)
    for start, name in zip(range(0, len(rest), SHARD_SIZE), free_names, strict=False):
        units[name] = shard_unit(name, rest[start : start + SHARD_SIZE])
    return [units[name] for name in sorted(units)]


def _stored_shards(folder: Folder, prefix: str) -> Iterator[tuple[str, list[str]]]:
    """The name and the clips of each."""
    directory, _, split = prefix.rpartition("/")
    for path in sorted((folder / directory).glob(f"{split}-*.tsv")):
        with contextlib.suppress(OSError, UnicodeDecodeError):
            yield f"{directory}/{path.stem}", list(dict.fromkeys(clip_ids(path)))


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    noise_files.cache_clear()  # an earlier run in this process may have listed other files
    pairs = [(name, sound) for name in recipe.front_ends for sound in dataset.sounds]
    weights = {unit.name: unit for unit in (_weights_unit(recipe, folder, *pair) for pair in pairs)}
    yield Round(list(weights.values()))
    shards = [unit for pair in pairs for unit in shard_units(dataset, recipe, folder, *pair)]
    replaces = [f"features/{name}" for name in recipe.front_ends]
    yield Round([*weights.values(), *shards], "dumping features", gpu=True, replaces=replaces)
