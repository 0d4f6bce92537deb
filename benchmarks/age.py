"""A child's age from SPRSound's whole records: `lung`, the median and the openSMILE peer, on the same folds."""

from pathlib import Path
from typing import Any

from audio_frontend.files import find_audio, write_text
from benchmarks import lung, opensmile_peer
from benchmarks.experiments import open_experiment
from benchmarks.recordings import WORK, corpus
from downstream.combine import combine_out_of_fold
from downstream.evaluation.audit.sentences import shown
from downstream.evaluation.estimates import evaluate_estimates, medians_out_of_fold
from manifests.tables import csv_text
from respira.experiment.checkpoints import ENCODER
from respira.recipe.settings import FINAL, FUSION
from respira.stages.fuse import combine
from respira.stages.runner import run_recipe
from respira.stages.train import fold_splits, validated

SETTINGS = ("data.target=number", "data.label=age", "data.case=visit", "systems.untouched_linear=null")


def age_table() -> Path:
    """A few children came again when they were older, so a case is a child at one age, with all its records."""
    rows = [("path", "subject", "visit", "sound", "age", "sex")]
    for file in find_audio(corpus("sprsound")):
        child, age, sex, _, _ = file.stem.split("_")
        rows.append((str(file), child or file.stem, age, "lung", age, sex))
    return write_text(WORK / "ages.csv", csv_text(rows))


def run() -> dict[str, Any]:
    encoder = lung.first_run().folder / "pretrain/all" / ENCODER  # it heard these records, and no label
    settings = [*SETTINGS, f"features.continued.source={encoder}"]
    run_recipe("lung", [age_table()], WORK / "age", 0, 4, settings)
    dataset, recipe, _ = experiment = open_experiment(WORK / "age", "lung", settings)
    cases, fused = validated(dataset), combine(*experiment)

    peer = opensmile_peer.ridge_estimates(fold_splits(dataset.clips), cases, opensmile_peer.features(dataset.clips))
    _, peer = combine_out_of_fold({"lung": {"peer": peer}}, cases, recipe.ensemble, recipe.fusion, dataset.target)
    medians = medians_out_of_fold(cases, cases)
    ours = evaluate_estimates(fused.valid[FINAL, FUSION], cases, medians)
    theirs = evaluate_estimates(peer[:, 0], cases, medians)
    lead = ours.gain_over(theirs)
    return {
        "age": {
            "cases": len(cases.names),
            "children": len(set(cases.groups)),
            "error_in_years": {
                "respira": shown(ours.errors.mae, 2),
                "peer": shown(theirs.errors.mae, 2),
                "median": shown(ours.errors.baseline_mae, 2),
                "lead_over_the_peer": shown(lead and lead.estimate, 2),
            },
            "r2": {"respira": shown(ours.errors.r2, 2), "peer": shown(theirs.errors.r2, 2)},
        }
    }
