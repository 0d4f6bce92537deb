import json
import shutil

import numpy as np
import pytest

import respira
from audio_frontend.errors import UserError
from downstream.store import Features
from manifests.manifest import read_manifest
from manifests.scores import read_scores
from tests.making import burst, corpus, csv_rows, quick, table, wav, write

pytestmark = pytest.mark.slow


def stamps(folder):
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def changed(folder, **arguments):
    before = stamps(folder)
    respira.run(exp=folder, **arguments)
    paths = [path for path, time in stamps(folder).items() if before.get(path) != time]
    names = {path.name if path.name == "training.safetensors" else path.parts[0] for path in paths}
    return names - {"records", "run.json"}


def test_a_run_leaves_what_the_design_lists(tiny):
    results = json.loads((tiny / "results.json").read_bytes())
    assert results["synthetic"]
    assert "synthetic" in (tiny / "report.html").read_text()
    assert results["final"]["auc"] > 0.8
    assert len(results["systems"]["mfcc_bilstm"]["cough"]["folds"]) == 5
    for folder in ("data", "pretrain", "features", "models", "scores"):
        assert {"format_version", "config", "seed", "packages"} <= set(
            json.loads((tiny / folder / "about.json").read_bytes())
        )
    stem = tiny / "features/mfcc/cough/dev-00000"
    assert np.load(stem.with_suffix(".npy"), mmap_mode="r").shape == (Features([stem]).lengths.sum(), 120)
    development = next(tiny.glob("corpus/*Dev*/metadata.csv"))
    assert respira.score(tiny / "scores/final.txt", development)["auc"] == results["final"]["auc"]


def test_the_four_submission_files_use_the_ids_of_each_track(tiny):
    metadata = next(tiny.glob("corpus/*Test*/metadata.csv"))
    rows = [line.split() for line in metadata.read_text().splitlines()[1:]]
    for column, track in enumerate(("breathing", "cough", "speech", "fusion")):
        assert set(read_scores(tiny / f"submission/{track}.txt")) == {row[column] for row in rows}
    test = json.loads((tiny / "results.json").read_bytes())["test"]
    assert respira.score(tiny / "submission/cough.txt", metadata)["auc"] == test["systems"]["ensemble"]["cough"]["auc"]


def test_only_what_changed_is_redone(tiny_copy):
    assert "pretrain" not in changed(tiny_copy)  # a moved folder gets new paths in its manifest
    assert changed(tiny_copy) == set()
    with pytest.raises(UserError, match="Start with --stage 3"):
        respira.run(exp=tiny_copy, stage=4, overrides=["train.epochs=1"])
    redone = changed(tiny_copy, overrides=["train.epochs=1"])
    of_stage_4 = {"scores", "submission", "model", "training.safetensors"}
    assert redone == {"models", *of_stage_4, "results.json", "report.html", "report", "audit"}
    assert changed(tiny_copy, stage=3) == set()


def test_damaged_files_are_made_again_and_others_files_stay(tiny_copy):
    names = ["data/audio/00000/0-0.16000.wav", "features/mfcc/cough/dev-00000.npy", "pretrain/all/encoder.safetensors"]
    names += ["models/mfcc_bilstm/cough/fold-0.safetensors", "model/bundle.json", "scores/final.txt"]
    whole = {name: (tiny_copy / name).read_bytes() for name in names}
    for name, content in whole.items():
        write(tiny_copy / name, content[:-8] + b"damaged!")
    write(tiny_copy / "records/scores.json", "{")
    notes = [
        write(tiny_copy / folder / "notes.txt", "mine") for folder in ("", "data/audio/00000", "pretrain/all", "model")
    ]
    respira.run(exp=tiny_copy, stop_stage=4)
    assert [name for name in names if (tiny_copy / name).read_bytes() != whole[name]] == []
    assert all(path.exists() for path in notes)


def test_no_foreign_folder_is_written_over_and_the_corpus_is_never_written_to(tmp_path):
    write(tmp_path / "project/report.html", "mine")
    with pytest.raises(UserError, match="did not make"):
        respira.run(config="tiny", exp=tmp_path / "project")
    wav(tmp_path / "corpus/p/a.wav", burst(0))
    with pytest.raises(UserError, match="inside the corpus"):
        respira.run(config="tiny", data=tmp_path / "corpus", exp=tmp_path / "corpus/exp")


AVERAGED = """
  averaged:
    features: mfcc
    classifier: {kind: bilstm, layers: 1, cells: 16, hidden: 16, dropout: 0}
    train: {epochs: 1, updates_per_epoch: 40, batch: 32, window: 4, stride: 20, learning_rate: 0.02}
    averaging: shared_start
ensemble: {fitted: true, calibrate: true}
fusion: {fitted: true, calibrate: true}
data: {folds: 3}
"""


