"""`lung` against the openSMILE peer on SPRSound's four tasks, on the same folds by child."""

from typing import Any

import numpy as np

from benchmarks import opensmile_peer
from benchmarks.experiments import Experiment, open_experiment
from benchmarks.paired import compare
from benchmarks.peer import cost, measured_run
from benchmarks.recordings import WORK, corpus
from downstream.cases import CaseTable
from downstream.combine import combine_out_of_fold
from downstream.evaluation.confusion import Challenge
from downstream.evaluation.decisions import Rule
from downstream.evaluation.evaluate import evaluate
from downstream.evaluation.intervals import Resampling
from downstream.evaluation.phrases import figure
from downstream.targets.probabilities import not_reference
from respira.experiment.checkpoints import ENCODER
from respira.experiment.scores import fold_splits, validated
from respira.recipe.settings import FINAL, FUSION
from respira.stages.runner import run_recipe
from respira.tasks.classes.fusion import combine

FIRST_TASK, FURTHER_TASKS = "1-1", ("1-2", "2-1", "2-2")
RECORD_TASKS = ("2-1", "2-2")
NORMAL_QUANTILE = 1.96


def _further_run(task: str) -> Experiment:
    """Equal work is linked from the other tasks. The untouched encoder is in no ensemble, so it is left out."""
    folder, data = WORK / f"lung-{task}", [corpus("sprsound")]
    settings = [f"data.task={task}", "systems.untouched_linear=null"]
    if task in RECORD_TASKS:  # the first task's pretraining heard these very records
        settings.append(f"features.continued.source={WORK / f'lung-{FIRST_TASK}' / 'pretrain/all' / ENCODER}")
    cache_dirs = [WORK / f"lung-{other}" for other in (FIRST_TASK, *FURTHER_TASKS) if other != task]
    run_recipe("lung", data, folder, 0, 4, settings, cache_dirs)
    return open_experiment(folder, "lung", settings)


def sides(experiment: Experiment, cases: CaseTable) -> dict[str, np.ndarray]:
    """Each side's probabilities. The peer's are calibrated on the other folds by the code that calibrates ours."""
    recipe, values = experiment.recipe, opensmile_peer.features(experiment.dataset.clips)
    peer = opensmile_peer.ridge_scores(
        fold_splits(experiment.dataset.clips), cases, values, experiment.dataset.target.outputs + 1
    )
    _, calibrated = combine_out_of_fold(
        {"lung": {"peer": peer}}, cases, recipe.ensemble, recipe.fusion, experiment.dataset.target
    )
    return {"respira": combine(*experiment).valid_by_class[FINAL, FUSION], "peer": calibrated}


def _paired_scores(ours: Challenge, peer: Challenge, cases: CaseTable) -> dict[str, Any]:
    children = Resampling.of(np.minimum(cases.labels, 1), cases.groups, cases.folds)
    first, second = (float(side.scores(children.weights[None])[0]) for side in (ours, peer))
    half = NORMAL_QUANTILE * children.resampled(lambda weights: ours.scores(weights) - peer.scores(weights)).std()
    lead = first - second
    return {"respira": first, "peer": second, "difference": figure(lead, [lead - half, lead + half], 3, "+")}


def _figures(experiment: Experiment) -> dict[str, Any]:
    cases = validated(experiment.dataset)
    by_side, binary = sides(experiment, cases), cases.against_reference()
    conventions = experiment.dataset.conventions
    decisions = (evaluate(scores, cases, Rule(), intervals=False).decisions for scores in by_side.values())
    ours, peer = (Challenge.of(conventions, cases.labels, each) for each in decisions)
    return {
        "score": _paired_scores(ours, peer, cases),
        "auc_of_normal": compare({name: [not_reference(scores)] for name, scores in by_side.items()}, binary),
    }


def first_run() -> Experiment:
    return measured_run(WORK / f"lung-{FIRST_TASK}", corpus("sprsound"), f"data.task={FIRST_TASK}", config="lung")


def run() -> dict[str, Any]:
    first = first_run()
    figures = {FIRST_TASK: _figures(first)}
    for task in FURTHER_TASKS:
        figures[task] = _figures(_further_run(task))
    return {"lung": figures, "lung_cost": cost(first)}
