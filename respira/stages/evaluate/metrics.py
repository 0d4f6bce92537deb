"""The figures of each system, out of fold and on the test set."""

from collections import defaultdict
from typing import Any

import numpy as np

from downstream.cases import UNLABELLED, CaseTable
from downstream.evaluation.intervals import Resampling, auc_with_interval, paired_difference
from downstream.evaluation.metrics import TOO_FEW, Figure, decide_out_of_fold, decision_metrics, summarise
from downstream.ranking import Ranking
from respira.experiment.dataset import Dataset
from respira.recipe.settings import FINAL, FUSION, Recipe
from respira.stages.fuse import Fused, Rows


def _macro_averages(decisions: np.ndarray, labels: np.ndarray) -> dict[str, Figure]:
    """The mean over the two classes, each taken as the positive one in turn."""
    names = {"macro_precision": "precision", "macro_recall": "sensitivity", "macro_f1": "f1"}
    if len(set(labels)) < 2:
        return dict.fromkeys(names, TOO_FEW)
    positive, negative = decision_metrics(decisions, labels), decision_metrics(~decisions, 1 - labels)
    return {name: (positive[key] + negative[key]) / 2 for name, key in names.items()}


def _metrics(scores: np.ndarray, people: CaseTable, threshold: float | None, has_source: bool) -> dict[str, Any]:
    """Without a `threshold`, each fold takes one from the others."""
    rows = ~np.isnan(scores) & (people.labels != UNLABELLED)
    scores, labels, folds = scores[rows], people.labels[rows], people.folds[rows]
    decisions = decide_out_of_fold(scores, labels, folds) if threshold is None else scores >= threshold
    found: dict[str, Any] = summarise(scores, labels, decisions) | _macro_averages(decisions, labels)
    cases = Resampling.of(labels, people.groups[rows], folds)
    found["auc_interval"] = auc_with_interval(scores, cases)[1]
    if has_source:
        found["within_source_auc"], found["within_source_interval"] = auc_with_interval(
            scores, cases, people.sources[rows]
        )
    if threshold is None:
        found["folds"] = {
            str(k): summarise(scores[folds == k], labels[folds == k], decisions[folds == k]) for k in np.unique(folds)
        }
        aucs = [fold["auc"] for fold in found["folds"].values() if fold["auc"] != TOO_FEW]
        found["mean_fold_auc"] = float(np.mean(aucs)) if aucs else TOO_FEW
    return found


def _by_system(metrics: dict[tuple[str, str], dict[str, Any]]) -> dict[str, Any]:
    systems: dict[str, dict[str, Any]] = defaultdict(dict)
    for (name, sound), found in metrics.items():
        systems[name][sound] = found
    return {"final": systems.pop(FINAL)[FUSION], "systems": systems}


def test_metrics(fused: Fused, cases: CaseTable) -> dict[str, Any]:
    has_source = len(set(cases.sources)) > 1
    return _by_system({row: _metrics(x, cases, fused.thresholds[row], has_source) for row, x in fused.test.items()})


def overall(dataset: Dataset, recipe: Recipe, rows: Rows) -> dict[str, np.ndarray]:
    """Each system's scores over all sounds, and the final ones."""
    sound = FUSION if len(dataset.sounds) > 1 else dataset.sounds[0]
    return {name: rows[name, sound] for name in recipe.systems} | {FINAL: rows[FINAL, FUSION]}


def comparisons(
    dataset: Dataset, recipe: Recipe, rows: Rows, people: CaseTable, cases: Resampling
) -> list[dict[str, Any]]:
    strata = people.sources if dataset.source else None
    rankings = {name: Ranking(scores, people.labels, strata) for name, scores in overall(dataset, recipe, rows).items()}
    pairs = [*recipe.compare.items(), *((FINAL, name) for name in recipe.systems if len(recipe.systems) > 1)]
    return [
        {
            "first": a,
            "second": b,
            "within_source": strata is not None,
            **paired_difference(rankings[a], rankings[b], cases),
        }
        for a, b in pairs
    ]


def valid_metrics(dataset: Dataset, fused: Fused, people: CaseTable) -> dict[str, Any]:
    has_source = bool(dataset.source)
    return _by_system({row: _metrics(scores, people, None, has_source) for row, scores in fused.valid.items()})
