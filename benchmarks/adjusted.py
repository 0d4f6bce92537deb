"""The adjusted AUCs of `default` on covid19-cough and of `lung` on SPRSound, beside the openSMILE peer's."""

from typing import Any

import numpy as np

from benchmarks import lung, peer
from benchmarks.experiments import Experiment
from downstream.evaluation.phrases import shown
from downstream.targets.probabilities import not_reference
from respira.experiment.scores import validated
from respira.tasks.evaluation import Run


def _verdicts(experiment: Experiment, sides: dict[str, np.ndarray]) -> dict[str, Any]:
    """From the audit of stage 5."""
    cases = validated(experiment.dataset)
    study = Run(*experiment).audit_plan(cases).study(cases, experiment.dataset.conventions)
    figures = {}
    for name, scores in sides.items():
        verdict = study.verdict(scores)
        figures[name] = {"verdict": verdict.word, "adjusted": shown(verdict.adjusted, 3)}
        if verdict.within_person:
            figures[name]["within a person"] = shown(verdict.within_person, 3)
    return figures


def run() -> dict[str, Any]:
    coughs, lungs = peer.default_run(), lung.first_run()
    of_coughs = peer.out_of_fold(coughs)
    of_lungs = lung.sides(lungs, validated(lungs.dataset))
    return {
        "adjusted": {
            "covid19-cough": _verdicts(coughs, {name: of_coughs[name] for name in ("respira", "peer")}),
            "sprsound": _verdicts(lungs, {name: not_reference(scores) for name, scores in of_lungs.items()}),
        }
    }
