"""The verdict, and each of the audit's other checks, on studies whose truth is known."""

import subprocess
import sys

import numpy as np
import pytest

import respira
from benchmarks import studies
from downstream.evaluation.audit.findings import Audit, audit
from downstream.evaluation.audit.sentences import sentences
from downstream.evaluation.audit.study import Study
from downstream.evaluation.intervals import Resampling
from downstream.evaluation.json_form import to_json
from downstream.ranking import auc, sigmoid
from tests.making import csv_rows, table


@pytest.mark.slow
def test_the_studies_with_a_known_truth_get_their_verdict_column_and_figure(shared):
    for truth in csv_rows((shared / "cases/audit/truth.csv").read_text()):
        stem = shared / "cases/audit" / truth["study"]
        found = respira.audit(stem.with_suffix(".txt"), stem.with_suffix(".csv"))
        assert found["verdict"] in truth["verdicts"].split(), truth
        assert found["summary"][0].startswith(found["verdict"].capitalize())
        assert not truth["explanation"] or found["explanations"][0] == truth["explanation"]
        assert not truth["adjusted_auc"] or abs(found["adjusted_auc"] - float(truth["adjusted_auc"])) < 0.07


@pytest.mark.parametrize("kind", studies.KINDS, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("shift", [0, 1])
def test_the_adjusted_auc_is_near_the_truth(kind, shift):
    simulated = [studies.simulate(kind, seed, shift) for seed in range(3)]
    verdicts = [each.study.verdict(each.scores) for each in simulated]
    errors = [verdict.adjusted.value - each.truth for verdict, each in zip(verdicts, simulated, strict=True)]
    assert abs(np.mean(errors)) < 0.07
    assert (sum(verdict.word in ("holds", "reduced") for verdict in verdicts) >= 2) == bool(shift)


def audited(*arguments):
    return to_json(audit(*arguments))


def scored(count=400, shift=1.5):
    labels = np.arange(count) % 2
    return sigmoid(np.random.default_rng(0).normal(shift * (labels - 0.5))), labels


@pytest.mark.parametrize(("shift", "opening"), [(0, "Chance"), (-1.5, "Inverted"), (1.5, "Unchecked")])
def test_without_columns_the_plain_auc_decides(shift, opening):
    scores, labels = scored(shift=shift)
    said = sentences(audit(scores, Study(Resampling.of(labels), {}), Audit()))
    assert said[0].startswith(opening)
    assert ("cannot be told from chance" in said[0]) == (shift == 0)
    assert "No shortcut" not in " ".join(said)


def test_a_column_that_fixes_the_label_is_inseparable_until_it_is_set_aside(cli, tmp_path):
    scores, labels = scored()
    rows = [
        (i, label, score, "yes" * label, i % 3, (i % 10 < 3) | label)
        for i, (score, label) in enumerate(zip(scores, labels, strict=True))
    ]
    path = table(tmp_path / "t.csv", [("id", "label", "score", "treated", "site", "fever"), *rows])
    assert "--ignore or audit.ignore=treated" in cli("audit", path, path)[1]
    assert respira.audit(path, path)["verdict"] == "inseparable"
    found = respira.audit(path, path, ignore="treated", symptoms="fever")
    assert (found["verdict"], found["ignored"], found["adjusted_for"]) == ("holds", ["treated"], ["site"])
    assert found["symptoms"]["alone"] == pytest.approx(0.8, abs=0.05)
    code = "import sys, respira; respira.audit(sys.argv[1], sys.argv[1]); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, path], check=True)


def test_a_person_counts_once_however_many_their_recordings():
    scores, labels = scored(100, shift=0)
    rows = np.r_[np.arange(100), np.full(200, np.argmax(scores * labels))]
    found = audited(scores[rows], Study(Resampling.of(labels[rows], rows), {}), Audit())
    assert found["auc"] > 0.85
    assert (found["verdict"], found["subject_auc"]) == ("chance", pytest.approx(0.5, abs=0.12))


def test_a_control_that_the_scores_follow_explains_them():
    rng = np.random.default_rng(0)
    hum = rng.normal(size=600)
    labels = (rng.random(600) < sigmoid(2 * hum)).astype(int)
    study = Study(Resampling.of(labels), {}, channels={"background": hum[:, None], "trivia": rng.normal(size=(600, 3))})
    found = audited(sigmoid(hum + 0.5 * rng.normal(size=600)), study, Audit())
    assert (found["verdict"], found["explanations"]) == ("explained", ["background"])
    assert [control["shortcut"] for control in found["controls"].values()] == [True, False]


def test_a_source_whose_classes_were_collected_apart_is_not_judged():
    scores, labels = scored()
    by_phone = np.arange(400) < 240
    columns = {"source": np.where(by_phone, "phone", "app"), "kind": np.where(by_phone & (labels == 0), "survey", "")}
    found = audited(scores + 5 * by_phone * labels, Study(Resampling.of(labels), columns), Audit())
    assert [(group["value"], group["apart_in"]) for group in found["unjudged"]] == [("phone", "kind")]
    assert found["rest"]["auc"] == auc(scores[~by_phone], labels[~by_phone])
    assert found["adjusted_auc"] == pytest.approx(found["rest"]["auc"], abs=0.02)


def test_three_columns_that_matter_only_together_explain_the_scores():
    rng = np.random.default_rng(0)
    codes = rng.integers(2, size=(3, 800))
    is_odd = codes.sum(axis=0) % 2
    cases = Resampling.of(rng.random(800) < 0.2 + 0.6 * is_odd)
    verdict = Study(cases, dict(zip("abc", codes.astype(str), strict=True))).verdict(rng.normal(3 * is_odd))
    assert (verdict.word, sorted(verdict.explanations)) == ("explained", ["a", "b", "c"])


def test_a_faint_signal_under_strong_circumstances_is_found_whole():
    """Among people who are alike the AUC is 0.92. Bins of the columns, or of their sum, would blur it."""
    rng = np.random.default_rng(0)
    values, labels = rng.normal(0, 8, (3, 800)), np.arange(800) % 2
    scores = values.sum(axis=0) + 2 * labels + rng.normal(size=800)
    verdict = Study(Resampling.of(labels), dict(zip("abc", values.round(2).astype(str), strict=True))).verdict(scores)
    assert verdict.adjusted.value == pytest.approx(0.92, abs=0.07)
