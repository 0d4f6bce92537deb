"""The Python interface takes DataFrames wherever it takes a table, and its results become DataFrames."""

import pandas as pd
import pytest

import respira
from tests.making import corpus, quick

pytestmark = pytest.mark.slow


def frame(folder, first_seed):
    rows = pd.read_csv(corpus(folder, 16, first_seed))
    return rows.assign(path=[str(folder / name) for name in rows.path], subject=folder.name + rows.subject)


def test_a_study_goes_from_a_dataframe_to_dataframes(tmp_path):
    first, second, exp = frame(tmp_path / "a", 0), frame(tmp_path / "b", 100), tmp_path / "exp"
    results = respira.run(config=quick(tmp_path), data=first, exp=exp, overrides={"data.folds": 2})
    assert respira.run(exp=exp)["final"] == results["final"]  # the folder has kept its table
    assert results["data"]["subjects"] == 16

    predictions = pd.DataFrame(respira.load(exp).predict(second))
    fused = predictions[predictions.sound == "fusion"].set_index("file").score
    assert respira.score(fused, second)["auc"] == respira.validate(exp, second)["auc"] == 1
    embeddings = respira.embed(exp, second.path, features="mfcc")
    assert pd.DataFrame(embeddings.to_dict()).file.tolist() == second.path.tolist()
