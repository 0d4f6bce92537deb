"""A task's part `training`, and what the tasks with one score for each case share of it."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, Protocol

from audio_frontend.errors import UserError
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import collect, fold_splits, tested, validated, write_case_scores
from respira.recipe.settings import Recipe

FRAME_SCHEDULE = ("frame_ms", "unmarked_weight")


class TrainingPart(Protocol):
    """A task's share of stage 3. `fit` takes the arguments of `downstream.system.fit_and_score`."""

    fit: Callable[..., list[Path]]

    def check(self, recipe: Recipe) -> None:
        """Raise `UserError` for a setting that would be ignored."""

    def write_scores(self, dataset: Dataset, recipe: Recipe, folder: Folder) -> list[Path]:
        """Each system's held-out scores, once all are fitted."""


def changed(settings: Any, prefix: str) -> Iterator[str]:
    """The keys that are not at their defaults."""
    default = type(settings)()
    for field in fields(settings):
        if getattr(settings, field.name) != getattr(default, field.name):
            yield f"{prefix}.{field.name}"


def changed_schedules(recipe: Recipe, names: tuple[str, ...]) -> Iterator[str]:
    keys = list(changed(recipe.train, "train"))
    for name, system in recipe.systems.items():
        keys += changed(system.train, f"systems.{name}.train")
    return (key for key in keys if key.rpartition(".")[2] in names)


def refuse_unused(recipe: Recipe, keys: Collection[str] = ()) -> None:
    """Refuse the settings of a model of frames, and those of `keys`."""
    task = recipe.data.target
    if recipe.clean.windows:
        raise UserError(f"This recipe finds timed events, and data.target is {task}. Use another.")
    if for_frames := [*changed(recipe.collars, "collars"), *changed_schedules(recipe, FRAME_SCHEDULE)]:
        raise UserError(f"{for_frames[0]} is only for data.target=events. Remove it, or use the recipe events.")
    for section in dict.fromkeys(key.partition(".")[0] for key in keys):
        if unused := [key for key in changed(getattr(recipe, section), section) if key in keys]:
            raise UserError(f"{unused[0]} has no use with data.target={task}. Remove it.")


def write_system_scores(dataset: Dataset[Any], recipe: Recipe, folder: Folder, subfolder: str = "") -> list[Path]:
    files, names, splits = [], list(recipe.systems), fold_splits(dataset.clips)
    for part, cases, root in [("valid", validated(dataset), "scores"), ("test", tested(dataset), "scores/test")]:
        if not cases.names:
            continue
        for sound, systems in collect(dataset, folder, "models", names, splits, cases, part).items():
            for name, scores in systems.items():
                path = folder / root / subfolder / name / f"{sound}.txt"
                files.append(write_case_scores(path, cases, scores, dataset.target))
    return files
