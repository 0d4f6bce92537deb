"""Checkpoints that users bring to stage 1."""

import json
import re

import pytest
import torch

from audio_frontend.errors import UserError
from audio_frontend.front_ends.wav2vec2 import read_hub
from fairseq_ext.checkpoints import read_start, warm_start
from fairseq_ext.criterion import Criterion
from fairseq_ext.model import Model
from respira.recipe.settings import read_recipe
from respira.stages.pretrain.rehearsal import rehearse
from tests.audio_frontend.test_front_ends import PUBLIC, normalised
from tests.fairseq_ext.test_model import SMALL, config, small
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


@pytest.mark.parametrize("with_preprocessor", [True, False])
def test_a_cached_model_with_only_a_bin_file_loads_offline(with_preprocessor, tmp_path, monkeypatch, caplog):
    repository, commit = tmp_path / "models--someone--old", "0" * 40
    write(repository / "refs/main", commit)
    snapshot = write(repository / "snapshots" / commit / "config.json", json.dumps(HUB_CONFIG)).parent
    if with_preprocessor:
        write(snapshot / "preprocessor_config.json", '{"do_normalize": false}')
    torch.save({"wav2vec2.masked_spec_embed": torch.ones(8)}, snapshot / "pytorch_model.bin")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    weights = read_hub("someone/old")
    assert weights.tensors["mask_emb"].tolist() == [1] * 8
    assert weights.about["normalize"] != with_preprocessor
    assert ("Defaults are used" in caplog.text) != with_preprocessor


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


@pytest.mark.slow
def test_in_the_precision_that_auto_picks_twelve_layers_keep_their_gradients(cough, monkeypatch):
    """The processor is made to seem one with bfloat16."""
    monkeypatch.setattr("audio_frontend.kernels.compute.has_bfloat16", lambda device: True)
    model = Model(config({}, init=PUBLIC, latent_dim=256, final_dim=256, feature_grad_mult=0.1)).train()
    warm_start(model, read_start(PUBLIC), PUBLIC, True)
    start = int(abs(cough).argmax()) // 2
    masks = (torch.arange(24) % 12 < 6)[None]
    inputs = {"source": normalised(cough[start : start + 8000]), "mask_indices": masks}

    def gradients(precision):
        model.zero_grad()
        batch = {"id": torch.arange(1), "seed": 0, "sample_size": 12, "net_input": inputs}
        Criterion(None, [0.1, 10], precision)(model, batch)[0].backward()
        parts = (model.feature_extractor, *model.encoder.layers)
        return [torch.cat([p.grad.flatten() for p in part.parameters()]) for part in parts]

    cosines = [torch.cosine_similarity(a, b, 0) for a, b in zip(gradients("auto"), gradients("float32"), strict=True)]
    assert min(cosines) >= 0.98
