"""How often stage 5 finds something in 100 real coughs with random labels, through the stages of a real run."""

import tempfile
from pathlib import Path
from typing import Any

import loky
import numpy as np

from audio_frontend.files import write_text
from benchmarks.experiments import open_experiment
from benchmarks.recordings import coughs
from benchmarks.verdicts import FIRST_SEED, ONE_THREAD
from manifests.tables import csv_text
from respira.stages.runner import run_recipe
from respira.tasks.classes.evaluation import evaluate_run
from respira.tasks.evaluation import Run

PEOPLE, RUNS = 100, 200
RECIPE = str(Path(__file__).with_name("random_labels.yaml"))


def _alarms(files: list[Path], seeds: range) -> list[dict[str, bool]]:
    """One folder serves all the seeds, so that its features are made once."""
    alarms = []
    with tempfile.TemporaryDirectory() as name:
        table, folder = Path(name, "table.csv"), Path(name, "exp")
        for seed in seeds:
            labels = np.random.default_rng(seed).permutation(len(files)) < 0.4 * len(files)
            rows = [(str(file), file.stem, int(label)) for file, label in zip(files, labels, strict=True)]
            write_text(table, csv_text([("path", "subject", "label"), *rows]))
            run_recipe(RECIPE, [table], folder, 0, 3, [])
            experiment = open_experiment(folder, RECIPE, [])
            results = evaluate_run(Run(*experiment))
            findings, difference = results.valid.findings, results.comparisons[0].contrast.difference
            assert findings is not None and findings.auc is not None and difference is not None
            adjusted = findings.verdict.adjusted or findings.auc
            alarms.append(
                {
                    "interval_leaves_out_chance": not findings.auc.low <= 0.5 <= findings.auc.high,
                    "adjusted_interval_leaves_out_chance": not adjusted.low <= 0.5 <= adjusted.high,
                    "holds_or_reduced": findings.verdict.word in ("holds", "reduced"),
                    "inverted": findings.verdict.word == "inverted",
                    "equal_systems_differ": difference.p < 0.05,
                }
            )
    return alarms


def run() -> dict[str, Any]:
    pool, files, workers = loky.get_reusable_executor(env=ONE_THREAD), list(coughs(PEOPLE)), loky.cpu_count()
    parts = [pool.submit(_alarms, files, range(FIRST_SEED + i, FIRST_SEED + RUNS, workers)) for i in range(workers)]
    alarms = [each for part in parts for each in part.result()]
    return {"random_labels": {key: float(np.mean([each[key] for each in alarms])) for key in alarms[0]}}
