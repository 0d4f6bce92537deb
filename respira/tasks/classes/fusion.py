"""Stage 4 for classes: the fused scores, and a threshold for each unit of prediction."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from audio_frontend.files import write_text
from downstream.cases import CaseTable
from downstream.decision import Decision, RateReached, rate_reached
from downstream.targets import Target
from downstream.targets.probabilities import has_both_sides, with_reference
from manifests.manifest import read_recordings
from manifests.tables import csv_text
from respira.bundle.format import PredictionUnit
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.tasks import fusion
from respira.tasks.classes.prediction import NEGATIVE, POSITIVE, ClassesHead, Threshold
from respira.tasks.fusion import FINAL_ROW, FeatureSource, Fitted, Fused, HeldOut, MemberScores

log = logging.getLogger("respira")


@dataclass(frozen=True)
class FusedClasses(Fused):
    """Fused scores with the thresholds for a test set, by row and by clinical model, all fixed on development data."""

    thresholds: dict[tuple[str, str], float]
    clinical_thresholds: dict[str, float]
    rate_reached: RateReached | None


def fuse_classes(held_out: HeldOut, recipe: Recipe, target: Target) -> FusedClasses:
    fused, decision, cases = fusion.fuse(held_out, recipe, target), recipe.decision, held_out.valid.cases
    return FusedClasses(
        **vars(fused),
        thresholds={row: decision.choose(target.overall(x), cases) for row, x in fused.on_test_scale.items()},
        clinical_thresholds={
            name: decision.choose(target.overall(x.valid), cases) for name, x in fused.clinical.items()
        },
        rate_reached=rate_reached(decision, target.overall(fused.on_test_scale[FINAL_ROW]), cases),
    )


def fit_head(fused: FusedClasses, decision: Decision, units: Mapping[PredictionUnit, MemberScores]) -> ClassesHead:
    """A unit without both classes gets no threshold."""
    (usual, _), *others = units.items()
    thresholds = {usual.name: _threshold(fused.thresholds[FINAL_ROW], fused.rate_reached)}
    for unit, members in others:
        scores, cases = fused.unit_scores(unit, members), members.cases
        if has_both_sides(cases.labels[~np.isnan(scores)]):
            thresholds[unit.name] = _threshold(decision.choose(scores, cases), rate_reached(decision, scores, cases))
    classes = fused.target.classes
    return ClassesHead(fused.combination, classes, thresholds, decision.aim, decision.is_set, fused.clinical_thresholds)


def _threshold(value: float, reached: RateReached | None) -> Threshold:
    return Threshold(value, reached.note if reached else "")


def combine(dataset: Dataset, recipe: Recipe, folder: Folder) -> FusedClasses:
    return fuse_classes(fusion.read_held_out(dataset, recipe, folder), recipe, dataset.target)


def fit(dataset: Dataset, recipe: Recipe, folder: Folder, features: FeatureSource) -> Fitted:
    held_out = fusion.read_held_out(dataset, recipe, folder)
    fused = fuse_classes(held_out, recipe, dataset.target)
    units = fusion.prediction_units(dataset, recipe, held_out.valid, features)
    head = fit_head(fused, recipe.decision, units)
    if note := head.note(next(iter(units)).name):
        log.info(note)
    files = [*fusion.write_fused(folder, held_out, fused), *fusion.write_submissions(folder, held_out, fused)]
    parts = {"scores": (fused.valid_by_class, held_out.valid), "scores/test": (fused.test_by_class, held_out.test)}
    for root, (rows, part) in parts.items():
        if rows and head.classes:
            files.append(_write_classes(folder / root / "classes.csv", part.cases, rows[FINAL_ROW], head.classes))
    tested = read_recordings(folder / "data/test.jsonl")
    if ids := {str(each.submit_as): each.case_id for each in tested if each.corpus == "compare"}:
        scores = fusion.submitted(held_out, fused, FINAL_ROW, ids)
        calls = [(name, POSITIVE if score >= head.threshold else NEGATIVE) for name, score in scores.items()]
        files.append(write_text(folder / "submission/compare.csv", csv_text([("filename", "prediction"), *calls])))
    return Fitted(head, files, list(units), fused.clinical_weights)


def _write_classes(path: Path, cases: CaseTable, scores: np.ndarray, classes: tuple[str, ...]) -> Path:
    rows = [("id", "score", "label", *(f"p_{name}" for name in classes))]
    for name, each in zip(cases.names, with_reference(scores), strict=True):
        if not np.isnan(each[0]):
            rows.append((name, f"{1 - each[0]:.6f}", classes[each.argmax()], *(f"{p:.6f}" for p in each)))
    return write_text(path, csv_text(rows))
