"""`score` and `audit` as a user calls them."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import respira
from tests.making import burst, quick, table, wav, write

LABELS = np.arange(60) // 3 % 2
SCORES = (np.random.default_rng(0).random(60) + 0.3 * LABELS).round(4) / 2
AUC = float(np.mean(SCORES[LABELS == 1][:, None] > SCORES[LABELS == 0]))
FRAME = pd.DataFrame({"patient_id": np.arange(60) // 3 + 500, "label": LABELS, "score": SCORES})


def test_one_table_of_recordings_holds_the_scores_the_labels_and_the_people(shared):
    path = shared / "cases/inputs/recording-scores.csv"
    found = respira.score(path, path, subject="patient_id")
    assert (found["auc"], found["positive"] + found["negative"]) == (pytest.approx(0.7522, abs=5e-5), 60)


@pytest.mark.parametrize("name", ["recording_id", "Take ID", None])
def test_a_persons_rows_are_cases_whatever_their_ids_are_called(name, tmp_path):
    frame = FRAME.assign(**{name: [f"r{row}" for row in range(60)]}) if name else FRAME
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    found = respira.audit(path, path)
    assert (found["auc"], found["subjects"]["all"], found["positive"]) == (pytest.approx(AUC), 20, 30)


def test_an_id_that_is_no_person_may_not_repeat(tmp_path):
    FRAME.rename(columns={"patient_id": "id"}).to_csv(path := tmp_path / "t.csv", index=False)
    with pytest.raises(respira.UserError, match="'500' is repeated"):
        respira.score(path, path)


def test_a_table_without_scores_is_not_scored_by_its_own_labels(tmp_path):
    path = table(tmp_path / "t.csv", [("id", "label"), *enumerate(LABELS)])
    with pytest.raises(respira.UserError, match="--score"):
        respira.score(path, path)


def test_frames_series_and_arrays_give_the_figures_of_files():
    labels = FRAME.drop(columns="score")
    for given in [(FRAME, FRAME), (FRAME["score"], labels), (SCORES, labels), (SCORES, LABELS)]:
        assert respira.score(*given)["auc"] == pytest.approx(AUC)
    found = respira.audit(FRAME["score"][::-1], labels, against=-SCORES)
    assert (found["subjects"]["all"], found["covariates"]) == (20, {})
    assert found["against"]["difference"] == pytest.approx(2 * AUC - 1)


def test_audit_applies_a_given_threshold_and_imports_neither_torch_nor_matplotlib(tmp_path):
    FRAME.to_csv(path := tmp_path / "t.csv", index=False)
    code = "import sys; from respira.cli import main; main(sys.argv[1:])"
    code += "; assert not {'torch', 'matplotlib'} & set(sys.modules)"
    command = [sys.executable, "-c", code, "audit", path, path, "--threshold", "0.5", "--json"]
    found = json.loads(subprocess.check_output(command))
    tp, fp = (int(np.sum(SCORES[label == LABELS] >= 0.5)) for label in (1, 0))
    assert found["counts"] == found["use"]["counts"] == {"tp": tp, "fp": fp, "fn": 30 - tp, "tn": 30 - fp}
    assert (found["threshold"], found["sensitivity"]) == (0.5, pytest.approx(tp / 30))


@pytest.mark.parametrize("threshold", [50, float("nan"), "high"])
def test_a_threshold_off_the_scale_of_the_scores_is_refused(threshold):
    with pytest.raises(respira.UserError, match="The threshold is"):
        respira.audit(SCORES, LABELS, threshold=threshold)


def test_an_audit_of_what_predict_printed_points_to_validate(cli, tmp_path):
    rows = [(f"{row}.wav", "cough", score, "ok") for row, score in enumerate(SCORES)]
    predicted = table(tmp_path / "p.csv", [("file", "sound", "score", "status"), *rows])
    plain = write(tmp_path / "s.txt", "".join(f"{row} {score}\n" for row, score in enumerate(SCORES)))
    labels = table(tmp_path / "t.csv", [("id", "label"), *enumerate(LABELS)])
    printed = cli("audit", predicted, labels, "--html", tmp_path / "a.html")[1]
    for text in (printed, (tmp_path / "a.html").read_text()):
        assert "respira validate MODEL TABLE leaves those out, and applies the model" in text
    assert respira.audit(plain, labels)["warnings"] == []
    assert cli("audit", plain, labels, "--html", labels)[0] == 2


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run on 30 people with two recordings each, whose table has columns of its own naming."""
    folder = tmp_path_factory.mktemp("run")
    rows = [("path", "who", "tb", "site", "pcr")]
    for row in range(60):
        wav(folder / f"{row}.wav", burst(row))
        rows.append((f"{row}.wav", f"p{row // 2}", "ab"[row // 2 % 2], row // 2 % 3, row // 2 % 2))
    path = table(folder / "t.csv", rows)
    settings = ["data.subject=who", "data.label=tb", "data.positive=b", "audit.ignore=pcr", "audit.shift=false"]
    results = respira.run(config=quick(folder), data=path, exp=folder / "exp", overrides=[*settings, "jobs=1"])
    return folder / "exp/scores/final.txt", path, results["audit"]


def test_an_audit_of_a_runs_scores_gives_the_runs_own_figures(finished):
    scores, path, of_run = finished
    found = respira.audit(scores, path)
    assert found["auc_interval"] == pytest.approx(of_run["auc_interval"])
    assert found["adjusted_interval"] == pytest.approx(of_run["adjusted_interval"])
    assert [found[key] for key in ("verdict", "ignored", "adjusted_for")] == [
        of_run[key] for key in ("verdict", "ignored", "adjusted_for")
    ]
    enriched = pd.read_csv(path).assign(ward="east")
    assert respira.audit(scores, enriched)["auc_interval"] == pytest.approx(of_run["auc_interval"])


@pytest.mark.parametrize(("column", "word"), [("id", "holds"), ("recording_id", "unchecked")])
def test_rows_that_are_only_known_to_be_recordings_are_unchecked(column, word):
    frame = pd.DataFrame({column: np.arange(60) + 100, "label": LABELS, "score": SCORES + LABELS, "sex": [0, 1] * 30})
    assert respira.audit(frame, frame)["verdict"] == word
    assert respira.audit(frame, frame, subject="file")["verdict"] == "holds"


def test_the_score_of_the_predicted_class_is_refused_and_pandas_index_is_an_id(shared):
    folder = shared / "cases/tables"
    with pytest.raises(respira.UserError, match="positive class"):
        respira.score(folder / "top-score.csv", folder / "truth.csv")
    path = folder / "pandas-index.csv"
    assert respira.score(path, path, score="estimate")["auc"] == pytest.approx(0.9311, abs=5e-5)
