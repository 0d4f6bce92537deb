"""The four claims of Chen et al. 2022, each as a paired difference in out-of-fold AUC under `chen2022-laptop`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.experiments import open_experiment
from benchmarks.paired import MeanRanking
from benchmarks.recordings import WORK, corpus
from downstream.cases import CaseTable
from downstream.evaluation.intervals import Estimate, Resampling, estimate_difference
from manifests.scores import read_scores
from respira.experiment.scores import validated
from respira.recipe.settings import ENSEMBLE, read_recipe
from respira.stages.runner import run_recipe

RECIPE = "chen2022-laptop"
LONGER = "bilstm_longer"
FUSE_STAGE = 4


@dataclass(frozen=True)
class Corpus:
    """With `source`, only that source's cases are judged, since the others do not compare like with like."""

    path: str
    sounds: int
    settings: tuple[str, ...] = ()
    source: str | None = None


CORPORA = {
    "sprsound": Corpus("sprsound", 1),
    "covid19-cough": Corpus("covid19-cough", 1, source="telegram"),
    "coswara": Corpus("coswara", 3, ("data.label=gender", "data.positive=female")),
    "als-vowels": Corpus("als-vowels/recordings.csv", 2),
}


def _settings(sounds: int) -> list[str]:
    """The systems that the claims need, and a plain BiLSTM that takes as many updates as both rounds of averaging."""
    recipe = read_recipe(RECIPE)
    plain, averaged = recipe.systems["bilstm"], recipe.systems["supervised"]
    first_round = averaged.averaged_seeds if sounds == 1 else 1  # models for each sound
    longer = {
        "features": plain.features,
        "classifier": vars(plain.classifier),
        "train": vars(plain.train) | {"epochs": (first_round + 1) * averaged.train.epochs},
    }
    return ["systems.baseline=null", "systems.cnn=null", f"systems.{LONGER}={json.dumps(longer)}"]


def _verdict(gains: list[Estimate]) -> str:
    if all(gain.low > 0 for gain in gains):
        return "holds"
    return "fails" if any(gain.high < 0 for gain in gains) else "not shown"


def judge(scores: dict[str, list[np.ndarray]], cases: CaseTable, first: str, others: list[str]) -> dict[str, Any]:
    """`first` must beat each of `others`. A system has an array for each sound, and its AUC is the mean of theirs."""
    resampling = Resampling.from_table(cases)
    rankings = {name: MeanRanking(scores[name], cases.labels, None) for name in (first, *others)}
    gains = {}
    for other in others:
        if (difference := estimate_difference(rankings[first], rankings[other], resampling)) is None:
            return {"verdict": "too few"}
        gains[f"over {other}"] = difference.estimate
    shown = {name: f"{gain.value:+.3f} ({gain.low:+.3f} to {gain.high:+.3f})" for name, gain in gains.items()}
    return {"verdict": _verdict(list(gains.values())), **shown}


def _read(folder: Path, sounds: list[str], cases: CaseTable) -> dict[str, list[np.ndarray]]:
    def read(name: str) -> np.ndarray:
        return cases.array(read_scores(folder / name))

    systems = ("bilstm", LONGER, "supervised", "self_supervised", ENSEMBLE)
    scores = {system: [read(f"{system}/{sound}.txt") for sound in sounds] for system in systems}
    if len(sounds) > 1:
        scores |= {sound: [values] for sound, values in zip(sounds, scores[ENSEMBLE], strict=True)}
        scores["fusion"] = [read("final.txt")]
    return scores


def claims_on(name: str) -> dict[str, Any]:
    """Only the cases that have every sound are judged."""
    about, folder = CORPORA[name], WORK / "claims" / name
    top, _, inner = about.path.partition("/")
    settings = [*about.settings, *_settings(about.sounds)]
    run_recipe(RECIPE, [corpus(top) / inner], folder, 0, FUSE_STAGE, settings)

    dataset = open_experiment(folder, RECIPE, settings).dataset
    cases = validated(dataset)
    scores = _read(folder / "scores", dataset.sounds, cases)
    kept = np.isfinite(np.sum(scores[ENSEMBLE], axis=0))
    if about.source:
        kept &= cases.sources == about.source
    cases = cases.select(kept)
    scores = {system: [values[kept] for values in arrays] for system, arrays in scores.items()}

    found = {
        "cases": len(cases.names),
        "people": len(set(cases.groups)),
        "auc": {system: MeanRanking(arrays, cases.labels, None).auc() for system, arrays in scores.items()},
        "averaging": judge(scores, cases, "supervised", ["bilstm", LONGER]),
        "wav2vec2": judge(scores, cases, "self_supervised", ["bilstm"]),
        "ensemble": judge(scores, cases, ENSEMBLE, ["supervised", "self_supervised"]),
    }
    if len(dataset.sounds) > 1:
        found["fusion"] = judge(scores, cases, "fusion", dataset.sounds)
    return found


def run() -> dict[str, Any]:
    return {"claims": {name: claims_on(name) for name in CORPORA}}
