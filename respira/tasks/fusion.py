"""A task's part `fusion`, and what the tasks with one score for each case share of it."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import combinations, product
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from audio_frontend.weights import Weights
from downstream.cases import CaseTable
from downstream.classifiers import Classifier
from downstream.clinical import ClinicalModel, clinical_out_of_fold, fit_clinical
from downstream.combine import Combination, Mixing, Scores, combine_out_of_fold, fit_combination, unfitted
from downstream.store import Features
from downstream.system import Split
from downstream.targets import Target
from manifests.clip import Clip, Origin
from manifests.manifest import read_recordings
from manifests.scores import write_scores
from respira.bundle.format import ALONE, CLINICAL_FILES, COMBINED, PredictionUnit
from respira.bundle.frame_scorer import FrameHead
from respira.bundle.scorer import Head
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import collect, fold_splits, pooling, tested, validated
from respira.recipe.settings import ENSEMBLE, FINAL, FUSION, Recipe
from respira.tasks.prediction import open_bundle

log = logging.getLogger("respira")
Rows = dict[tuple[str, str], np.ndarray]
"""Scores by (system, sound), the ensemble and the fusions among them."""
FeatureSource = Callable[[str, str], Features]
"""Gives the stored features of a system and a sound."""
FINAL_ROW = FINAL, FUSION
MOSTLY_SINGLE = 1.2
"""Up to this many recordings for each case and sound, on average, a case stands for a single recording."""


@dataclass(frozen=True)
class Fitted:
    """What a task's stage 4 gives: the bundle's `head`, `units` and further `weights`, and the score `files`."""

    head: Head | FrameHead
    files: Sequence[Path]
    units: Sequence[PredictionUnit] = ()
    weights: Mapping[str, Weights] = field(default_factory=dict)


class FusionPart(Protocol):
    """A task's share of stage 4."""

    def combine(self, dataset: Dataset, recipe: Recipe, folder: Folder) -> Any:
        """The members' scores combined, out of fold and on the test set. Stage 5 measures this."""

    def fit(self, dataset: Dataset, recipe: Recipe, folder: Folder, features: FeatureSource) -> Fitted:
        """Write the combined scores, and fit the head."""


@dataclass(frozen=True)
class MemberScores:
    """Some cases, and their (cases, outputs) scores by sound and system."""

    scores: Scores
    cases: CaseTable

    def of(self, systems: Sequence[str]) -> Scores:
        return {sound: {name: of_sound[name] for name in systems} for sound, of_sound in self.scores.items()}


@dataclass(frozen=True)
class HeldOut:
    """What stage 3 left: scores out of fold and on the test set. `pooling` says how the folds were joined.

    Only drawn folds are calibrated on each other: a given one with many positives would be moved down.
    """

    valid: MemberScores
    test: MemberScores
    pooling: str
    calibrates_folds: bool


@dataclass(frozen=True)
class ClinicalFit:
    """A model on the clinical columns, from all development cases, and its (cases, outputs) scores out of fold."""

    model: ClinicalModel
    valid: np.ndarray


@dataclass(frozen=True)
class Fused:
    """The combined (cases, outputs) scores. `valid` and `test` have the target's overall (cases,) score of each.

    `on_test_scale` are the development cases' scores on the scale that new cases get, to fix thresholds by.
    `clinical` has a model under `ALONE` and one under `COMBINED`, if the recipe names clinical columns.
    """

    combination: Combination
    valid_by_class: Rows
    test_by_class: Rows
    on_test_scale: Rows
    pooling: str
    target: Target
    clinical: dict[str, ClinicalFit]

    @cached_property
    def valid(self) -> Rows:
        return {row: self.target.overall(scores) for row, scores in self.valid_by_class.items()}

    @cached_property
    def test(self) -> Rows:
        return {row: self.target.overall(scores) for row, scores in self.test_by_class.items()}

    @property
    def clinical_weights(self) -> dict[str, Weights]:
        return {CLINICAL_FILES[name]: fit.model.stored() for name, fit in self.clinical.items()}

    def unit_scores(self, unit: PredictionUnit, members: MemberScores) -> np.ndarray:
        """The (cases,) scores that the bundle gives such a unit."""
        by_sound = self.combination.by_sound(members.scores, self.target)
        scores = self.combination.fusion(by_sound, self.target) if unit.fused else by_sound[unit.sounds[0]]
        return self.target.overall(scores)


def read_held_out(dataset: Dataset, recipe: Recipe, folder: Folder) -> HeldOut:
    splits = fold_splits(dataset.clips)
    valid, test = (
        MemberScores(collect(dataset, folder, "models", list(recipe.systems), splits, cases, part), cases)
        for part, cases in {"valid": validated(dataset), "test": tested(dataset)}.items()
    )
    return HeldOut(valid, test, pooling(dataset, len(splits)), _calibrates_folds(dataset))


def _calibrates_folds(dataset: Dataset) -> bool:
    return not dataset.has_given_folds and not dataset.settings.valid_fraction


