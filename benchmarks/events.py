"""The recipe `events` out of fold: on SPRSound's adventitious sounds, and on marked coughs."""

from typing import Any

from benchmarks.recordings import WORK, corpus
from respira.stages.runner import run_recipe

COUGH_SETTINGS = ("collars={onset_seconds: 0.25, offset_seconds: 0.25, offset_share: 0}",)
FIELDS = ("f1", "f1_interval", "precision", "recall", "false_alarms_per_hour", "chance_f1", "frame_auc")


def _figures(name: str, data: str, *settings: str) -> dict[str, Any]:
    results = run_recipe("events", [corpus(name) / data], WORK / f"events-{name}", 0, 5, settings)
    assert results is not None
    final = results["final"]
    figures = {field: final[field] for field in FIELDS}
    figures["clear_without_an_event"] = final["count_agreement"]["clear"]
    figures["f1_of_each_system"] = {system: own["f1"] for system, own in results["systems"].items()}
    return figures | ({"on_marks": final["on_marks"]} if "on_marks" in final else {})


def run() -> dict[str, Any]:
    return {
        "events": {
            "sprsound": _figures("sprsound", "", "data.task=events"),
            "cough-marks": _figures("cough-marks", "events.csv", *COUGH_SETTINGS),
        }
    }
