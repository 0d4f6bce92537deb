"""SPRSound's records: one run for both kinds of adventitious sound, against a yes-or-no run for each."""

from pathlib import Path
from typing import Any

from benchmarks.recordings import WORK, corpus
from downstream.evaluation.phrases import figure
from respira.stages.runner import run_recipe

RECIPE = str(Path(__file__).with_suffix(".yaml"))
ALONE = {
    "continuous": ["data.positive=[CAS, CAS & DAS]", "data.negative=[Normal, DAS]"],
    "discontinuous": ["data.positive=[DAS, CAS & DAS]", "data.negative=[Normal, CAS]"],
}


def _results(name: str, settings: list[str]) -> dict[str, Any]:
    """The runs share their features, and each draws its own folds by child."""
    folder = WORK / f"labels-{name}"
    cache_dirs = [path for path in WORK.glob("labels-*") if path != folder]
    return run_recipe(RECIPE, [corpus("sprsound")], folder, 0, 5, settings, cache_dirs) or {}


def run() -> dict[str, Any]:
    together, figures = _results("together", ["data.target=labels"])["labels"]["by_label"], {}
    for name, settings in ALONE.items():
        own, alone = together[name], _results(name, ["data.task=2-2", *settings])["final"]
        figures[name] = {
            "records": f"{own['positive']} of {own['positive'] + own['negative']}",
            "together": figure(own["auc"], own["auc_interval"], 3),
            "alone": figure(alone["auc"], alone["auc_interval"], 3),
            "difference": own["auc"] - alone["auc"],
            "verdict": own["verdict"],
            "adjusted": figure(own["adjusted_auc"], own["adjusted_interval"]),
        }
    return {"labels": figures}
