"""Every recipe has a tiny run, and its bundle predicts."""

import pytest
import torch

import respira
from audio_frontend.errors import UserError
from audio_frontend.weights import Weights
from downstream.windows import spec_augment
from manifests.manifest import read_manifest
from respira.recipe.settings import read_recipe
from tests.making import csv_rows

pytestmark = pytest.mark.slow

SHORT = ["jobs=1", "train.epochs=1", "train.updates_per_epoch=2", "train.batch=8", "data.folds=2", "audit.shift=false"]
PRETRAIN = ["pretrain.updates=2", "pretrain.overrides.dataset.max_tokens=32000"]


def run_and_predict(config, folder, *settings, data=None):
    results = respira.run(config=config, data=data, exp=folder, overrides=[*SHORT, *settings])
    clips = read_manifest(folder / "data/manifest.jsonl")
    cough = next(clip.origin.path for clip in clips if clip.sound in ("cough", "audio"))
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
    assert results["audit"]["verdict"] == "unchecked"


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
    results = run_and_predict(
        "soltanian2022",
        tmp_path,
        *grids,
        "systems.mlp.classifier.frames=5",
        "systems.cnn4.classifier.hidden=8",
        data=cough_table,
    )
    assert len(results["systems"]) == 12
    assert {"accuracy", "sensitivity", "specificity", "precision", "f1"} <= set(results["systems"]["knn"]["cough"])


def test_the_recipes_have_the_papers_settings():
    chen, atmaja = read_recipe("chen2022"), read_recipe("atmaja2025", ["train.spec_augment=false"])
    assert [chen.systems[name].train.epochs for name in ("baseline", "bilstm")] == [25, 50]
    assert atmaja.features["log_mel"].augment.count == 0
    assert read_recipe("atmaja2025", ["features.log_mel.augment.noise=white"]).features["log_mel"].augment.count == 1
    windows = torch.ones(4, 32, 64)
    assert torch.equal(spec_augment(windows, torch.zeros(64), atmaja.systems["cnn14"].train), windows)


def test_lung_is_the_default_for_a_stethoscope_and_says_whether_pretraining_helped(few_children, tiny, tmp_path):
    start = tiny / "pretrain/all/encoder.safetensors"
    small = [f"pretrain.init={start}", f"features.untouched.source={start}", "systems.whisper_linear=null"]
    small += [
        "systems.whisper_base_linear=null",
        "ensemble.members=[continued_linear]",
        "audit.shift=true",
        "data.folds=3",
    ]
    results = respira.run(data=few_children, exp=tmp_path, overrides=[*SHORT, *PRETRAIN, *small])
    assert results["recipe"] == "lung"
    assert [point["people"] for point in results["learning"]["points"]] == [10, 19]
    aucs = [results["systems"][name]["lung"]["auc"] for name in ("continued_linear", "untouched_linear")]
    assert f"the AUC is {aucs[0]:.3f} with it and {aucs[1]:.3f} for the untouched" in results["summary"][-1]
    assert results["learning"]["points"][-1]["difference"] == pytest.approx(aucs[0] - aucs[1])
    assert "further pretrained" in results["methods"]
    assert (tmp_path / "report/learning.svg").is_file()
    heard = read_manifest(tmp_path / "data/pretraining.jsonl")
    assert {clip.origin.path for clip in heard} == set(map(str, few_children.glob("train_wav/*")))
    assert {clip.origin.span for clip in heard} == {(None, None)}
    assert Weights.load(tmp_path / "pretrain/all/encoder.safetensors").about["speed"] == 4
