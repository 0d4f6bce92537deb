"""Whether pretraining helped, and how the AUC grows with the number of labelled people."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from audio_frontend.front_ends.base import PRETRAINED
from downstream.cases import CaseTable
from downstream.evaluation.discrimination import contrast
from downstream.system import Split
from downstream.targets.probabilities import not_reference
from manifests.clip import Clip
from respira.engine.units import Round
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import collect, fold_splits
from respira.recipe.settings import Recipe
from respira.report.classes.results import Comparison, Learning, LearningPoint
from respira.stages.train import fit_rounds

ROOT = "audit/learning"
PEOPLE = (10, 20, 40, 80, 160, 320, 640)
MOST_SHARE = 0.6
"""Of a fold's training people. A point beyond that would say little more than the run itself."""


def twins(recipe: Recipe) -> tuple[str, str] | None:
    """A system on the model of stage 1, and one that is alike but for the checkpoint."""
    for (name, system), (other_name, other) in permutations(recipe.systems.items(), 2):
        continued, untouched = recipe.features[system.features], recipe.features[other.features]
        source = getattr(untouched, "source", PRETRAINED)
        if getattr(continued, "source", None) != PRETRAINED or source == PRETRAINED:
            continue
        if (
            vars(continued) | {"source": source} == vars(untouched)
            and replace(system, features=other.features) == other
        ):
            return name, other_name
    return None


def some_people(clips: Sequence[Clip], count: int, rng: np.random.Generator) -> list[Clip]:
    """The clips of `count` people. Those with and without a positive case come in their usual proportion."""
    is_positive: dict[str, bool] = defaultdict(bool)
    for clip in clips:
        is_positive[clip.case.group] |= bool(clip.case.label)
    places: dict[str, float] = {}
    for side in (False, True):
        people = rng.permutation(sorted(group for group in is_positive if is_positive[group] == side))
        places |= {str(group): place / len(people) for place, group in enumerate(people)}
    chosen = set(sorted(places, key=places.__getitem__)[:count])
    return [clip for clip in clips if clip.case.group in chosen]


def _trained_on(splits: Sequence[Split]) -> list[int]:
    return [len({clip.case.group for clip in split.train}) for split in splits]


def _smaller_splits(dataset: Dataset, recipe: Recipe) -> dict[int, list[Split]]:
    """For each number of people, the folds with only that many to train on. A larger set holds the smaller ones."""
    splits, smaller = fold_splits(dataset.clips), {}
    for count in PEOPLE:
        if count <= MOST_SHARE * min(_trained_on(splits)):
            rngs = (np.random.default_rng([recipe.seed, number]) for number in range(len(splits)))
            smaller[count] = [
                Split(f"{count}-people-{split.name}", some_people(split.train, count, rng), split.valid)
                for split, rng in zip(splits, rngs, strict=True)
            ]
    return smaller


def retrain(dataset: Dataset, recipe: Recipe, folder: Folder) -> list[Round]:
    if not (names := twins(recipe)) or not recipe.audit.shift:
        return []
    splits = [split for splits in _smaller_splits(dataset, recipe).values() for split in splits]
    return fit_rounds(dataset, recipe, folder, ROOT, names, splits, "training on fewer people")


def results(dataset: Dataset, recipe: Recipe, folder: Folder, cases: CaseTable, whole: Comparison) -> Learning | None:
    """`whole` compares the twins as the run trained them, and is the last point."""
    if whole.contrast.first is None:
        return None
    names = whole.first, whole.second
    strata = np.char.add(np.char.add(cases.folds.astype(str), " "), cases.sources)
    points = []
    smaller = _smaller_splits(dataset, recipe) if recipe.audit.shift else {}
    for count, splits in smaller.items():
        by_sound = collect(dataset, folder, ROOT, names, splits, cases, "valid").values()
        stacks = (np.ma.masked_invalid([not_reference(systems[name]) for systems in by_sound]) for name in names)
        continued, untouched = (stack.mean(axis=0).filled(np.nan) for stack in stacks)
        if (found := contrast(continued, untouched, cases, strata)).first is not None:
            points.append(LearningPoint(count, found))
    everyone = round(np.mean(_trained_on(fold_splits(dataset.clips))))
    return Learning(*names, whole.within_source, [*points, LearningPoint(everyone, whole.contrast)])
