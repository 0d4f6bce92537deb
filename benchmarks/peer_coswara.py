"""The same `default` against the openSMILE peer on Coswara's sex label, with three sounds fused."""

from typing import Any

from benchmarks.paired import compare
from benchmarks.peer import cost, measured_run, out_of_fold
from benchmarks.recordings import WORK, corpus
from respira.experiment.scores import validated


def run() -> dict[str, Any]:
    experiment = measured_run(WORK / "coswara", corpus("coswara"), "data.label=gender", "data.positive=female")
    scores = out_of_fold(experiment)
    return {
        "coswara_sex_auc": compare(
            {name: [scores[name]] for name in ("respira", "peer")}, validated(experiment.dataset)
        ),
        "coswara_cost": cost(experiment),
    }
