"""Checkpoints that users bring to stage 1."""

import json
import re

import pytest
import torch

from audio_frontend.errors import UserError
from audio_frontend.front_ends.wav2vec2 import read_hub
from fairseq_ext.checkpoints import read_start
from fairseq_ext.criterion import Criterion
from respira.recipe.settings import read_recipe
from respira.stages.pretrain.rehearsal import rehearse
from tests.audio_frontend.test_front_ends import PUBLIC
from tests.fairseq_ext.test_model import SMALL, batches, small
from tests.making import write

HUB_CONFIG = {
    "model_type": "wav2vec2",
    "feat_extract_norm": "group",
    "conv_dim": [8],
    "conv_kernel": [10],
    "conv_stride": [5],
    "conv_bias": False,
    "num_conv_pos_embeddings": 4,
    "num_conv_pos_embedding_groups": 2,
    "num_hidden_layers": 1,
    "hidden_size": 8,
    "intermediate_size": 8,
    "num_attention_heads": 2,
    "do_stable_layer_norm": False,
}


def test_a_cached_model_with_only_a_bin_file_loads_offline_once_its_input_is_known(tmp_path, monkeypatch):
    repository, commit = tmp_path / "models--someone--old", "0" * 40
    write(repository / "refs/main", commit)
    snapshot = write(repository / "snapshots" / commit / "config.json", json.dumps(HUB_CONFIG)).parent
    torch.save({"wav2vec2.masked_spec_embed": torch.ones(8)}, snapshot / "pytorch_model.bin")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(UserError, match=r"Could not download preprocessor_config\.json"):
        read_hub("someone/old")
    write(snapshot / "preprocessor_config.json", '{"do_normalize": false}')
    weights = read_hub("someone/old")
    assert weights.tensors["mask_emb"].tolist() == [1] * 8
    assert weights.about["normalize"] is False


def test_wavlm_is_not_taken_for_wav2vec2(tmp_path):
    bias = {"encoder.layers.0.self_attn.relative_attention_bias.weight": torch.ones(320, 2)}
    torch.save({"cfg": SMALL, "model": small().state_dict() | bias}, tmp_path / "WavLM-Base.pt")
    with pytest.raises(UserError, match="holds a WavLM"):
        read_start(str(tmp_path / "WavLM-Base.pt"))


@pytest.mark.parametrize("mistake", ["model.encoder_embed_dim=64", "model.final_dim=16", "task.normalize=false"])
def test_the_remedy_for_a_mismatch_is_a_setting_that_run_takes(mistake, tmp_path):
    torch.save({"cfg": {"model": SMALL, "task": {"normalize": True}}, "model": small().state_dict()}, tmp_path / "a.pt")
    settings = [f"pretrain.init={tmp_path / 'a.pt'}", f"pretrain.overrides.{mistake}"]
    with pytest.raises(UserError, match="does not match") as refusal:
        rehearse(read_recipe("tiny", settings))
    remedy = re.findall(r"\S+=\S+", str(refusal.value))
    assert rehearse(read_recipe("tiny", settings + remedy)) > 0


@pytest.mark.parametrize(("layers", "dtype"), [(2, torch.bfloat16), (12, torch.float32)])
def test_a_cpu_keeps_twelve_layers_of_a_public_model_out_of_bfloat16(layers, dtype, tsvs, monkeypatch):
    monkeypatch.setattr("audio_frontend.kernels.compute.has_bfloat16", lambda device: True)
    criterion = Criterion(None, [0.1, 10], "auto")
    criterion(small(init=PUBLIC, encoder_layers=layers), batches(tsvs)[0])
    assert criterion.dtype == dtype


def test_a_gpus_default_precision_keeps_every_layers_gradient_by_centring_the_keys(on_gpu, cough_files):
    """Two coughs that show the difference: 0.999 against 0.98. The benchmark `gpu_rounding` has the range."""
    code = """
import sys, soundfile, torch
from audio_frontend.front_ends.base import standardise
from audio_frontend.kernels.compute import Compute
from benchmarks.gpu_rounding import gradients, least_cosine, plain_keys, public_model
clips = [torch.from_numpy(soundfile.read(file, 32000, 8000, dtype="float32")[0]) for file in sys.argv[1:]]
coughs = standardise(torch.stack([x for x in clips if len(x) == 32000 and x.std() > 1e-3][8:10]), 1, 1e-7)
model = public_model(Compute().device)
exact, rounded = (gradients(model, coughs, precision, 4) for precision in ("float32", "auto"))
with plain_keys():
    print(least_cosine(exact, rounded), least_cosine(exact, gradients(model, coughs, "auto", 4)))
"""
    centred, plain = map(float, on_gpu(code, *cough_files).split())
    assert centred >= 0.99
    assert 1 - plain > 3 * (1 - centred)
