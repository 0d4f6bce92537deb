"""Stage 3 for several labels."""

from pathlib import Path

from downstream.multilabel import fit_and_score
from downstream.targets.labels import MultiLabel
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.tasks.labels.dataset import by_label, folder_name
from respira.tasks.training import refuse_unused, write_system_scores

UNUSED = ("audit.date", "audit.shuffle", "audit.tolerance", "clinical.columns", "report.names")

fit = fit_and_score


def check(recipe: Recipe) -> None:
    refuse_unused(recipe, UNUSED)


def write_scores(dataset: Dataset[MultiLabel], recipe: Recipe, folder: Folder) -> list[Path]:
    views = by_label(dataset).values()
    return [path for view in views for path in write_system_scores(view, recipe, folder, folder_name(view))]
