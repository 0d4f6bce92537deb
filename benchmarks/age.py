"""A child's age from SPRSound's whole records: `lung`, the median and the openSMILE peer, on the same folds."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.files import find_audio, write_text
from benchmarks import lung, opensmile_peer
from benchmarks.experiments import open_experiment
from benchmarks.recordings import WORK, corpus
from downstream.combine import combine_out_of_fold
from downstream.evaluation.estimates import RegressionEvaluation, evaluate_estimates, medians_out_of_fold
from downstream.evaluation.phrases import shown, shown_difference
from manifests.clip import Clip
from manifests.tables import csv_text
from respira.experiment.checkpoints import ENCODER
from respira.experiment.scores import fold_splits, validated
from respira.recipe.settings import FINAL, FUSION
from respira.stages.runner import run_recipe
from respira.tasks.number.fusion import combine

TARGET = ("data.target=number", "data.label=age", "data.case=visit")
RECORDS = {"1 to 4 records": (1, 4), "5 to 8 records": (5, 8), "9 or more": (9, np.inf)}
SYSTEMS = (
    "systems.untouched_linear=null",
    "systems.whisper_linear=null",  # Whisper small would take longer than all the rest
    "ensemble.members=[continued_linear,whisper_base_linear]",
)


def age_table() -> Path:
    """A few children came again when they were older, so a case is a child at one age, with all its records."""
    rows = [("path", "subject", "visit", "sound", "age", "sex")]
    ages: dict[str, list[str]] = defaultdict(list)
    for file in find_audio(corpus("sprsound")):
        child, age, sex, _, _ = file.stem.split("_")
        child = child or file.stem
        if age not in ages[child]:
            ages[child].append(age)
        rows.append((str(file), child, str(ages[child].index(age) + 1), "lung", age, sex))
    return write_text(WORK / "ages.csv", csv_text(rows))


def _by_records(found: RegressionEvaluation, clips: Sequence[Clip]) -> dict[str, str]:
    """A case's estimate is the mean over its records, so it gains from each."""
    counts = Counter(clip.case.id for clip in clips)
    records = np.array([counts[name] for name in found.cases.names])
    errors = np.abs(found.scores - found.cases.labels)
    groups = {name: (least <= records) & (records <= most) for name, (least, most) in RECORDS.items()}
    return {name: f"{errors[rows].mean():.2f} in {rows.sum()} cases" for name, rows in groups.items()}


def run() -> dict[str, Any]:
    encoder = lung.first_run().folder / "pretrain/all" / ENCODER  # it heard these records, and no label
    settings = [*TARGET, *SYSTEMS, f"features.continued.source={encoder}"]
    run_recipe("lung", [age_table()], WORK / "age", 0, 4, settings)
    dataset, recipe, _ = experiment = open_experiment(WORK / "age", "lung", settings)
    cases, fused = validated(dataset), combine(*experiment)

    peer = opensmile_peer.ridge_estimates(fold_splits(dataset.clips), cases, opensmile_peer.features(dataset.clips))
    _, peer = combine_out_of_fold({"lung": {"peer": peer}}, cases, recipe.ensemble, recipe.fusion, dataset.target)
    medians = medians_out_of_fold(cases, cases)
    ours = evaluate_estimates(fused.valid[FINAL, FUSION], cases, medians)
    theirs = evaluate_estimates(peer[:, 0], cases, medians)
    return {
        "age": {
            "cases": len(cases.names),
            "children": len(set(cases.groups)),
            "error_in_years": {
                "respira": shown(ours.final.mae),
                "peer": shown(theirs.final.mae),
                "median": shown(ours.final.baseline_mae),
                "lead_over_the_peer": shown_difference(ours.against(theirs).difference),
            },
            "error_by_records": _by_records(ours, dataset.clips),
            "error_of_each_system": {
                name: float(np.abs(fused.valid[name, "lung"] - cases.labels).mean()) for name in recipe.systems
            },
            "r2": {"respira": shown(ours.final.r2), "peer": shown(theirs.final.r2)},
        }
    }
