"""A finished run, opened so that a benchmark can call the stages' own functions on it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe, read_recipe
from respira.tasks import task_of


class Experiment(NamedTuple):
    """In the order that a stage's functions take them."""

    dataset: Dataset
    recipe: Recipe
    folder: Folder


def open_experiment(path: Path, config: str, overrides: Sequence[str]) -> Experiment:
    folder, recipe = Folder(path), read_recipe(config, overrides)
    return Experiment(Dataset(folder, recipe.data, task_of(recipe.data).target), recipe, folder)
