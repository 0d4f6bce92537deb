"""The arguments of `fairseq-hydra-train` that a recipe stands for."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from manifests.batching import like_length_batches
from manifests.clip import Clip
from respira.experiment.folder import CURVES
from respira.recipe import pretraining
from respira.recipe.resources import CONFIGS, USER_DIR
from respira.recipe.settings import Recipe

SHORTEST_CROP = 8080
"""Samples. The data set repeats a shorter clip to this length."""


def count_updates(settings: pretraining.Pretrain, clips: Sequence[Clip]) -> int:
    """`updates` if it is set, then `epochs` over `clips`, then the file's own number."""
    file = pretraining.file_settings(settings)
    if settings.updates:
        return settings.updates
    if not settings.epochs:
        return int(file["optimization"]["max_update"])
    sizes = np.sort([clip.samples // settings.speed for clip in clips]).clip(
        SHORTEST_CROP, int(file["task"]["max_sample_size"])
    )
    batches = like_length_batches(sizes, int(file["dataset"]["max_tokens"]), None)
    return settings.epochs * math.ceil(len(batches) / settings.batches_per_update)


def overrides(recipe: Recipe, *, tsvs: Path, save_dir: Path, updates: int) -> list[str]:
    """What the recipe lays over its file in configs/pretrain, in Hydra's grammar."""
    settings = recipe.pretrain
    values: dict[str, Any] = pretraining.start_settings(settings) | {
        "common.user_dir": pretraining.quoted(USER_DIR),
        "common.seed": recipe.seed,
        "common.cpu": recipe.device == "cpu",
        "task.data": pretraining.quoted(tsvs),
        "checkpoint.save_dir": pretraining.quoted(save_dir),
        "criterion.precision": recipe.precision,
        "model.encoder_layers": pretraining.depth(settings),
        "optimization.max_update": updates,
        "optimization.update_freq": [settings.batches_per_update // settings.ranks],
    }
    if recipe.tensorboard:
        values["common.tensorboard_logdir"] = pretraining.quoted(
            save_dir.parents[1] / CURVES / "pretrain" / save_dir.name
        )
    if settings.compile:
        values["criterion.compile"] = pretraining.quoted(str(settings.compile).lower())
    if settings.speed > 1:
        values["task.speed"] = settings.speed
    if teacher := pretraining.teacher_of(settings):
        values["criterion.teacher"] = pretraining.quoted(teacher)
    if settings.learning_rate is not None:
        values["optimization.lr"] = [settings.learning_rate]
    for section, part in settings.overrides.items():
        values |= {f"{section}.{key}": value for key, value in part.items()}
    return [f"++{key}={value}" for key, value in values.items()]


def arguments(recipe: Recipe, *, tsvs: Path, save_dir: Path, updates: int) -> list[str]:
    file = ["--config-dir", str(CONFIGS / "pretrain"), "--config-name", recipe.pretrain.config]
    return [*file, *overrides(recipe, tsvs=tsvs, save_dir=save_dir, updates=updates)]