def fuse(held_out: HeldOut, recipe: Recipe, target: Target) -> Fused:
    """Validation scores come from combinations that never saw their fold; test scores from one fitted on all folds."""
    valid, cases = held_out.valid, held_out.valid.cases
    combination = fit_combination(valid.of(recipe.members), cases, recipe.ensemble, recipe.fusion, target)

    def combined(scores: Scores) -> Rows:
        by_sound = combination.by_sound(scores, target)
        return _rows(recipe, target, scores, by_sound, combination.fusion(by_sound, target))

    rows = _rows(recipe, target, valid.scores, *_out_of_fold(recipe, target, valid, held_out.calibrates_folds))
    on_test_scale = rows if held_out.calibrates_folds else combined(valid.scores)
    test = combined(held_out.test.scores) if held_out.test.cases.names else {}
    names, audio = recipe.clinical.names, on_test_scale[FINAL_ROW]
    scored, clinical = ~np.isnan(audio[:, 0]), {}
    if names:
        for name in (ALONE, COMBINED):
            clinical[name] = ClinicalFit(
                fit_clinical(names, cases.select(scored), audio[scored], target, with_audio=name == COMBINED),
                clinical_out_of_fold(names, cases, rows[FINAL_ROW], target, with_audio=name == COMBINED),
            )
    return Fused(combination, rows, test, on_test_scale, held_out.pooling, target, clinical)


