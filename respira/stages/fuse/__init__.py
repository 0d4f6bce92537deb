"""Stage 4: ensemble the systems, fuse the sounds, and write the submissions and the bundle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from audio_frontend.files import write_text
from downstream.cases import CaseTable
from downstream.classes import has_both_sides, not_reference, with_reference
from downstream.combine import Combination, Mixing, Scores, combine_out_of_fold, fit_combination, unfitted
from downstream.ranking import best_threshold
from downstream.system import Split
from manifests.tables import csv_text
from respira.compat.keys import digest
from respira.engine.units import Correction, Unit
from respira.experiment.folder import Experiment
from respira.recipe.settings import ENSEMBLE, FINAL, FUSION
from respira.stages.fuse.bundling import write_bundle
from respira.stages.fuse.submissions import write_submissions
from respira.stages.train import fold_splits, tested, validated
from respira.stages.train.scores import collect, pooling, write_case_scores

GUARDED_WEIGHTS = Correction("guarded-weights", "weights were fitted even to scores at chance, which raised the AUC")
THRESHOLD_SCALE = Correction("threshold-scale", "the threshold was not on the scale of the calibrated scores")
Rows = dict[tuple[str, str], np.ndarray]
"""Scores by (system, sound), the ensemble and the fusions among them."""


@dataclass(frozen=True)
class Fused:
    """`valid` and `test` are the (cases,) probabilities of any class but the reference; `*_by_class` tell them apart.

    `thresholds` are chosen on the development set, for the test scores. `pooling` says how the folds were joined.
    """

    combination: Combination
    valid_by_class: Rows
    test_by_class: Rows
    thresholds: dict[tuple[str, str], float]
    pooling: str

    @cached_property
    def valid(self) -> Rows:
        return {row: not_reference(scores) for row, scores in self.valid_by_class.items()}

    @cached_property
    def test(self) -> Rows:
        return {row: not_reference(scores) for row, scores in self.test_by_class.items()}


def _members(experiment: Experiment, scores: Scores) -> Scores:
    return {sound: {name: systems[name] for name in experiment.recipe.members} for sound, systems in scores.items()}


def _rows(experiment: Experiment, scores: Scores, by_sound: dict[str, np.ndarray], final: np.ndarray) -> Rows:
    fusion, sounds = experiment.recipe.fusion, experiment.sounds
    rows: Rows = {}
    for name in experiment.recipe.systems:
        of_system = {sound: scores[sound][name] for sound in sounds}
        rows |= {(name, sound): values for sound, values in of_system.items()}
        if len(sounds) > 1:
            rows[name, FUSION] = unfitted(sounds, Mixing(fusion.weights))(of_system)
    rows |= {(ENSEMBLE, sound): values for sound, values in by_sound.items()}
    if len(sounds) > 1:
        for name, weights in fusion.variants.items():
            rows[name, FUSION] = unfitted(sounds, Mixing(weights))(by_sound)
    return rows | {(FINAL, FUSION): final}


def _combined_rows(experiment: Experiment, scores: Scores, combination: Combination) -> Rows:
    by_sound = combination.by_sound(scores)
    return _rows(experiment, scores, by_sound, combination.fusion(by_sound))


def _calibrates_folds(experiment: Experiment) -> bool:
    """Calibrated on the others, a given fold with many positives would be moved down, and one with few moved up."""
    return not experiment.has_given_folds and not experiment.recipe.data.valid_fraction


def _out_of_fold(experiment: Experiment, scores: Scores, cases: CaseTable) -> tuple[dict[str, np.ndarray], np.ndarray]:
    ensemble: Mixing = experiment.recipe.ensemble
    fusion: Mixing = experiment.recipe.fusion
    if not _calibrates_folds(experiment):
        ensemble, fusion = replace(ensemble, calibrate=False), replace(fusion, calibrate=False)
    return combine_out_of_fold(_members(experiment, scores), cases, ensemble, fusion)


def held_out_scores(experiment: Experiment, root: str, splits: Sequence[Split], cases: CaseTable) -> np.ndarray:
    """The final (cases,) scores of members that were trained again, under `root`.

    For a single split nothing is fitted, since every label that could fit it is being reported on.
    """
    if len(splits) == 1:
        cases = replace(cases, folds=np.zeros_like(cases.folds))
    scores = collect(experiment, root, experiment.recipe.members, splits, cases, "valid")
    return not_reference(_out_of_fold(experiment, scores, cases)[1])


def _threshold(by_class: np.ndarray, cases: CaseTable) -> float:
    scores = not_reference(by_class)
    scored = ~np.isnan(scores)
    sides = np.minimum(cases.labels[scored], 1)
    return best_threshold(scores[scored], sides) if has_both_sides(sides) else 0.5


def combine(experiment: Experiment) -> Fused:
    """Validation scores come from combinations that never saw their fold; test scores from one fitted on all folds."""
    recipe, splits = experiment.recipe, fold_splits(experiment.clips)
    cases, test_cases = validated(experiment), tested(experiment)
    scores = collect(experiment, "models", list(recipe.systems), splits, cases, "valid")
    valid = _rows(experiment, scores, *_out_of_fold(experiment, scores, cases))
    combination = fit_combination(_members(experiment, scores), cases, recipe.ensemble, recipe.fusion)

    on_test_scale = valid if _calibrates_folds(experiment) else _combined_rows(experiment, scores, combination)
    thresholds = {row: _threshold(values, cases) for row, values in on_test_scale.items()}

    test: Rows = {}
    if test_cases.names:
        test_scores = collect(experiment, "models", list(recipe.systems), splits, test_cases, "test")
        test = _combined_rows(experiment, test_scores, combination)
    return Fused(combination, valid, test, thresholds, pooling(experiment, len(splits)))


def _write_classes(path: Path, cases: CaseTable, scores: np.ndarray, classes: Sequence[str]) -> Path:
    rows = [("id", "score", "label", *(f"p_{name}" for name in classes))]
    for name, each in zip(cases.names, with_reference(scores), strict=True):
        if not np.isnan(each[0]):
            rows.append((name, f"{1 - each[0]:.6f}", classes[each.argmax()], *(f"{p:.6f}" for p in each)))
    return write_text(path, csv_text(rows))


def _write_rows(experiment: Experiment, folder: Path, rows: Rows, cases: CaseTable) -> list[Path]:
    files = [
        write_case_scores(folder / ("final.txt" if name == FINAL else f"{name}/{sound}.txt"), cases, scores)
        for (name, sound), scores in rows.items()
        if name == ENSEMBLE or sound == FUSION
    ]
    if rows and experiment.class_count > 2:
        files.append(_write_classes(folder / "classes.csv", cases, rows[FINAL, FUSION], experiment.conventions.classes))
    return files


def _write(experiment: Experiment) -> list[Path]:
    fused, folder = combine(experiment), experiment.folder / "scores"
    threshold = fused.thresholds[FINAL, FUSION]
    return [
        *_write_rows(experiment, folder, fused.valid_by_class, validated(experiment)),
        *_write_rows(experiment, folder / "test", fused.test_by_class, tested(experiment)),
        *write_submissions(experiment, valid=fused.valid, test=fused.test, threshold=threshold),
        *write_bundle(experiment, fused.combination, threshold),
    ]


def run(experiment: Experiment) -> None:
    recipe = experiment.recipe
    inputs = experiment.stamp("scores"), experiment.contents("data/manifest")
    mixings = recipe.ensemble, recipe.fusion
    corrections = [GUARDED_WEIGHTS] if any(mixing.fitted for mixing in mixings) else []
    if any(mixing.calibrate for mixing in mixings) and not _calibrates_folds(experiment):
        corrections.append(THRESHOLD_SCALE)
    key = digest(inputs, recipe.ensemble, recipe.fusion)
    experiment.ensure([Unit("fuse", key, partial(_write, experiment), tuple(corrections))])
