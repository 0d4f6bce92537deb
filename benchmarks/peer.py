"""`default` against the openSMILE peer on the same folds of covid19-cough, within and across its sources."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.files import write_json
from benchmarks import opensmile_peer
from benchmarks.experiments import Experiment, open_experiment
from benchmarks.measure import cost_of
from benchmarks.paired import compare
from benchmarks.recordings import WORK, corpus
from downstream.ranking import Ranking, align_folds
from manifests.scores import read_scores
from respira.experiment.scores import fold_splits, validated
from respira.stages.runner import run_recipe
from respira.tasks.classes import shift

FOLD_SEEDS = (0, 1, 2)


def measured_run(folder: Path, data: Path, *settings: str, config: str = "default") -> Experiment:
    """Run a recipe. Its time and memory are kept if it starts from nothing."""
    fresh = not folder.exists()
    cost = cost_of("run", "--config", config, "--data", data, "--exp", folder, *settings, every_seconds=0.5)
    if fresh:
        write_json(folder / "cost.json", cost)
    return open_experiment(folder, config, settings)


def cost(experiment: Experiment) -> Any:
    file = experiment.folder / "cost.json"
    return json.loads(file.read_bytes()) if file.exists() else "not measured: the run was resumed"


def default_run() -> Experiment:
    return measured_run(WORK / "cough", corpus("covid19-cough"))


def _seed_run(fold_seed: int) -> Experiment:
    """Pretraining and features do not depend on the folds, so they are linked from the earlier runs."""
    folder, data = WORK / f"cough-{fold_seed}", [corpus("covid19-cough")]
    config, settings = str(Path(__file__).with_name("untouched.yaml")), [f"data.fold_seed={fold_seed}"]
    run_recipe(config, data, folder, 0, 4, settings, [WORK / "cough", WORK / "cough-0"])
    return open_experiment(folder, config, settings)


def out_of_fold(experiment: Experiment) -> dict[str, np.ndarray]:
    """The final scores, the peer's, and on one sound those of each system."""
    people, folder = validated(experiment.dataset), experiment.folder / "scores"
    peer = opensmile_peer.scores(
        fold_splits(experiment.dataset.clips), people, opensmile_peer.features(experiment.dataset.clips)
    )
    found = {name: people.array(read_scores(folder / name / "cough.txt")) for name in experiment.recipe.systems}
    return found | {"respira": people.array(read_scores(folder / "final.txt")), "peer": align_folds(peer, people.folds)}


def run() -> dict[str, Any]:
    first = default_run()
    people, each = validated(first.dataset), [out_of_fold(_seed_run(seed)) for seed in FOLD_SEEDS]

    def sides(*names: str) -> dict[str, list[np.ndarray]]:
        return {name: [scores[name] for scores in each] for name in names}

    across = {}
    for name, split in shift.source_splits(first.dataset, first.recipe).items():
        assert split is not None
        tested, ours = shift.shifted_scores(*first, split)
        peer = opensmile_peer.scores([split], tested, opensmile_peer.features(first.dataset.clips))
        across[f"tested on {name}"] = compare({"respira": [ours], "peer": [peer]}, tested)
    telegram = people.sources == "telegram"
    on_telegram = {name: [x[telegram] for x in scores] for name, scores in sides("respira", "peer").items()}
    return {
        "telegram_auc": compare(on_telegram, people.select(telegram)),
        "within_source_auc": compare(sides("respira", "peer"), people, within=True),
        "pooled_auc": compare(sides("respira", "peer"), people),
        "cross_source_auc": across,
        "continued_pretraining": compare(sides("continued_linear", "before_pretraining"), people, within=True),
        "within_source_auc_by_fold_seed": {
            name: " ".join(f"{Ranking(x, people.labels, people.sources).auc():.3f}" for x in scores)
            for name, scores in sides(*each[0]).items()
        },
        "default_cost": cost(first),
    }