@pytest.mark.parametrize("case", ["shuffled", "signature"])
def test_random_labels_stay_at_chance_through_averaging_ensemble_and_fusion(case, tmp_path):
    """Either the audio has a class that the labels do not follow, or each subject has a voice of its own."""
    labels, rows = np.random.default_rng(0).permutation(np.arange(120) % 2), [("path", "label", "subject", "sound")]
    for subject, label in enumerate(labels):
        for take, sound in enumerate(["cough", "cough", "speech"]):
            samples = burst(3 * subject + take, 0.6, colour=subject if case == "signature" else subject % 2)
            rows.append((wav(tmp_path / f"{subject}-{take}.wav", samples), label, subject, sound))
    arguments = {
        "config": quick(tmp_path, AVERAGED),
        "data": table(tmp_path / "table.csv", rows),
        "exp": tmp_path / "exp",
    }
    sharp = ["systems.linear.classifier.statistics=[mean]"]  # where the signature is, so that a leak shows most
    results = respira.run(**arguments, overrides=sharp)
    for found in [results["final"], *(found for system in results["systems"].values() for found in system.values())]:
        assert found["auc"] == pytest.approx(0.5, abs=0.15)  # three standard errors
    if case == "signature":  # the same check does see a leak
        leaking = respira.run(**arguments, overrides=[*sharp, "data.split_by=segment"])
        assert min(leaking["systems"][name]["cough"]["auc"] for name in ("linear", "averaged")) > 0.65
        assert "leak" in leaking["warnings"][0]


def test_shift_and_shuffle_retrain_and_names_stay_inside_the_folder(tmp_path):
    path = corpus(
        tmp_path / "corpus", 48, site=lambda i: "../../" + "ab"[i % 4 // 2], date=lambda i: f"2021-01-{1 + i // 2:02}"
    )
    write(path, path.read_text().replace(",s", ",../../../s").replace("../../../s", "s", 3))
    before = stamps(path.parent)
    results = respira.run(config=quick(tmp_path), data=path, exp=tmp_path / "a/exp", overrides={"audit.shuffle": True})
    shift = results["audit"]["shift"]
    assert [found["auc"] for found in (*shift["sources"].values(), shift["later"])] == [1, 1, 1]
    assert shift["shuffled"]["auc"] == pytest.approx(0.5, abs=0.25)  # three standard errors
    assert "../../../s1" in read_scores(tmp_path / "a/exp/scores/final.txt")
    assert sorted(p.name for p in (*tmp_path.iterdir(), *(tmp_path / "a").iterdir())) == [
        "a",
        "corpus",
        "exp",
        "quick.yaml",
    ]
    assert stamps(path.parent) == before


def test_compare_gets_its_submission_with_every_file(tmp_path):
    for part, numbers in (("train", range(12)), ("devel", range(12, 20)), ("test", range(20, 25))):
        rows = [(f"{part}_{i}.wav", "?" if part == "test" else ["negative", "positive"][i % 2]) for i in numbers]
        table(tmp_path / f"ccs/dist/lab/{part}.csv", [("filename", "label"), *rows])
        for i, (name, _) in zip(numbers, rows, strict=True):
            wav(tmp_path / "ccs/dist/wav" / name, burst(i, colour=i % 2) * (i != 24))
    respira.run(config=quick(tmp_path), data=tmp_path / "ccs", exp=tmp_path / "exp", stop_stage=4)
    rows = csv_rows((tmp_path / "exp/submission/compare.csv").read_text())
    assert [row["filename"] for row in rows] == [f"test_{i}.wav" for i in range(20, 25)]
    assert [row["prediction"] for row in rows[:4]] == ["negative", "positive"] * 2


def test_unlabelled_audio_joins_pretraining_and_no_fold(tmp_path):
    (unlabelled := corpus(tmp_path / "extra", 4, first_seed=100)).unlink()
    respira.run(
        config="tiny",
        data=[corpus(tmp_path / "main"), unlabelled.parent],
        exp=tmp_path / "exp",
        stop_stage=0,
        overrides="jobs=1",
    )
    assert sum(clip.case.fold is None for clip in read_manifest(tmp_path / "exp/data/manifest.jsonl")) == 4
    assert sum(len(path.read_text().splitlines()) - 1 for path in tmp_path.glob("exp/data/fairseq/all/*.tsv")) == 24


def test_a_sweep_prints_one_table_and_shares_unchanged_stages(cli, tmp_path):
    arguments = ["--config", quick(tmp_path), "--data", corpus(tmp_path / "corpus"), "--exp", tmp_path / "sweep"]
    code, out, _ = cli("sweep", *arguments, "--vary", "data.folds=2")
    assert code == 0
    assert "data.folds=2" in out
    assert "coverage" in out
    first, second = tmp_path.glob("sweep/*/features/mfcc/cough/dev-00000.npy")
    assert first.samefile(second)
    shutil.rmtree(tmp_path / "corpus")
    assert cli("run", "--exp", first.parents[3], "--stage", "3..5")[0] == 0