def _out_of_fold(
    recipe: Recipe, target: Target, valid: MemberScores, calibrates: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    ensemble, fusion = (replace(x, calibrate=x.calibrate and calibrates) for x in (recipe.ensemble, recipe.fusion))
    return combine_out_of_fold(valid.of(recipe.members), valid.cases, ensemble, fusion, target)


def _rows(recipe: Recipe, target: Target, scores: Scores, by_sound: dict[str, np.ndarray], final: np.ndarray) -> Rows:
    fusion, sounds = recipe.fusion, list(scores)
    rows: Rows = {}
    for name in recipe.systems:
        of_system = {sound: scores[sound][name] for sound in sounds}
        rows |= {(name, sound): values for sound, values in of_system.items()}
        if len(sounds) > 1:
            rows[name, FUSION] = unfitted(sounds, Mixing(fusion.weights))(of_system, target)
    rows |= {(ENSEMBLE, sound): values for sound, values in by_sound.items()}
    if len(sounds) > 1:
        for name, weights in fusion.variants_for(sounds).items():
            rows[name, FUSION] = unfitted(sounds, Mixing(weights))(by_sound, target)
    return rows | {FINAL_ROW: final}


def held_out_scores(
    dataset: Dataset, recipe: Recipe, folder: Folder, root: str, splits: Sequence[Split], cases: CaseTable
) -> np.ndarray:
    """The final (cases,) scores of members that were trained again, under `root`.

    For a single split nothing is fitted, since every label that could fit it is being reported on.
    """
    if len(splits) == 1:
        cases = replace(cases, folds=np.zeros_like(cases.folds))
    valid = MemberScores(collect(dataset, folder, root, recipe.members, splits, cases, "valid"), cases)
    return dataset.target.overall(_out_of_fold(recipe, dataset.target, valid, _calibrates_folds(dataset))[1])


def prediction_units(
    dataset: Dataset,
    recipe: Recipe,
    valid: MemberScores,
    features: FeatureSource,
    fold_model: Callable[[Classifier, Weights], nn.Module] = lambda classifier, weights: classifier.build(weights),
) -> dict[PredictionUnit, MemberScores]:
    """`cut_into_units` for a run. Stage 3 stores only a case's mean, so single clips are scored here, if needed."""

    @cache
    @torch.no_grad()
    def held_out(system: str, sound: str) -> dict[str, np.ndarray]:
        stored, scores = features(system, sound), {}
        for split in fold_splits(dataset.clips):
            weights = Weights.load(dataset.folder / f"models/{system}/{sound}/{split.name}.safetensors")
            model = fold_model(recipe.systems[system].classifier, weights).eval()
            for clip in split.of_sound(sound).valid:
                frames = torch.from_numpy(stored.read(stored.rows_of[clip.id][0]))
                scores[clip.id] = model(frames[None]).reshape(-1).double().numpy()
        return scores

    members = MemberScores(valid.of(recipe.members), valid.cases)
    return cut_into_units(dataset.clips, members, lambda system, clip: held_out(system, clip.sound)[clip.id])


def cut_into_units(
    clips: Sequence[Clip], valid: MemberScores, clip_score: Callable[[str, Clip], np.ndarray]
) -> dict[PredictionUnit, MemberScores]:
    """The development data as each unit that `predict` may meet, with held-out scores. The usual case is first.

    The units are a case with some of the sounds, one with 1, 2, 4 and so on recordings of each where most cases have
    more, and a single file. `clip_score` gives a system's (outputs,) scores for one clip.
    """
    sounds, cases = list(valid.scores), valid.cases
    recordings: dict[tuple[str, str], dict[Origin, list[Clip]]] = defaultdict(lambda: defaultdict(list))
    for clip in clips:
        recordings[clip.case.id, clip.sound][clip.origin].append(clip)
    counts = {sound: np.array([len(recordings[name, sound]) for name in cases.names]) for sound in sounds}

    def whole_cases(some: Sequence[str], rows: np.ndarray) -> MemberScores:
        scores = {
            sound: {name: x[rows] * (1 if sound in some else np.nan) for name, x in systems.items()}
            for sound, systems in valid.scores.items()
        }
        return MemberScores(scores, CaseTable.from_arrays(cases.labels[rows], groups=cases.groups[rows]))

    def in_groups(some: Sequence[str], rows: np.ndarray, size: int) -> MemberScores:
        fewest = np.min([counts[sound] for sound in some], axis=0)
        groups = [(row, start) for row in rows for start in range(0, max(fewest[row] - size, 0) + 1, size)]
        grouped = whole_cases(some, np.array([row for row, _ in groups]))
        for sound, (place, (row, start)) in product(some, enumerate(groups)):
            files = list(recordings[cases.names[row], sound].values())[start : start + size]
            for system, scores in grouped.scores[sound].items():
                scores[place] = np.mean([clip_score(system, clip) for file in files for clip in file], axis=0)
        return grouped

    units: dict[PredictionUnit, MemberScores] = {}
    for some in _subsets(sounds):
        rows = np.flatnonzero(np.all([counts[sound] > 0 for sound in some], axis=0))
        total, usual = np.sum([counts[sound][rows] for sound in some], axis=0), len(some)
        if total.sum() > MOSTLY_SINGLE * len(some) * len(rows):
            usual = max(usual + 1, int(np.quantile(total, 0.25)))
        if len(rows) or not units:
            units[PredictionUnit(some, usual)] = whole_cases(some, rows)
        for size in (2**power for power in range(usual.bit_length()) if 2**power * len(some) < usual):
            units[PredictionUnit(some, size * len(some))] = in_groups(some, rows, size)
        if len(rows) and len(some) == 1 < len(sounds):
            units[PredictionUnit(some, 1, fused=False)] = units[PredictionUnit(some, 1)]
    return units


def _subsets(sounds: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """All of them, all but one, two and one. Nine sounds would have 511 subsets."""
    for size in sorted({len(sounds), len(sounds) - 1, 2, 1} - {0}, reverse=True):
        yield from combinations(sounds, size)


def head_and_test_units(dataset: Dataset) -> tuple[Any, list[str]]:
    """The head of a finished stage 4, and the unit of each test case. A test set is judged as `validate` judges."""
    bundle, head = open_bundle(dataset.folder.path)
    sounds: dict[str, dict[Origin, str]] = defaultdict(dict)
    for clip in dataset.clips:
        sounds[clip.case.id] |= {clip.origin: clip.sound} if clip.sound in bundle.sounds else {}
    return head, [bundle.unit_of(list(sounds[name].values()), is_case=True) for name in tested(dataset).names]


def write_fused(folder: Folder, held_out: HeldOut, fused: Fused, subfolder: str = "") -> list[Path]:
    """The score files of the ensembles and the fusions, out of fold and on the test set."""
    files = []
    for root, rows, part in (("scores", fused.valid, held_out.valid), ("scores/test", fused.test, held_out.test)):
        for (name, sound), scores in rows.items():
            if name == ENSEMBLE or sound == FUSION:
                path = folder / root / subfolder / ("final.txt" if name == FINAL else f"{name}/{sound}.txt")
                files.append(write_scores(path, part.cases.mapping(scores)))
    return files


def submitted(held_out: HeldOut, fused: Fused, row: tuple[str, str], case_of: Mapping[str, str]) -> dict[str, float]:
    """A challenge wants every id, so one whose case has no usable audio gets the median development score."""
    known = held_out.test.cases.mapping(fused.test[row]) if fused.test else {}
    if lacking := sum(case not in known for case in case_of.values()):
        log.warning(f"{lacking} test ids have no usable {row[1]} audio, and get the median development score.")
    median = float(np.nanmedian(fused.valid[row]))
    return {name: known.get(case, median) for name, case in case_of.items()}


def write_submissions(folder: Folder, held_out: HeldOut, fused: Fused) -> list[Path]:
    """The test scores in the form that DiCOVA asks for."""
    wanted = read_recordings(folder / "data/test.jsonl")
    ids = {
        (ENSEMBLE, sound): {r.submit_as or r.case_id: r.case_id for r in wanted if r.sound == sound}
        for sound in held_out.valid.scores
    }
    ids[FINAL_ROW] = {recording.case_id: recording.case_id for recording in wanted}
    return [
        write_scores(folder / f"submission/{row[1]}.txt", submitted(held_out, fused, row, case_of))
        for row, case_of in (ids.items() if wanted else ())
    ]
