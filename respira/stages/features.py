"""Stage 2: run each front end over the clean clips."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.base import PRETRAINED
from audio_frontend.kernels.compute import Compute
from downstream.dump import dump
from manifests.recording import DEV, TEST
from respira.compat.keys import digest
from respira.engine.units import Unit, prune
from respira.experiment.checkpoints import read_weights
from respira.experiment.folder import Experiment
from respira.stages.pretrain import encoder_for, source_stamps

SHARD_SIZE = 128


def resolved(experiment: Experiment, front_end: Any, sound: str) -> tuple[Any, Any]:
    """The front end with `pretrained` replaced by its file, and what shows that its weights changed."""
    if (source := getattr(front_end, "source", None)) != PRETRAINED:
        return front_end, source_stamps(source)
    path, crc = encoder_for(experiment, sound)
    return replace(front_end, source=str(path)), crc


def weights_name(experiment: Experiment, name: str, sound: str) -> str:
    own = (
        getattr(experiment.recipe.features[name], "source", None) == PRETRAINED and experiment.recipe.pretrain.per_sound
    )
    return f"features/{name}/weights" + (f"-{sound}" if own else "")


def _save_weights(front_end: FrontEnd, path: Path) -> list[Path]:
    return [read_weights(front_end).save(path)]


def _weights_unit(experiment: Experiment, name: str, sound: str) -> Unit:
    front_end, unit = experiment.recipe.features[name], weights_name(experiment, name, sound)
    ready, stamp = resolved(experiment, front_end, sound)
    return Unit(
        unit, digest(front_end, stamp), partial(_save_weights, ready, experiment.folder / f"{unit}.safetensors")
    )


def shard_units(experiment: Experiment, name: str, sound: str) -> list[Unit]:
    recipe, front_end, weights = (
        experiment.recipe,
        experiment.recipe.features[name],
        _weights_unit(experiment, name, sound),
    )
    units, path = [], experiment.folder / f"{weights.name}.safetensors"
    seed = recipe.seed if front_end.augment.count else 0
    for split in (DEV, TEST):
        clips = [clip for clip in experiment.clips if (clip.sound, clip.split) == (sound, split) and clip.is_scored]
        # Test scores are what a bundle must give again on any machine, so they always come from float32.
        compute = Compute(recipe.device, recipe.precision if split == DEV else "float32")
        for number, start in enumerate(range(0, len(clips), SHARD_SIZE)):
            part, unit = clips[start : start + SHARD_SIZE], f"features/{name}/{sound}/{split}-{number:05}"
            key = digest(weights.key, [(clip.clip, clip.checksum) for clip in part], compute.precision, seed)
            work = partial(
                dump, front_end, path, part, experiment.folder / "data", experiment.folder / unit, compute, seed
            )
            units.append(Unit(unit, key, work))
    return units


def run(experiment: Experiment) -> None:
    pairs = [(name, sound) for name in experiment.recipe.front_ends for sound in experiment.sounds]
    weights = {unit.name: unit for unit in (_weights_unit(experiment, *pair) for pair in pairs)}
    experiment.ensure(list(weights.values()))
    units = [unit for pair in pairs for unit in shard_units(experiment, *pair)]
    experiment.ensure(units, "dumping features", gpu=True)
    if experiment.checking is None:
        for name in experiment.recipe.front_ends:
            prune(experiment.folder, f"features/{name}", {*weights, *(unit.name for unit in units)})
