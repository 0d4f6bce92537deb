"""Stage 4: ensemble the systems, fuse the sounds, and write the submissions and the bundle."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from audio_frontend.files import write_text
from downstream.cases import CaseTable
from downstream.combine import Combination, Mixing, Scores, combine_out_of_fold, fit_combination, unfitted
from downstream.decision import RateReached, describe_threshold, rate_reached
from downstream.system import Split
from downstream.targets import Target
from downstream.targets.base import Spread
from downstream.targets.probabilities import with_reference
from manifests.tables import csv_text
from respira.engine.keys import digest
from respira.engine.units import Round, Unit
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import collect, fold_splits, pooling, tested, validated, write_case_scores
from respira.recipe.settings import ENSEMBLE, FINAL, FUSION, Recipe
from respira.stages.fuse.bundling import Fitted, write_bundle
from respira.stages.fuse.clinical import ClinicalFit, fit_clinical_models
from respira.stages.fuse.events import write_events
from respira.stages.fuse.submissions import write_submissions

log = logging.getLogger("respira")
Rows = dict[tuple[str, str], np.ndarray]
"""Scores by (system, sound), the ensemble and the fusions among them."""
MOSTLY_SINGLE = 1.2
"""Up to this many recordings for each case and sound, on average, a case's error stands for a recording's."""


@dataclass(frozen=True)
class Fused:
    """`valid` and `test` are the target's overall (cases,) scores, and `*_by_class` have all their outputs.

    `thresholds` are chosen on the development set, for the test scores. `pooling` says how the folds were joined.
    `clinical` has the models on the clinical columns, if the recipe names any. `spread` gives a number its interval.
    """

    combination: Combination
    valid_by_class: Rows
    test_by_class: Rows
    thresholds: dict[tuple[str, str], float]
    pooling: str
    target: Target
    rate_reached: RateReached | None
    clinical: dict[str, ClinicalFit]
    spread: Spread | None

    @cached_property
    def valid(self) -> Rows:
        return {row: self.target.overall(scores) for row, scores in self.valid_by_class.items()}

    @cached_property
    def test(self) -> Rows:
        return {row: self.target.overall(scores) for row, scores in self.test_by_class.items()}


def _members(recipe: Recipe, scores: Scores) -> Scores:
    return {sound: {name: systems[name] for name in recipe.members} for sound, systems in scores.items()}


def _rows(dataset: Dataset, recipe: Recipe, scores: Scores, by_sound: dict[str, np.ndarray], final: np.ndarray) -> Rows:
    fusion, sounds = recipe.fusion, dataset.sounds
    rows: Rows = {}
    for name in recipe.systems:
        of_system = {sound: scores[sound][name] for sound in sounds}
        rows |= {(name, sound): values for sound, values in of_system.items()}
        if len(sounds) > 1:
            rows[name, FUSION] = unfitted(sounds, Mixing(fusion.weights))(of_system, dataset.target)
    rows |= {(ENSEMBLE, sound): values for sound, values in by_sound.items()}
    if len(sounds) > 1:
        for name, weights in fusion.variants_for(sounds).items():
            rows[name, FUSION] = unfitted(sounds, Mixing(weights))(by_sound, dataset.target)
    return rows | {(FINAL, FUSION): final}


def _combined_rows(dataset: Dataset, recipe: Recipe, scores: Scores, combination: Combination) -> Rows:
    by_sound = combination.by_sound(scores, dataset.target)
    return _rows(dataset, recipe, scores, by_sound, combination.fusion(by_sound, dataset.target))


def _calibrates_folds(dataset: Dataset, recipe: Recipe) -> bool:
    """Calibrated on the others, a given fold with many positives would be moved down, and one with few moved up."""
    return not dataset.has_given_folds and not recipe.data.valid_fraction


def _out_of_fold(
    dataset: Dataset, recipe: Recipe, scores: Scores, cases: CaseTable
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    ensemble: Mixing = recipe.ensemble
    fusion: Mixing = recipe.fusion
    if not _calibrates_folds(dataset, recipe):
        ensemble, fusion = replace(ensemble, calibrate=False), replace(fusion, calibrate=False)
    return combine_out_of_fold(_members(recipe, scores), cases, ensemble, fusion, dataset.target)


def held_out_scores(
    dataset: Dataset, recipe: Recipe, folder: Folder, root: str, splits: Sequence[Split], cases: CaseTable
) -> np.ndarray:
    """The final (cases,) scores of members that were trained again, under `root`.

    For a single split nothing is fitted, since every label that could fit it is being reported on.
    """
    if len(splits) == 1:
        cases = replace(cases, folds=np.zeros_like(cases.folds))
    scores = collect(dataset, folder, root, recipe.members, splits, cases, "valid")
    return dataset.target.overall(_out_of_fold(dataset, recipe, scores, cases)[1])


def combine(dataset: Dataset, recipe: Recipe, folder: Folder) -> Fused:
    """Validation scores come from combinations that never saw their fold; test scores from one fitted on all folds."""
    splits = fold_splits(dataset.clips)
    cases, test_cases = validated(dataset), tested(dataset)
    scores = collect(dataset, folder, "models", list(recipe.systems), splits, cases, "valid")
    valid = _rows(dataset, recipe, scores, *_out_of_fold(dataset, recipe, scores, cases))
    combination = fit_combination(_members(recipe, scores), cases, recipe.ensemble, recipe.fusion, dataset.target)

    on_test_scale = (
        valid if _calibrates_folds(dataset, recipe) else _combined_rows(dataset, recipe, scores, combination)
    )
    target, final = dataset.target, on_test_scale[FINAL, FUSION]
    thresholds = {}
    if target.has_threshold:
        thresholds = {row: recipe.decision.choose(target.overall(x), cases) for row, x in on_test_scale.items()}
    reached = rate_reached(recipe.decision, target.overall(final), cases)
    clinical = fit_clinical_models(recipe, target, cases, valid[FINAL, FUSION], final)

    test: Rows = {}
    if test_cases.names:
        test_scores = collect(dataset, folder, "models", list(recipe.systems), splits, test_cases, "test")
        test = _combined_rows(dataset, recipe, test_scores, combination)
    spread = _spread(dataset, valid, cases)
    return Fused(combination, valid, test, thresholds, pooling(dataset, len(splits)), target, reached, clinical, spread)


def _spread(dataset: Dataset, valid: Rows, cases: CaseTable) -> Spread | None:
    target = dataset.target
    by_sound = {sound: target.overall(valid[ENSEMBLE, sound]) for sound in dataset.sounds}
    if (spread := target.spread(by_sound, target.overall(valid[FINAL, FUSION]), cases)) is None:
        return None
    recordings = {(clip.case.id, clip.sound, clip.origin) for clip in dataset.clips if clip.case.fold is not None}
    return replace(spread, is_of_averages=len(recordings) > MOSTLY_SINGLE * len({each[:2] for each in recordings}))


def _write_classes(path: Path, cases: CaseTable, scores: np.ndarray, classes: Sequence[str]) -> Path:
    rows = [("id", "score", "label", *(f"p_{name}" for name in classes))]
    for name, each in zip(cases.names, with_reference(scores), strict=True):
        if not np.isnan(each[0]):
            rows.append((name, f"{1 - each[0]:.6f}", classes[each.argmax()], *(f"{p:.6f}" for p in each)))
    return write_text(path, csv_text(rows))


def _score_file(name: str, sound: str) -> str:
    return "final.txt" if name == FINAL else f"{name}/{sound}.txt"


def _write_rows(dataset: Dataset, folder: Path, rows: Rows, cases: CaseTable) -> list[Path]:
    files = [
        write_case_scores(folder / _score_file(name, sound), cases, scores, dataset.target)
        for (name, sound), scores in rows.items()
        if name == ENSEMBLE or sound == FUSION
    ]
    if rows and dataset.target.classes:
        files.append(_write_classes(folder / "classes.csv", cases, rows[FINAL, FUSION], dataset.target.classes))
    return files


def _write(dataset: Dataset, recipe: Recipe, folder: Folder) -> list[Path]:
    fused, scores = combine(dataset, recipe, folder), folder / "scores"
    threshold = fused.thresholds.get((FINAL, FUSION))
    if threshold is not None and recipe.decision.is_set:
        log.info(describe_threshold(threshold, recipe.decision, fused.rate_reached))
    fitted = Fitted(fused.combination, threshold, fused.rate_reached, fused.clinical, fused.spread)
    bundle = write_bundle(dataset, recipe, folder, fitted)
    return [
        *_write_rows(dataset, scores, fused.valid_by_class, validated(dataset)),
        *_write_rows(dataset, scores / "test", fused.test_by_class, tested(dataset)),
        *write_submissions(dataset, folder, valid=fused.valid, test=fused.test, threshold=threshold),
        *bundle,
    ]


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    inputs = folder.stamp("scores"), folder.contents("data/manifest")
    key = digest(inputs, recipe.ensemble, recipe.fusion)
    if recipe.decision.is_set or recipe.clinical.columns:
        key = digest(key, recipe.decision, recipe.clinical)
    write = _write
    if not dataset.target.scores_cases:
        key, write = digest(key, recipe.collars), write_events
    yield Round([Unit("fuse", key, partial(write, dataset, recipe, folder))])
