import csv
import itertools
import json
import os
import shutil
import sys
from functools import partial
from pathlib import Path

import filelock
import pytest
import torch
from hypothesis import settings

import respira
from audio_frontend.decoding.reader import read_audio
from respira.cli import main
from tests import pretend_gpu, warm
from tests.making import ROOT, write

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
warm.use_for_trainers()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs a whole run, or a process with a GPU, is slow without saying so."""
    for item in items:
        if not {"tiny", "on_gpu", "few_children"}.isdisjoint(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("needs a GPU that PyTorch can use")


@pytest.fixture(params=["pretend", pytest.param("cuda", marks=pytest.mark.gpu)])
def on_gpu(request):
    """Run Python source in a process where `device=auto` is a GPU: the pretend one, and a real one if there is one."""
    return pretend_gpu.run if request.param == "pretend" else partial(pretend_gpu.run, python=[sys.executable])


@pytest.fixture(scope="session")
def shared():
    path = Path(os.environ.get("RESPIRA_TEST_DATA", ROOT.parent / "shared")).absolute()
    if not (path / "data").is_dir():
        pytest.skip("needs real recordings: set RESPIRA_TEST_DATA")
    return path


@pytest.fixture(scope="session")
def cough_files(shared):
    return sorted((shared / "data/coswara").glob("Extracted_data/*/*/cough-heavy.flac"))


@pytest.fixture(scope="session")
def cough(cough_files):
    samples = read_audio(cough_files[2]).samples
    return 0.5 * samples / abs(samples).max()


@pytest.fixture(scope="session")
def once(tmp_path_factory, worker_id):
    """Make a folder once for all of pytest's processes."""
    base = tmp_path_factory.getbasetemp()
    base = base if worker_id == "master" else base.parent

    def make(name, fill):
        with filelock.FileLock(base / f"{name}.lock"):
            if not (base / f"{name}.done").exists():
                fill(base / name)
                (base / f"{name}.done").touch()
        return base / name

    return make


@pytest.fixture(scope="session")
def tiny(once):
    """A finished run of the tiny recipe. Tests that change it take `tiny_copy`."""
    return once("tiny", lambda folder: respira.run(config="tiny", exp=folder, overrides=["jobs=1"]))


@pytest.fixture
def tiny_copy(tiny, tmp_path):
    return Path(shutil.copytree(tiny, tmp_path / "copy"))


@pytest.fixture(scope="session")
def cough_table(shared, once):
    """A table of 110 real coughs, with their labels and sources."""

    def fill(folder):
        corpus = shared / "data/covid19-cough"
        rows = json.loads((corpus / "metadata.json").read_bytes())
        rows = sorted(rows, key=lambda row: row["filename"])[:110]
        folder.mkdir()
        with (folder / "coughs.csv").open("w") as file:
            table = [(corpus / "raw" / row["filename"], row["covid19"], row["source"]) for row in rows]
            csv.writer(file).writerows([("path", "label", "source"), *table])

    return once("cough-table", fill) / "coughs.csv"


@pytest.fixture(scope="session")
def few_children(shared, once):
    """SPRSound with one record of each of 36 children, taken from its five kinds of record in turn."""

    def fill(folder):
        corpus, by_kind = shared / "data/sprsound", {}
        by_child = {path.name.split("_")[0]: path for path in sorted(corpus.glob("train_json/*.json"))}
        for path in by_child.values():
            by_kind.setdefault(json.loads(path.read_bytes())["record_annotation"], []).append(path)
        in_turn = [path for paths in itertools.zip_longest(*by_kind.values()) for path in paths if path]
        for path in in_turn[:36]:
            for file in (path, *corpus.glob(f"train_wav/{path.stem}.*")):
                write(folder / file.relative_to(corpus), file.read_bytes())

    return once("few-children", fill)


@pytest.fixture
def cli(capsys):
    """Run a command in this process. Returns its exit code, stdout and stderr."""

    def call(*arguments):
        capsys.readouterr()
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return call
