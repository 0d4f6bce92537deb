"""Every recipe has a tiny run, and its bundle predicts."""

import pytest

import respira
from audio_frontend.errors import UserError
from manifests.recording import read_manifest
from tests.making import csv_rows

SHORT = ["jobs=1", "train.epochs=1", "train.updates_per_epoch=2", "train.batch=8", "data.folds=2", "audit.shift=false"]
PRETRAIN = ["pretrain.updates=2", "pretrain.overrides.dataset.max_tokens=32000"]


def run_and_predict(config, folder, *settings, data=None):
    results = respira.run(config=config, data=data, exp=folder, overrides=[*SHORT, *settings])
    cough = next(clip.path for clip in read_manifest(folder / "data/manifest.jsonl") if clip.sound == "cough")
    (found,) = respira.load(folder).predict(cough, sound="cough")
    assert found.status == "ok"
    assert 0 <= found.score <= 1
    return results


def test_demo(tmp_path):
    results = run_and_predict(
        "demo",
        tmp_path,
        *PRETRAIN,
        "synthetic_subjects=20",
        "data.sounds=cough",
        "pretrain.layers=1",
        "features.wav2vec2.layers=1",
    )
    assert "tensors loaded" in (tmp_path / "pretrain/all/train.log").read_text()
    assert results["codebook_use"]["cough"]["used"] > 10


def test_default(tmp_path, cough_table, tiny):
    small = [f"pretrain.init={tiny}/pretrain/all/encoder.safetensors", "compare.continued_linear=whisper_linear"]
    small += ["features.whisper.source=openai/whisper-tiny", "features.whisper.layers=[0]"]
    results = run_and_predict("default", tmp_path, *PRETRAIN, *small, "audit.shift=true", data=cough_table)
    assert any("'source' gives" in sentence for sentence in results["summary"])
    assert any("within-source" in sentence for sentence in results["summary"])
    assert results["comparisons"][0]["first"] == "continued_linear"
    assert "by clip" in results["warnings"][0]


def test_chen2022(tmp_path):
    small = [
        f"systems.{name}.classifier.cells=4"
        for name in ("baseline", "bilstm", "supervised", "supervised_shared", "self_supervised")
    ]
    small += [
        "pretrain.config=tiny",
        "pretrain.epochs=1",
        "pretrain.batches_per_update=2",
        "features.wav2vec2.layers=2",
    ]
    results = run_and_predict("chen2022", tmp_path, *small, "synthetic_subjects=20", "data.sounds=[breathing,cough]")
    assert set(results["pretraining"]) == {"breathing", "cough"}
    assert {"baseline", "bilstm", "cnn", "supervised", "self_supervised", "ensemble", "fusion1", "fusion3"} <= set(
        results["systems"]
    )
    assert results["final"]["auc"] == results["systems"]["fusion2"]["fusion"]["auc"]


def test_dicova_baseline(tmp_path):
    results = run_and_predict("dicova-baseline", tmp_path, "synthetic_subjects=20", "data.sounds=cough")
    assert list(results["systems"]) == ["baseline", "ensemble"]


def test_atmaja2025(tmp_path, cough_table):
    with pytest.raises(UserError, match=r"zenodo.*systems.cnn14.classifier.from_scratch=true"):
        respira.run(config="atmaja2025", data=cough_table, exp=tmp_path)
    scratch = [
        "systems.cnn14.classifier.from_scratch=true",
        "systems.cnn14.classifier.width=2",
        "data.valid_fraction=0.3",
    ]
    results = run_and_predict("atmaja2025", tmp_path, *scratch, data=cough_table)
    assert 0.3 < results["data"]["coverage"]["dev"] < 1
    assert "no cough" in {row["reason"] for row in csv_rows((tmp_path / "data/rejects.csv").read_text())}


def test_soltanian2022(tmp_path, cough_table):
    grids = [
        f"systems.{name}.classifier.grid=[3]" for name in ("knn", "linear_svm", "rbf_svm", "forest", "mlp", "logistic")
    ]
    results = run_and_predict("soltanian2022", tmp_path, *grids, "systems.mlp.classifier.frames=5", data=cough_table)
    assert len(results["systems"]) == 10
    assert {"accuracy", "sensitivity", "specificity", "precision", "f1"} <= set(results["systems"]["knn"]["cough"])
