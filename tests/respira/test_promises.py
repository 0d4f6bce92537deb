"""A program written against a release keeps working, and what its users stored is not made again."""

import json
import re
import shutil
import sys
from types import ModuleType

import pytest

import respira
from audio_frontend.front_ends import FRONT_ENDS
from downstream.classifiers import CLASSIFIERS
from manifests.corpora import CORPORA
from manifests.scores import read_scores
from respira.experiment.marker import read_marker
from tests.making import ROOT, burst, quick, table, wav
from tests.respira.releases import RELEASES, built, each_experiment, each_release, git
from tests.respira.surface import recordings, surface, without_long_work


def long_work(folder):
    """When each pretrained model, shard of features and fitted model was written."""
    paths = [path for stage in ("pretrain", "features", "models") for path in (folder / stage).rglob("*")]
    return {path: path.stat().st_mtime_ns for path in paths if path.is_file() and path.name != "about.json"}


def predicted(model, experiment):
    """The scores of the audio that the release scored with `experiment`."""
    audio = read_marker(experiment).data or recordings(experiment)
    return [prediction.score for prediction in respira.load(model).predict(audio[0] if len(audio) == 1 else audio)]


@pytest.mark.slow
@each_experiment("tiny", "spans")
def test_a_released_bundle_gives_the_scores_that_it_gave(commit, name, once):
    release = built(commit, once)
    scores = predicted(release.folder / name / "model", release.folder / name)
    assert len(scores) >= 6 and None not in scores
    assert scores == pytest.approx(release.facts["scores"][name], abs=1e-4)


@pytest.mark.slow
@each_experiment("tiny", "spans")
def test_a_released_experiment_goes_on_without_pretraining_dumping_or_fitting_again(commit, name, once, tmp_path):
    release = built(commit, once)
    released = release.folder / name
    folder = shutil.copytree(released, tmp_path / name)
    before = long_work(folder)
    # Without these, the current code has to read the released features, models and scores.
    for made_from_them in ("scores", "submission", "model"):
        shutil.rmtree(folder / made_from_them)
    (folder / "results.json").unlink()

    results = respira.run(exp=folder, stage=3)

    assert long_work(folder) == before
    assert results["final"]["auc"] == json.loads((released / "results.json").read_bytes())["final"]["auc"]
    score_files = [*released.glob("scores/**/*.txt"), *released.glob("submission/*.txt")]
    assert len(score_files) >= 6
    for path in score_files:
        assert read_scores(folder / path.relative_to(released)) == pytest.approx(read_scores(path), abs=1e-4)
    assert predicted(folder, released) == pytest.approx(release.facts["scores"][name], abs=1e-4)

    respira.run(exp=folder, stop_stage=3)  # nor does a start from stage 0 redo them
    assert long_work(folder) == before


@pytest.mark.slow
@each_experiment("lung", "default")
def test_every_unit_of_a_released_recipe_keeps_its_key(commit, name, once, tmp_path):
    folder = shutil.copytree(built(commit, once).folder / name, tmp_path / name)
    with without_long_work(folder) as begun:
        respira.run(exp=folder, stop_stage=3)
        assert begun == []
        respira.run(exp=folder, stop_stage=3, overrides=["precision=float32"])
    assert {unit.split("/")[0] for unit in begun} == {"pretrain", "features", "models", "scores"}


@pytest.mark.slow
@each_release
def test_the_settings_flags_python_names_and_output_fields_of_a_release_are_all_there(commit, once, tiny):
    released, current = built(commit, once).facts["surface"], surface(tiny)
    assert all(released.values())
    assert [line for part, lines in released.items() for line in lines if line not in current[part]] == []


def example(page, path, monkeypatch):
    """The module that the page says to write as `path`."""
    code = re.search(r"```python\n(.*?)```", page[page.index(f"`{path}`") :], re.DOTALL)[1]
    module = ModuleType(path.removesuffix(".py").replace("/", "."))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(code, vars(module))
    return module


@pytest.mark.parametrize("commit", [*RELEASES, None], ids=[*RELEASES, "current"])
def test_the_three_examples_of_extending_work_unchanged(commit, tmp_path, monkeypatch):
    name = "docs/extending.md"
    page = git(commit, "show", f"{commit}:{name}").decode() if commit else (ROOT / name).read_text(encoding="utf-8")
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
