import shutil
from collections import Counter

import pytest

import respira
from manifests.manifest import read_manifest
from tests.making import burst, table, wav
from tests.respira.releases import built, each_experiment

CLASSES = {"tiny": ["negative", "positive"], "spans": ["normal", "crackle", "wheeze"]}


@pytest.mark.slow
@each_experiment("tiny", "spans")
def test_validate_counts_a_released_bundles_predictions_and_says_what_it_cannot_know(commit, name, once, tmp_path):
    experiment, names = built(commit, once).folder / name, CLASSES[name]
    labels = [person % len(names) for person in range(12)]
    rows = [("path", "subject", "sound", "label")]
    for person, label in enumerate(labels):
        path = wav(tmp_path / f"{person}.wav", burst(500 + person, 0.6, colour=person // 2))
        rows.append((path, f"new-{person}", "cough", names[label]))
    bare = shutil.copytree(experiment / "model", tmp_path / "bundle")
    model, found = respira.load(bare), respira.validate(bare, table(tmp_path / "new.csv", rows))
    cases = [row for row in model.predict(tmp_path / "new.csv") if row.sound == "fusion"]
    counted = Counter((row.score >= model.threshold, label > 0) for row, label in zip(cases, labels, strict=True))
    assert found["counts"] == {"tp": counted[1, 1], "fp": counted[1, 0], "fn": counted[0, 1], "tn": counted[0, 0]}
    assert found["seen"] is None and any("cannot tell" in warning for warning in found["warnings"])

    clips = read_manifest(experiment / "data/manifest.jsonl")
    trained = next(clip for clip in clips if clip.sound == "cough" and clip.case.fold is not None)
    rows.append((trained.origin.path, "old", "cough", names[0]))
    again = respira.validate(experiment, table(tmp_path / "mixed.csv", rows))
    assert (again["seen"], again["counts"]) == (1, found["counts"])
