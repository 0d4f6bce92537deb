"""Several labels on one case."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import respira
from downstream.targets.labels import MultiLabel, value_of
from manifests.corpora.reading import Data, LabelCells, Reading
from manifests.folds import deal
from tests.making import burst, csv_rows, quick, table, wav

TONES = {"crackle": 700, "wheeze": 2500}
SETTINGS = ["data.target=labels", "data.label=[crackle,wheeze]", "data.folds=3"]


def parse(data=None, **columns):
    return MultiLabel.parse(LabelCells(columns, lambda row: f"row {row + 2}"), Reading(data or Data()))


def study(folder, people, first=0):
    """Each label is a tone. Every fifth person's wheeze is blank, though it is heard."""
    rows = [("path", "subject", "split", *TONES)]
    for person in range(first, first + people):
        has = {"crackle": person % 2, "wheeze": person // 2 % 2}
        tones = sum(has[name] * np.sin(2 * np.pi * hz * np.arange(16000) / 16000) for name, hz in TONES.items())
        wav(folder / f"{person}.wav", burst(person, colour=0) + 0.15 * tones * np.linspace(1, 0, 16000))
        split = "test" if 60 <= person < 72 else "train"
        rows.append((f"{person}.wav", f"p{person}", split, has["crackle"], has["wheeze"] if person % 5 else ""))
    return table(folder / "table.csv", rows)


@pytest.fixture(scope="module")
def trained(once):
    def fill(folder):
        respira.run(config=quick(folder), data=study(folder / "own", 72), exp=folder / "exp", overrides=SETTINGS)

    return once("labels", fill)


def test_columns_and_a_cell_that_lists_the_labels_read_alike():
    wanted = [(("crackle", 0), ("wheeze", 1)), (("crackle", 1), ("wheeze", 1)), (("crackle", 0), ("wheeze", 0)), None]
    assert parse(Wheeze=["1", "Yes", "0.0", ""], crackle=["no", "TRUE", "0", "NA"]) == wanted
    assert parse(heard=["Wheeze", "crackle; wheeze", "Normal", ""]) == wanted
    assert parse(heard=["['wheeze']", '["crackle", "wheeze"]', "[]", "nan"]) == wanted


def test_a_blank_is_unknown_for_that_label_alone():
    assert parse(a=["1", ""], b=["", "0"]) == [(("a", 1),), (("b", 0),)]


def test_a_cell_that_is_neither_yes_nor_no_is_refused_with_its_column():
    with pytest.raises(respira.UserError, match=r"row 3, column 'b'.*maybe"):
        parse(a=["1", "0"], b=["0", "maybe"])


def test_data_classes_chooses_among_the_labels():
    assert parse(Data(classes=("B",)), heard=["a,b", "a"]) == [(("b", 1),), (("b", 0),)]
    assert parse(Data(classes=("B",)), a=["1", "1"], b=["1", "0"]) == [(("b", 1),), (("b", 0),)]


@given(st.lists(st.tuples(*[st.sampled_from([0, 1, None])] * 4), min_size=6, max_size=60), st.integers(0, 9))
def test_the_rarest_label_is_shared_evenly_by_the_folds(others, seed):
    rows = [(int(row < 5), *values) for row, values in enumerate([*others, *[(0,) * 4, (1,) * 4] * 6])]
    labels = [tuple(pair for pair in zip(("rare", *"abcd"), row, strict=True) if pair[1] is not None) for row in rows]
    folds = deal(range(len(labels)), MultiLabel().strata(labels), 5, seed)
    counts = Counter(fold for fold, label in zip(folds, labels, strict=True) if value_of(label, "rare"))
    assert sorted(counts.values()) == [1] * 5


def test_a_label_that_too_few_have_is_refused_with_the_setting_that_leaves_it_out(tmp_path):
    rows = [("path", "subject", "heard")]
    for person in range(12):
        wav(tmp_path / f"{person}.wav", burst(person))
        rows.append((f"{person}.wav", f"p{person}", "stridor" if person == 0 else ("normal", "wheeze")[person % 2]))
    with pytest.raises(respira.UserError, match=r"1 have the label 'stridor'.*data\.classes=wheeze"):
        settings = ["data.target=labels", "data.label=heard"]
        respira.run(
            config=quick(tmp_path), data=table(tmp_path / "t.csv", rows), exp=tmp_path / "e", overrides=settings
        )


@pytest.mark.slow
def test_each_label_has_its_own_figures_from_the_cases_where_it_is_known(trained):
    results = json.loads((trained / "exp/results.json").read_bytes())
    labels, tested = results["labels"], results["test"]["labels"]["by_label"]
    assert [(each["positive"], each["negative"]) for each in tested.values()] == [(6, 6), (5, 4)]
    crackle, wheeze = (labels["by_label"][name] for name in TONES)
    assert (crackle["positive"] + crackle["negative"], wheeze["positive"] + wheeze["negative"]) == (60, 48)
    assert min(crackle["auc"], wheeze["auc"]) > 0.95
    assert labels["mean_auc"] == pytest.approx((crackle["auc"] + wheeze["auc"]) / 2)
    assert all({"verdict", "adjusted_auc", "threshold", "auc_interval"} <= each.keys() for each in (crackle, wheeze))
    assert sum(not row["p_wheeze"] for row in csv_rows((trained / "exp/scores/labels.csv").read_text())) == 12


@pytest.mark.slow
def test_predict_validate_and_onnx_agree_on_new_people(trained, tmp_path, cli):
    import onnxruntime
    import soundfile

    new = study(tmp_path, 24, first=100)
    files = [tmp_path / f"{person}.wav" for person in range(100, 104)]
    rows = csv_rows(cli("predict", trained / "exp", *files, "allow=unfamiliar")[1])
    assert [row["label"] for row in rows] == ["", "crackle", "wheeze", "crackle,wheeze"]
    assert [row["decision"] for row in rows] == ["negative", "positive", "positive", "positive"]

    by_label = respira.validate(trained / "exp", new)["labels"]["by_label"]
    assert {name: each["threshold"] for name, each in by_label.items()} == respira.load(trained / "exp").threshold
    assert min(each["auc"] for each in by_label.values()) > 0.95
    assert by_label["wheeze"]["positive"] + by_label["wheeze"]["negative"] == 19

    assert cli("export", trained / "exp", "--onnx", tmp_path / "onnx", "allow=unfamiliar")[0] == 0
    session = onnxruntime.InferenceSession(next((tmp_path / "onnx").glob("*.onnx")))
    (probabilities,) = session.run(["probabilities"], {"waveform": soundfile.read(files[1], dtype="float32")[0]})
    assert probabilities == pytest.approx([float(rows[1][f"p_{name}"]) for name in TONES], abs=1e-3)


@pytest.mark.slow
def test_a_review_shows_cases_whose_labels_are_partly_unknown(trained, tmp_path):
    shown = respira.review(trained / "exp", html=tmp_path / "review.html", cases=24)["cases"]
    shown = json.loads(json.dumps(shown, allow_nan=False))
    assert all((case["scores"][1] is None) == (int(case["id"][1:]) % 5 == 0) for case in shown)
    assert any(None in case["scores"] for case in shown)
    assert "label:wheeze" in (tmp_path / "review.html").read_text(encoding="utf-8")
