"""The checks of stage 5 that train again: on other sources, on earlier dates, and on shuffled labels."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.audit.covariates import Covariate, read_covariate
from downstream.evaluation.audit.findings import Retrained, Shifts
from downstream.evaluation.intervals import Resampling, estimate_auc
from downstream.ranking import MIN_CASES
from downstream.system import Split
from manifests.clip import Case, Clip
from manifests.corpora.reading import Data
from manifests.folds import person_of
from manifests.recording import Label
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import fold_splits
from respira.recipe.settings import Recipe
from respira.tasks.fusion import held_out_scores

ROOT = "audit/models"
MAX_SOURCES = 5
LATER_SHARE = 0.3
DATE_COLUMNS = ("record_date", "recording_date", "date", "datetime")


def _labelled(dataset: Dataset) -> list[Clip]:
    return [clip for clip in dataset.clips if clip.case.fold is not None]


def _split(name: str, clips: list[Clip], held: set[str], unknown: set[str]) -> Split | None:
    """Test on the cases in `held`, and train on the people who have none of them. None if too few."""
    valid = [clip for clip in clips if clip.case.id in held]
    groups = {clip.case.group for clip in valid}
    train = [clip for clip in clips if clip.case.group not in groups and clip.case.id not in unknown]
    counts = [
        len({c.case.group for c in part if bool(c.case.label) == side}) for part in (train, valid) for side in (0, 1)
    ]
    return Split(name, train, valid) if min(counts) >= MIN_CASES else None


def source_splits(dataset: Dataset, recipe: Recipe) -> dict[str, Split | None]:
    clips, column = _labelled(dataset), dataset.source
    sizes = Counter(clip.case.source(column) for clip in clips)
    names = sorted(name for name, _ in sizes.most_common(MAX_SOURCES) if name) if recipe.audit.shift else []
    return {
        name: _split(f"without-source-{i}", clips, {c.case.id for c in clips if c.case.source(column) == name}, set())
        for i, name in enumerate(names)
    }


def _later_split(dataset: Dataset, recipe: Recipe) -> dict[str, Split | None]:
    clips, settings = _labelled(dataset), recipe.audit
    people = CaseTable.of(clips, None)
    column = next(
        (name.lower() for name in (settings.date or "", *DATE_COLUMNS) if name.lower() in people.columns), None
    )
    dates = read_covariate(people.columns[column], np.arange(len(people.names))) if column and settings.shift else None
    if not isinstance(dates, Covariate) or dates.values is None:
        return {}
    cut = np.nanquantile(dates.values, 1 - LATER_SHARE)
    later, unknown = (set(np.array(people.names)[rows]) for rows in (dates.values > cut, np.isnan(dates.values)))
    return {str(column): _split("later", clips, later, unknown)}


def shuffled_by_person(clips: Sequence[Clip], data: Data, seed: int) -> list[Clip]:
    """Each person takes the labels of another from the same fold.

    So a person's cases still go together, and a model that can recognise the person scores above chance, as it
    should where people leak across folds. With one case each, every fold keeps its class counts.
    """
    cases = {clip.case.id: clip.case for clip in clips}
    by_person: dict[str, list[Case]] = defaultdict(list)
    for name in sorted(cases):
        by_person[person_of(cases[name], data)].append(cases[name])
    pairing, drawing = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    label_of: dict[str, Label | None] = {}
    for fold in sorted({own[0].fold or 0 for own in by_person.values()}):
        people = [own for own in by_person.values() if (own[0].fold or 0) == fold]
        for own, giver in zip(people, pairing.permutation(len(people)), strict=True):
            labels = [case.label for case in people[giver]]
            places = drawing.permutation(max(len(own), len(labels))) % len(labels)
            label_of |= {case.id: labels[place] for case, place in zip(own, places, strict=False)}
    return [clip.with_case(label=label_of[clip.case.id]) for clip in clips]


def _shuffled_splits(dataset: Dataset, recipe: Recipe) -> list[Split]:
    splits = (
        fold_splits(shuffled_by_person(_labelled(dataset), recipe.data, recipe.seed)) if recipe.audit.shuffle else []
    )
    return [replace(split, name=f"shuffled-{split.name}") for split in splits]


def splits(dataset: Dataset, recipe: Recipe) -> list[Split]:
    """All that stage 5 must train for these checks."""
    wanted = [
        *source_splits(dataset, recipe).values(),
        *_later_split(dataset, recipe).values(),
        *_shuffled_splits(dataset, recipe),
    ]
    return list(filter(None, wanted))


def shifted_scores(dataset: Dataset, recipe: Recipe, folder: Folder, split: Split) -> tuple[CaseTable, np.ndarray]:
    """The members are mixed without fitting, since every label that could fit them is being reported on."""
    people = CaseTable.of(split.valid, None)
    return people.against_reference(), held_out_scores(dataset, recipe, folder, ROOT, [split], people)


def _retrained(people: CaseTable, scores: np.ndarray) -> Retrained:
    rows = ~np.isnan(scores)
    return Retrained(estimate_auc(scores[rows], Resampling.from_table(people.select(rows))), int(rows.sum()))


def results(dataset: Dataset, recipe: Recipe, folder: Folder) -> Shifts:
    def tested(split: Split | None) -> Retrained:
        return _retrained(*shifted_scores(dataset, recipe, folder, split)) if split else Retrained()

    shifts = Shifts({name: tested(split) for name, split in source_splits(dataset, recipe).items()})
    for column, split in _later_split(dataset, recipe).items():
        shifts = replace(shifts, later=replace(tested(split), column=column))
    if splits := _shuffled_splits(dataset, recipe):
        people = CaseTable.of([clip for split in splits for clip in split.valid], dataset.source)
        scores = held_out_scores(dataset, recipe, folder, ROOT, splits, people)
        shifts = replace(shifts, shuffled=_retrained(people.against_reference(), scores))
    return shifts
