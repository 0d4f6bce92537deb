"""What continued pretraining adds to `lung` where few children have labels, on children that it never heard."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.experiments import Experiment, open_experiment
from benchmarks.paired import compare
from benchmarks.recordings import WORK, corpus
from downstream.cases import CaseTable
from downstream.ranking import auc
from downstream.system import Split
from downstream.targets.probabilities import not_reference
from manifests.clip import Clip
from manifests.recording import DEV, TEST
from respira.experiment.scores import collect
from respira.stages.runner import run_recipe
from respira.stages.runner.scheduler import Scheduler
from respira.stages.train import fit_rounds
from respira.tasks.classes.learning_curve import some_people

LABELLED_CHILDREN, DRAWS = 20, 20
UNHEARD_PERCENT = 30
SYSTEMS = {"continued": "continued_linear", "untouched": "untouched_linear", "teacher": "whisper_base_linear"}
SETTINGS = ("systems.whisper_linear=null", "ensemble.members=[continued_linear]")


def split_corpus() -> Path:
    """SPRSound's training set as links, with some children as the test set, which pretraining does not hear."""
    root = WORK / "sprsound-split"
    for file in corpus("sprsound").rglob("*_*_*_*_*.*"):
        child = file.stem.split("_")[0]
        part = "test" if zlib.crc32(child.encode()) % 100 < UNHEARD_PERCENT else "train"
        link = root / f"{part}_{'json' if file.suffix == '.json' else 'wav'}" / file.name
        link.parent.mkdir(parents=True, exist_ok=True)
        if not link.is_symlink():
            link.symlink_to(file)
    return root


def dumped(folder: Path) -> Experiment:
    """Stages 0 to 2 of task 1-1, for the three encoders."""
    data = [split_corpus()]
    run_recipe("lung", data, folder, 0, 2, SETTINGS)
    return open_experiment(folder, "lung", SETTINGS)


def gain(experiment: Experiment, name: str, labelled: Sequence[list[Clip]], scored: list[Clip]) -> dict[str, Any]:
    """Mean AUCs over the `labelled` sets. The interval resamples the scored children, with the same ones in each."""
    splits = [Split(f"{name}-{draw}", clips, scored) for draw, clips in enumerate(labelled)]
    rounds = fit_rounds(*experiment, "few", list(SYSTEMS.values()), splits, f"training on {name}")
    Scheduler(experiment.folder.path, experiment.recipe).run(rounds)
    cases = CaseTable.of(scored, None)
    sides: dict[str, list[np.ndarray]] = {side: [] for side in SYSTEMS}
    for split in splits:
        (scores,) = collect(
            experiment.dataset, experiment.folder, "few", list(SYSTEMS.values()), [split], cases, "valid"
        ).values()
        for side, system in SYSTEMS.items():
            sides[side].append(not_reference(scores[system]))
    return {f"over the {other}": _lead(sides, other, cases) for other in ("untouched", "teacher")}


def _lead(sides: dict[str, list[np.ndarray]], other: str, cases: CaseTable) -> dict[str, Any]:
    pair = {side: sides[side] for side in ("continued", other)}
    wins = [auc(ours, cases.labels) > auc(theirs, cases.labels) for ours, theirs in zip(*pair.values(), strict=True)]
    return compare(pair, cases) | {"draws_won": f"{sum(wins)} of {len(wins)}"}


def draws(clips: Sequence[Clip]) -> list[list[Clip]]:
    return [some_people(clips, LABELLED_CHILDREN, np.random.default_rng(draw)) for draw in range(DRAWS)]


def run() -> dict[str, Any]:
    experiment = dumped(WORK / "few-labels")
    heard = [clip for clip in experiment.dataset.clips if clip.case.split == DEV and clip.case.label is not None]
    unheard = [clip for clip in experiment.dataset.clips if clip.case.split == TEST]
    return {
        "few_labels": {
            "children_heard": len(
                {clip.case.subject for clip in experiment.dataset.pretraining_clips if clip.case.split == DEV}
            ),
            "children_tested": len({clip.case.subject for clip in unheard}),
            f"{LABELLED_CHILDREN}_children": gain(experiment, "few", draws(heard), unheard),
            "all_labels": gain(experiment, "all", [heard], unheard),
        }
    }
