"""Visits, spans and classes through every stage."""

import json

import numpy as np
import onnxruntime
import pytest

import respira
from downstream.examples import Examples
from manifests.manifest import read_manifest
from tests.making import burst, csv_rows, quick, table, wav, write

pytestmark = pytest.mark.slow

CLASSES = ("well", "crackle", "wheeze")
NETWORK = "  lstm: {features: mfcc, classifier: {kind: bilstm, layers: 1, cells: 4}}\n"
NETWORK += "train: {epochs: 1, updates_per_epoch: 2, batch: 8, window: 10, valid_fraction: 0.2}\n"
NETWORK += "ensemble: {fitted: true, calibrate: true}\n"


def spans_table(folder, labels, colour):
    """One file for each person, with a span for each of their `labels`."""
    rows = [("path", "subject", "start", "end", "label")]
    for person, own in enumerate(labels):
        lengths = np.random.default_rng(person).choice([0.2, 0.3, 0.4], len(own))
        parts = [burst(10 * person + i, lengths[i], colour=colour(person, label)) for i, label in enumerate(own)]
        wav(folder / f"{person}.wav", np.concatenate(parts))
        ends = np.cumsum(lengths).round(1)
        rows += [
            (f"{person}.wav", f"p{person}", round(ends[i] - lengths[i], 1), ends[i], CLASSES[x])
            for i, x in enumerate(own)
        ]
    return table(folder / "spans.csv", rows)


@pytest.mark.parametrize("classes", [2, 3])
def test_random_labels_stay_at_chance_though_each_person_has_a_signature(classes, tmp_path, monkeypatch):
    """A person's labels mostly agree, so a model that had met the person would know them."""
    rng = np.random.default_rng(0)
    usual = rng.permutation(90) % classes
    labels = np.where(rng.random((90, 4)) < 0.8, usual[:, None], rng.integers(classes, size=(90, 4)))
    inner_folds, held_out, splits = Examples.inner_folds, Examples.held_out, []

    def noted_folds(self, *arguments):
        folds = inner_folds(self, *arguments)
        splits.extend((self.groups[train], self.groups[valid]) for train, valid in folds)
        return folds

    def noted_hold_out(self, *arguments):
        held = held_out(self, *arguments)
        splits.append((self.groups[held], self.groups[~held]))
        return held

    monkeypatch.setattr(Examples, "inner_folds", noted_folds)
    monkeypatch.setattr(Examples, "held_out", noted_hold_out)
    path = spans_table(tmp_path, labels, lambda person, label: person)
    settings = [
        "data.case=row",
        f"data.classes=[{','.join(CLASSES[:classes])}]",
        "systems.linear.classifier.statistics=[mean]",
    ]
    results = respira.run(config=quick(tmp_path, NETWORK), data=path, exp=tmp_path / "exp", overrides=settings)

    aucs = [results["final"]["auc"], *(each["auc"] for each in results.get("classes", {}).get("by_class", {}).values())]
    assert aucs == pytest.approx([0.5] * len(aucs), abs=0.13)  # three standard errors
    clips = read_manifest(tmp_path / "exp/data/manifest.jsonl")
    assert (
        len({(clip.case.subject, clip.case.fold) for clip in clips}) == len({clip.case.group for clip in clips}) == 90
    )
    assert len(splits) == 30
    assert not any(set(one) & set(other) for one, other in splits)


def test_three_classes_of_spans_reach_the_results_predict_score_audit_and_onnx(cli, tmp_path):
    path = spans_table(tmp_path, [[0, 1, 2]] * 15, lambda person, label: label)
    settings = ["data.case=row", f"data.classes=[{','.join(CLASSES)}]"]
    learning = ["data.folds=3", "train.updates_per_epoch=60", "train.learning_rate=0.02"]
    exp = tmp_path / "exp"
    results = respira.run(config=quick(tmp_path, NETWORK), data=path, exp=exp, overrides=[*settings, *learning])
    assert results["classes"]["confusion"] == (15 * np.eye(3)).tolist()
    assert (results["classes"]["mean_auc"], results["classes"]["mean_recall"]) == (1, 1)
    assert "length" in results["audit"]["adjusted_for"]
    assert "table-confusion" in (exp / "report.html").read_text()

    printed = cli("predict", exp, path)[1]
    rows, given = [row for row in csv_rows(printed) if row["sound"] != "fusion"], csv_rows(path.read_text())
    assert list(rows[0]) == ["file", "sound", "score", "status", "start", "end", "label", *(f"p_{c}" for c in CLASSES)]
    assert [(float(r["start"]), r["label"]) for r in rows] == [(float(r["start"]), r["label"]) for r in given]
    assert float(rows[0]["score"]) == pytest.approx(1 - float(rows[0]["p_well"]), abs=2e-6)
    assert "AUC 1.0" in cli("score", write(tmp_path / "p.csv", printed), path, settings[1])[1]
    assert json.loads(cli("audit", exp / "scores/final.txt", path, "--json", *settings)[1])["subjects"]["all"] == 15

    assert cli("export", exp, "--onnx", tmp_path / "onnx")[0] == 0
    waveform = burst(999, 0.35, colour=2)
    _, probabilities = onnxruntime.InferenceSession(tmp_path / "onnx/audio.onnx").run(None, {"waveform": waveform})
    (window,) = respira.load(exp).predict(waveform, sample_rate=16000, window=1)
    assert probabilities == pytest.approx(list(window.probabilities.values()), abs=1e-3)

    whole = wav(tmp_path / "whole.wav", np.concatenate([burst(i, 0.3, colour=c) for i, c in enumerate([1, 0, 2])]))
    slid = csv_rows(cli("predict", exp, whole, "--window", "auto", "--hop", "0.3", "--picture", tmp_path / "seen")[1])
    assert [row["label"] for row in slid] == ["crackle", "well", "wheeze"]
    assert (tmp_path / "seen/whole.png").is_file()


def test_a_classifier_for_two_classes_says_so_before_any_work(tmp_path):
    settings = ["data.classes=[a,b,c]", "systems.linear.classifier.kind=conventional"]
    with pytest.raises(respira.UserError, match=r"3 classes, which .* cannot learn"):
        respira.run(
            config=quick(tmp_path),
            data=write(tmp_path / "t.csv", "path,label\n"),
            exp=tmp_path / "exp",
            overrides=settings,
        )
    assert not (tmp_path / "exp").exists()


@pytest.mark.parametrize(("task", "classes"), [("1-1", 0), ("1-2", 7), ("2-1", 3), ("2-2", 5)])
def test_each_sprsound_task_runs_with_folds_by_child(task, classes, few_children, tmp_path):
    settings = [f"data.task={task}", "data.folds=2"]
    results = respira.run(config=quick(tmp_path), data=few_children, exp=tmp_path / "exp", overrides=settings)
    assert len(results.get("classes", {}).get("by_class", [])) == classes
    assert 0 < results["challenge"]["score"] < 1
    assert not {"event_type", "record_annotation"} & set(results["audit"]["adjusted_for"])
    clips = read_manifest(tmp_path / "exp/data/manifest.jsonl")
    assert len({(clip.case.subject, clip.case.fold) for clip in clips}) == len({clip.case.subject for clip in clips})
