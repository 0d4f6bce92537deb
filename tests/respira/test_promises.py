"""A program written against a release keeps working. For what its users stored, see test_migration.py."""

import json
import re
import sys
from types import ModuleType

import pytest

import respira
from audio_frontend.front_ends import FRONT_ENDS
from downstream.classifiers import CLASSIFIERS
from manifests.corpora import CORPORA
from tests.making import ROOT, burst, quick, table, wav
from tests.releases import RELEASES, stored_file
from tests.releases.surface import surface

BROKEN = {"clean.cough_detector=trees"}
BROKEN |= {f"respira cough detect --detector{value}" for value in (" network", " trees", ", with a value")}
"""CHANGELOG.md has the upgrade step for each."""


def test_the_settings_flags_python_names_and_output_fields_of_each_release_are_all_there(tiny):
    current = surface(tiny)
    released = [json.loads(stored_file(commit, "facts.json"))["surface"] for commit in RELEASES]
    assert all(lines for each in released for lines in each.values())
    assert {line for each in released for part in each for line in each[part] if line not in current[part]} == BROKEN


def example(page, path, monkeypatch):
    """The module that the page says to write as `path`."""
    code = re.search(r"```python\n(.*?)```", page[page.index(f"`{path}`") :], re.DOTALL)[1]
    module = ModuleType(path.removesuffix(".py").replace("/", "."))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(code, vars(module))
    return module


@pytest.mark.parametrize("commit", [*RELEASES, None], ids=[*RELEASES, "current"])
def test_the_three_examples_of_extending_work_unchanged(commit, tmp_path, monkeypatch):
    page = stored_file(commit, "extending.md") if commit else (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    monkeypatch.setitem(FRONT_ENDS, "energy", example(page, "audio_frontend/front_ends/energy.py", monkeypatch).Energy)
    monkeypatch.setitem(CLASSIFIERS, "mlp", example(page, "downstream/classifiers/mlp.py", monkeypatch).Mlp)
    monkeypatch.setitem(CORPORA, "clinic", example(page, "manifests/corpora/clinic.py", monkeypatch))
    for later in ("table", "folders"):  # the page puts the new reader above these
        CORPORA[later] = CORPORA.pop(later)

    visits = [(f"v{i}", f"p{i // 2}", i // 2 % 2, 20 + i // 4) for i in range(40)]
    table(tmp_path / "clinic/visits.csv", [("visit", "patient", "result", "age"), *visits])
    for number, (visit, _, ill, _) in enumerate(visits):
        samples = burst(number)
        wav(tmp_path / f"clinic/{visit}.wav", samples * abs(samples) if ill else samples)
    settings = re.findall(r"(?:features|systems)\.[\w.]+=\w+", page[page.index("## Try it") :])
    settings += ["data.folds=2", "ensemble.members=[new]", "train.epochs=4"]

    results = respira.run(config=quick(tmp_path), data=tmp_path / "clinic", exp=tmp_path / "exp", overrides=settings)

    assert (results["data"]["corpus"], results["data"]["subjects"]) == ("clinic", 20)
    assert "age" in results["audit"]["covariates"]
    assert results["systems"]["new"]["cough"]["auc"] > 0.9
    well, ill = respira.load(tmp_path / "exp").predict([tmp_path / "clinic/v0.wav", tmp_path / "clinic/v2.wav"])
    assert well.score < ill.score
