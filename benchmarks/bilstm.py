"""Sampled windows against the DiCOVA baseline's every-window schedule: same network, features and fold.

`bilstm` compares the two schedules, and so is mostly `fewer_windows`. `for_each_window` is the like-for-like part.
The baseline runs in float32, as the organisers' code does. Its epochs are all alike, so one of the 25 is timed.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import loky
import torch

import respira
from audio_frontend.kernels.compute import Compute
from benchmarks.recordings import corpus
from downstream.batches import updates_per_epoch
from downstream.classifiers import Classifier
from downstream.examples import Examples
from downstream.ranking import auc
from downstream.schedule import Fitting, Schedule
from downstream.store import Features
from manifests.manifest import read_manifest
from respira.experiment.scores import fold_splits
from respira.recipe.settings import read_recipe


@torch.no_grad()
def _fit(classifier: Classifier, train: Examples, valid: Examples, fitting: Fitting) -> dict[str, float]:
    schedule, began = fitting.schedule, time.perf_counter()
    with torch.enable_grad():
        weights = classifier.fit(train, fitting)
    seconds = time.perf_counter() - began
    scorer = classifier.build(weights).eval()
    scores = torch.cat([scorer(torch.from_numpy(valid.frames(i))[None]) for i in range(len(valid))]).numpy()
    return {
        "seconds": seconds,
        "epochs_timed": schedule.epochs,
        "windows": schedule.epochs * updates_per_epoch(train, schedule) * schedule.batch,
        "auc": auc(scores, valid.labels),
        "within_source_auc": auc(scores, valid.labels, valid.sources),
    }


def run() -> dict[str, Any]:
    torch.set_num_threads(loky.cpu_count())
    system = read_recipe("dicova-baseline").systems["baseline"]
    # Without a held-out part, the baseline learns from the same clips and spends no time on validation.
    one_pass = Fitting(replace(system.train, valid_fraction=0, epochs=1), compute=Compute("cpu", "float32"))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        respira.run(config="dicova-baseline", data=corpus("covid19-cough"), exp=folder, stop_stage=2)
        features = Features(sorted(folder.glob("features/log_mel/cough/*.npy")))
        split = fold_splits(read_manifest(folder / "data/manifest.jsonl"))[0]
        train, valid = (Examples.of(features, clips, "source") for clips in (split.train, split.valid))
        ours = _fit(system.classifier, train, valid, Fitting(Schedule(), compute=Compute("cpu")))
        baseline = _fit(system.classifier, train, valid, one_pass)
    ratio = system.train.epochs * baseline["seconds"] / ours["seconds"]
    fewer = system.train.epochs * baseline["windows"] / ours["windows"]
    details = {"respira": ours, "baseline": baseline, "fewer_windows": fewer, "for_each_window": ratio / fewer}
    return {"bilstm": ratio, "bilstm_details": details}
