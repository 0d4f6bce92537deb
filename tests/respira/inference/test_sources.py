"""`embed` and `export` go by the work that was done, wherever it was done."""

import shutil

import numpy as np
import pytest
import torch

import respira
from audio_frontend.weights import Weights
from respira.inference.encoders import export_transformers, read_checkpoint
from tests.making import burst, corpus, quick, wav

pytestmark = pytest.mark.slow


def card(experiment, folder):
    (exported,) = export_transformers(experiment, folder)
    return (exported / "README.md").read_text()


def test_the_card_names_the_start_that_the_weights_had(tiny_copy, tmp_path):
    (other,) = export_transformers(tiny_copy, tmp_path / "other")
    respira.run(exp=tiny_copy, stop_stage=0, overrides=[f"pretrain.init={other}"])
    assert "| Started from | random weights |" in card(tiny_copy, tmp_path / "out")


def test_embed_takes_the_stored_encoder_when_its_source_changes_or_goes(tiny, tmp_path):
    source = shutil.copy(tiny / "pretrain/all/encoder.safetensors", tmp_path)
    settings = [f"features.e={{kind: wav2vec2, source: {source}, layers: [1]}}", "systems.linear.features=e"]
    data, exp, audio = corpus(tmp_path / "corpus", 8), tmp_path / "exp", tmp_path / "corpus/0.wav"
    respira.run(config=quick(tmp_path), data=data, exp=exp, stop_stage=4, overrides=[*settings, "data.folds=2"])
    stored, first_layer = respira.embed(exp / "model", audio).embedding, respira.embed(exp, audio, layers=[0]).embedding
    weights = Weights.load(tiny / "pretrain/all/encoder.safetensors")
    Weights({name: 2 * x for name, x in weights.tensors.items()}, weights.about).save(tmp_path / "encoder.safetensors")
    np.testing.assert_array_equal(respira.embed(exp, audio).embedding, stored)
    (tmp_path / "encoder.safetensors").unlink()
    np.testing.assert_array_equal(respira.embed(exp, audio).embedding, stored)
    np.testing.assert_array_equal(respira.embed(exp, audio, layers=[0]).embedding, first_layer)


@pytest.mark.parametrize("name", ["", "checkpoint_last.pt", "encoder.safetensors"])
def test_a_checkpoint_of_fairseq_hydra_train_is_embedded_and_exported(name, cli, tiny, tmp_path):
    (by_hand := tmp_path / "checkpoints").mkdir()
    for file in ("checkpoint_last.pt", "encoder.safetensors"):
        shutil.copy(tiny / "pretrain/all" / file, by_hand)
    (of_experiment,) = export_transformers(tiny, tmp_path / "expected")
    assert cli("export", by_hand / name, "--transformers", tmp_path / "out")[0] == 0
    for file in ("model.safetensors", "config.json", "preprocessor_config.json"):
        assert (tmp_path / "out" / file).read_bytes() == (of_experiment / file).read_bytes()
    audio = wav(tmp_path / "a.wav", burst(0))
    expected = respira.embed(of_experiment, audio).embedding
    np.testing.assert_allclose(respira.embed(by_hand / name, audio).embedding, expected, atol=1e-5)
    assert "--transformers" in cli("export", by_hand / name, "--onnx", tmp_path / "onnx")[2]


def test_a_checkpoint_keeps_the_speed_that_it_was_trained_at(tiny, tmp_path):
    state = torch.load(tiny / "pretrain/all/checkpoint_last.pt", weights_only=False)
    state["cfg"]["task"]["speed"] = 4
    torch.save(state, tmp_path / "faster.pt")
    assert read_checkpoint(tmp_path / "faster.pt").about["speed"] == 4
