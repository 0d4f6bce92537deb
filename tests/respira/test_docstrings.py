import doctest
import inspect
import shutil

import pytest

import respira
from respira.inference.embedding import Embeddings
from respira.inference.model import Model
from respira.inference.prediction import Prediction
from tests.making import burst, corpus, table, wav, write

EXPORTED = [getattr(respira, name) for name in respira.__all__ if name != "UserError"]
PUBLIC = [*EXPORTED, Model, Model.predict, Prediction, Embeddings]


@pytest.fixture(scope="module")
def workspace(tiny, tmp_path_factory):
    """The files that the examples name."""
    folder = tmp_path_factory.mktemp("examples")
    shutil.copytree(tiny, folder / "exp/tiny")
    wav(folder / "cough.wav", burst(0, 2))
    wav(folder / "speech.wav", burst(1, 2))
    write(folder / "scores.txt", "".join(f"p{i} {(i // 2 + 10 * (i % 2)) / 30}\n" for i in range(40)))
    table(folder / "labels.csv", [("id", "label", "age"), *((f"p{i}", i % 2, 20 + 7 * i % 41) for i in range(40))])
    corpus(folder / "site-b")
    return folder


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__qualname__)
def test_each_public_name_describes_its_parameters(public):
    described = inspect.getdoc(public).partition("Examples\n")[0]
    names = {line.split(" : ")[0] for line in described.splitlines() if not line.startswith(" ")}
    listed = {name for line in names for name in line.split(", ")}
    parameters = set() if public is Model else set(inspect.signature(public).parameters) - {"self"}
    assert parameters <= listed


@pytest.mark.slow
@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__qualname__)
def test_each_public_name_has_an_example_that_runs(public, workspace, monkeypatch):
    monkeypatch.chdir(workspace)
    examples = doctest.DocTestParser().get_doctest(public.__doc__, {"respira": respira}, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
