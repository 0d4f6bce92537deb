"""Stage 4 for several labels: each has the ensemble, the calibration and the thresholds of a yes-or-no run."""

import logging
from functools import partial
from pathlib import Path

from torch import nn

from audio_frontend.files import write_text
from audio_frontend.weights import Weights
from downstream.classifiers import Classifier
from downstream.multilabel import label_weights
from downstream.targets.labels import MultiLabel
from manifests.tables import csv_text
from respira.bundle.format import PredictionUnit
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.tasks import fusion
from respira.tasks.classes import fusion as binary
from respira.tasks.fusion import FINAL_ROW, FeatureSource, Fitted
from respira.tasks.labels.dataset import by_label, folder_name
from respira.tasks.labels.prediction import LabelsHead

log = logging.getLogger("respira")
ScoresByLabel = dict[str, dict[str, float]]


def combine(dataset: Dataset[MultiLabel], recipe: Recipe, folder: Folder) -> dict[str, binary.FusedClasses]:
    return {name: binary.combine(view, recipe, folder) for name, view in by_label(dataset).items()}


def _label_model(place: int, classifier: Classifier, weights: Weights) -> nn.Module:
    return classifier.build(label_weights(weights, place))


def fit(dataset: Dataset[MultiLabel], recipe: Recipe, folder: Folder, features: FeatureSource) -> Fitted:
    heads, files, all_units = {}, [], dict[PredictionUnit, None]()
    scores: dict[str, ScoresByLabel] = {"scores": {}, "scores/test": {}}
    for name, view in by_label(dataset).items():
        held_out = fusion.read_held_out(view, recipe, folder)
        fused = binary.fuse_classes(held_out, recipe, view.target)
        units = fusion.prediction_units(view, recipe, held_out.valid, features, partial(_label_model, view.place))
        heads[name] = binary.fit_head(fused, recipe.decision, units)
        all_units |= dict.fromkeys(units)
        files += fusion.write_fused(folder, held_out, fused, folder_name(view))
        scores["scores"][name] = held_out.valid.cases.mapping(fused.valid[FINAL_ROW])
        if fused.test:
            scores["scores/test"][name] = held_out.test.cases.mapping(fused.test[FINAL_ROW])
    files += [_write_labels(folder / root / "labels.csv", each) for root, each in scores.items() if each]
    head, units_in_order = LabelsHead(heads), list(all_units)
    log.info(head.note(units_in_order[0].name))
    return Fitted(head, files, units_in_order)


def _write_labels(path: Path, scores: ScoresByLabel) -> Path:
    cases = sorted({case for of_label in scores.values() for case in of_label})
    rows = [(case, *(f"{each[case]:.6f}" if case in each else "" for each in scores.values())) for case in cases]
    return write_text(path, csv_text([("id", *(f"p_{name}" for name in scores)), *rows]))
