"""results.json against that of release 58f5a96, from the same fits."""

import json
import re

import pytest

import respira
from tests.releases import unpack

ADDED = {"target", "counts", "comparisons", "tolerance", "within_tolerance", "within_tolerance_interval"}
ADDED |= {"people_known", "corrected_labels"}
"""The keys that the changelog names as new."""
REWORDED = re.compile(r"summary|methods|opening/(sentences|figures/share within)|data/reading")
CONVERGED = re.compile("calibration/(slope|intercept)")
"""These come from another solver, which stops later."""
WIDER = {
    "test/classes/by_class/normal/precision_interval/0",
    "test/classes/by_class/normal/precision_interval/1",
    "tables/Test set, by class/1/4",
}
"""One person has two of these seven cases, so the effective sample size is now Kish's."""


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path[1:]: value}
    if not value:
        return {path[1:]: repr(value)}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf: each for key, part in parts for leaf, each in leaves(part, f"{path}/{key}").items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["binary", "classes", "number", "events"])
def test_every_figure_is_that_of_the_last_release(name, tmp_path):
    folder = unpack("58f5a96", name, tmp_path).folder
    results = json.loads((folder / "results.json").read_bytes()), respira.run(exp=folder)
    before, after = ({key: x for key, x in leaves(each).items() if not REWORDED.match(key)} for each in results)
    assert "0.1.0" not in results[1]["methods"]  # stage 5 was done again
    assert len(before) > 200
    slack = {key: 1e-3 if CONVERGED.search(key) else 1e-6 for key in before}
    changed = [key for key, figure in before.items() if after.get(key, "gone") != pytest.approx(figure, abs=slack[key])]
    assert set(changed) == (WIDER if name == "classes" else set())
    assert [key for key in after.keys() - before.keys() if ADDED.isdisjoint(key.split("/"))] == []
