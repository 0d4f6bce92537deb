"""A run whose test set is from a site where the model fails: its figures, its page, its card and its errors."""

import html
import json
import re
import shutil

import numpy as np
import pytest

import respira
from manifests.scores import read_scores
from tests.making import burst, csv_rows, quick, table, wav

pytestmark = pytest.mark.slow
SETTINGS = ["data.label=diagnosis", "data.positive=asthma", "data.negative=well", "audit.shift=false"]


def is_ill(person):
    return person % 2 == 1


def write_table(folder, ill=is_ill):
    """People from 30 on are the test set. Of its ten who are ill, only three sound so."""
    rows = [("path", "subject", "diagnosis", "split", "age")]
    for person in range(50):
        sounds_ill = is_ill(person) and person < 36
        file = wav(folder / f"audio/{person}.wav", burst(person, 0.6, colour=int(sounds_ill)))
        label = "asthma" if (is_ill if person < 30 else ill)(person) else "well"
        rows.append((file, f"person-{person}", label, "test" if person >= 30 else "dev", 20 + person * 7 % 40))
    return table(folder / "t.csv", rows)


@pytest.fixture(scope="module")
def exp(once):
    def fill(folder):
        respira.run(config=quick(folder), data=write_table(folder), exp=folder / "exp", overrides=SETTINGS)

    return once("second-site", fill) / "exp"


def results_of(exp):
    return json.loads((exp / "results.json").read_text())


def first_screen(exp):
    header = re.search("<header>.*</header>", (exp / "report.html").read_text(), re.DOTALL)[0]
    return " ".join(html.unescape(re.sub("<svg.*</svg>|<[^>]*>", " ", header, flags=re.DOTALL)).split())


def test_the_test_set_is_decided_at_the_models_threshold_everywhere(exp):
    results, threshold = results_of(exp), respira.load(exp).threshold
    called = {int(name[7:]) for name, score in read_scores(exp / "scores/test/final.txt").items() if score >= threshold}
    tp = sum(map(is_ill, called))
    fp = len(called) - tp
    use = results["test"]["audit"]["use"]
    assert (use["threshold"], use["counts"]) == (threshold, {"tp": tp, "fp": fp, "fn": 10 - tp, "tn": 10 - fp})
    assert use["sensitivity"] == results["test"]["final"]["sensitivity"] < 0.5 < results["final"]["sensitivity"]
    assert f"called asthma {tp} {fp} called well {10 - tp} {10 - fp} sensitivity {tp / 10:.2f}" in first_screen(exp)
    assert f"| called asthma | {tp} | {fp} |" in (exp / "model/MODEL_CARD.md").read_text()


def test_other_test_labels_change_no_threshold_and_no_score(exp, tmp_path):
    copy = shutil.copytree(exp, tmp_path / "exp")
    data = write_table(tmp_path, ill=lambda person: person % 3 == 0)
    before, after = results_of(exp), respira.run(config=quick(tmp_path), data=data, exp=copy, overrides=SETTINGS)
    assert before["test"]["final"]["positive"] != after["test"]["final"]["positive"]
    assert before["test"]["audit"]["use"]["threshold"] == after["test"]["audit"]["use"]["threshold"]
    assert read_scores(exp / "scores/test/final.txt") == read_scores(copy / "scores/test/final.txt")


def test_the_first_screen_names_the_outcome_in_five_sentences_and_the_terminal_ends_with_them(exp, cli):
    sentences = results_of(exp)["opening"]["sentences"]
    assert first_screen(exp).startswith("Diagnosis: asthma against well")
    assert len(re.findall(r"\.( [A-Z]|$)", " ".join(sentences))) <= 5
    assert "20 people: 10 asthma and 10 well" in sentences[1]
    assert all(sentence in first_screen(exp) for sentence in sentences)
    assert "\n".join(sentences) in cli("run", "--exp", exp, "--stage", "5")[1].partition("Coverage")[2]


def test_the_errors_list_every_case_worst_first_and_stay_out_of_the_report(exp):
    rows = csv_rows((exp / "audit/errors.csv").read_text())
    scores = read_scores(exp / "scores/final.txt") | read_scores(exp / "scores/test/final.txt")
    assert {row["id"]: float(row["score"]) for row in rows} == pytest.approx(scores, abs=1e-6)
    order = [(row["correct"], -abs(float(row["score"]) - (row["label"] == "asthma"))) for row in rows]
    assert order == sorted(order)
    assert (rows[0]["fold"], rows[0]["label"], rows[0]["called"]) == ("test", "asthma", "well")
    assert all(row["files"].endswith(f"audio/{row['id'][7:]}.wav") for row in rows)
    for path in (exp / "report.html", exp / "results.json", exp / "model/MODEL_CARD.md", *exp.glob("report/*")):
        assert "person-" not in path.read_text()


def test_exported_tables_have_their_figures_as_numbers_too(exp):
    use = results_of(exp)["test"]["audit"]["use"]
    row = csv_rows((exp / "report/test-use.csv").read_text())[0]
    assert row["value (95%)"].startswith(f"{use['sensitivity']:.2f} (")
    numbers = [float(row[name]) for name in ("value", "value low", "value high")]
    np.testing.assert_allclose(numbers, [use["sensitivity"], *use["sensitivity_interval"]], rtol=1e-6)
