"""Simulated studies: the rate that a fixed threshold gives on new people, and the clinical model on random labels.

Each study goes the way of a run: ridge regression in five folds, aligned and calibrated out of fold, and then the mean
of the fold models on new people. Features are normal, and the classes differ in their mean.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from audio_frontend.weights import Weights
from downstream.cases import CaseTable
from downstream.classifiers.linear import Linear
from downstream.clinical import clinical_out_of_fold
from downstream.combine import Mixing, combine_out_of_fold, fit_combination, mean_over_folds
from downstream.decision import Decision, rate_reached
from downstream.examples import Examples
from downstream.ranking import align_folds, auc
from downstream.schedule import Fitting, Schedule
from downstream.targets import Classes, Target

FOLDS = 5
NEW_PEOPLE = 100
CLASSIFIER, TARGET, CALIBRATED = Linear(penalties=(0.7,)), Classes(), Mixing(calibrate=True)


@dataclass(frozen=True)
class _InMemory:
    """Stands in for the store of features."""

    values: np.ndarray

    def read(self, row: int) -> np.ndarray:
        return self.values[row : row + 1]


@dataclass(frozen=True)
class Design:
    """`distance` is that between the classes' means, in standard deviations."""

    positives: int
    negatives: int
    features: int
    distance: float

    def draw(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shift = self.distance / np.sqrt(self.features) * labels[:, None]
        return (rng.standard_normal((len(labels), self.features)) + shift).astype(np.float32)

    def cases(self, columns: dict[str, list[str]] | None = None) -> CaseTable:
        labels = np.repeat([0, 1], [self.negatives, self.positives])
        people = np.arange(len(labels))
        seconds = np.full(len(labels), np.nan)
        names = list(map(str, people))
        return CaseTable(names, labels, people % FOLDS, people, np.full(len(labels), ""), seconds, columns or {})


@torch.no_grad()
def scores_of(model: Weights, values: np.ndarray) -> torch.Tensor:
    scorer = CLASSIFIER.build(model)
    return torch.stack([scorer(row[None, None]) for row in torch.from_numpy(values)]).double()


def cross_validated(values: np.ndarray, cases: CaseTable, target: Target = TARGET) -> tuple[list[Weights], np.ndarray]:
    """The fold models, and their aligned (cases, 1) scores out of fold."""
    rows = np.arange(len(values))
    store: Any = _InMemory(values)
    examples = Examples(store, rows, cases.labels, cases.groups, cases.sources, rows >= 0, pooled=True)
    models, scores = [], np.zeros(len(values))
    for fold in range(FOLDS):
        held_out = cases.folds == fold
        training = replace(examples.select(~held_out), target=target.fitted_to(cases.labels[~held_out]))
        models.append(CLASSIFIER.fit(training, Fitting(Schedule())))
        scores[held_out] = scores_of(models[-1], values[held_out]).numpy()[:, 0]
    return models, (align_folds(scores, cases.folds) if target.aligns_folds else scores)[:, None]


def _final(scores: np.ndarray, cases: CaseTable) -> np.ndarray:
    return combine_out_of_fold({"sound": {"system": scores}}, cases, CALIBRATED, Mixing(), TARGET)[1]


def sensitivity_reached(design: Design, studies: int, asked: float = 0.9) -> dict[str, float]:
    decision, cases = Decision(sensitivity=asked), design.cases()
    aucs, reached = [], []
    for seed in range(studies):
        rng = np.random.default_rng(seed)
        models, scores = cross_validated(design.draw(cases.labels, rng), cases)
        final = _final(scores, cases)[:, 0]
        combination = fit_combination({"sound": {"system": scores}}, cases, CALIBRATED, Mixing(), TARGET)
        new = design.draw(np.ones(NEW_PEOPLE), rng)
        mean = mean_over_folds([scores_of(model, new) for model in models]).numpy()
        of_new = combination.ensembles["sound"]({"system": mean}, TARGET)[:, 0]
        aucs.append(auc(final, cases.labels))
        reached.append(np.mean(of_new >= decision.choose(final, cases)))
    stated = rate_reached(decision, final, cases)
    assert stated is not None
    return {
        "auc": float(np.mean(aucs)),
        "sensitivity": float(np.mean(reached)),
        "standard error": float(np.std(reached) / np.sqrt(studies)),
        "stated low": stated.interval[0],
        "studies under it": float(np.mean(np.array(reached) < stated.interval[0])),
    }


def random_labels(design: Design, studies: int) -> dict[str, float]:
    """The mean AUC out of fold, where neither the audio nor the columns know the label."""
    aucs: dict[str, list[float]] = {"audio": [], "alone": [], "combined": []}
    for seed in range(studies):
        rng, count = np.random.default_rng(seed), design.positives + design.negatives
        ages = np.where(rng.random(count) < 0.1, "", rng.integers(18, 90, count).astype(str))
        cases = design.cases({"age": ages.tolist(), "fever": rng.choice(["yes", "no", ""], count).tolist()})
        audio = _final(cross_validated(design.draw(0 * cases.labels, rng), cases)[1], cases)
        aucs["audio"].append(auc(audio[:, 0], cases.labels))
        for name, with_audio in {"alone": False, "combined": True}.items():
            scores = clinical_out_of_fold(["age", "fever"], cases, audio, TARGET, with_audio=with_audio)
            aucs[name].append(auc(scores[:, 0], cases.labels))
    means = {name: float(np.mean(values)) for name, values in aucs.items()}
    return means | {"standard error": float(np.std(aucs["combined"]) / np.sqrt(studies))}


def run(studies: int = 100) -> dict[str, Any]:
    designs = {
        "30 of 100 positive, 20 features": Design(30, 70, 20, 1.8),
        "100 of 300 positive, 20 features": Design(100, 200, 20, 1.5),
        "100 of 300 positive, 1,000 features": Design(100, 200, 1000, 2.5),
    }
    return {
        "sensitivity of 0.9": {name: sensitivity_reached(design, studies) for name, design in designs.items()},
        "random labels": random_labels(Design(50, 100, 200, 0), studies),
    }
