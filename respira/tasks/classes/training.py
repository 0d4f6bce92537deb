"""Stage 3 for classes."""

from downstream.system import fit_and_score
from respira.recipe.settings import Recipe
from respira.tasks.training import refuse_unused, write_system_scores

fit = fit_and_score
write_scores = write_system_scores


def check(recipe: Recipe) -> None:
    refuse_unused(recipe, ["audit.tolerance"])
