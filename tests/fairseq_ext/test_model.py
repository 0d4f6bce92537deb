import argparse
import copy
import dataclasses
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

import fairseq_ext  # noqa: F401  # isort: skip
from fairseq.criterions.wav2vec_criterion import Wav2vecCriterion
from fairseq.data.data_utils import numpy_seed
from fairseq.models.wav2vec.wav2vec2 import Wav2Vec2Model
from fairseq.utils import apply_to_sample

from audio_frontend.errors import UserError
from audio_frontend.front_ends import Codes, Wav2Vec2
from audio_frontend.weights import Weights
from fairseq_ext.checkpoints import architecture, read_start, restore_whole_checkpoint, warm_start
from fairseq_ext.criterion import MEANS, Criterion
from fairseq_ext.dataset import Clips
from fairseq_ext.encoder import after_attention
from fairseq_ext.model import Model, ModelConfig, SpectralPositions
from fairseq_ext.optimization import Adam, AdamConfig, Linear, LinearConfig
from respira.experiment.checkpoints import read_weights
from tests.audio_frontend.test_front_ends import PUBLIC, hidden_states, normalised
from tests.making import burst, needs_int16, write

SMALL = {
    "conv_feature_layers": "[(32, 10, 5)] + [(32, 3, 2)] * 4 + [(32, 2, 2)] * 2",
    "encoder_layers": 2,
    "encoder_embed_dim": 48,
    "encoder_ffn_embed_dim": 96,
    "encoder_attention_heads": 2,
    "conv_pos": 16,
    "conv_pos_groups": 4,
    "latent_dim": 32,
    "final_dim": 32,
}


def config(sizes=SMALL, **changes):
    return OmegaConf.create(dataclasses.asdict(ModelConfig(quantize_targets=True, **sizes | changes)))


def small(**changes):
    torch.manual_seed(0)
    return Model(config(**changes))


def batches(tsvs, epoch=0):
    clips = Clips(tsvs / "train.tsv", config(), crop=16000, normalise=True, batches_per_update=1)
    with numpy_seed(epoch):
        return [clips.collater(list(batch)) for batch in clips.batch_by_size(clips.ordered_indices(), 64000)]


def assert_equals_stock(batch, device="cpu", **changes):
    changes |= {"dropout": 0.0, "attention_dropout": 0.0}
    ours, stock = small(**changes), Wav2Vec2Model(config(**changes))
    stock.load_state_dict(ours.state_dict())
    sent = apply_to_sample(lambda tensor: tensor.to(device, copy=True), batch)
    loss, _, logs = Criterion(None, [0.1, 10], "float32")(ours.to(device), sent)
    torch.manual_seed(batch["seed"])
    with numpy_seed(batch["seed"]):
        expected, _, stock_logs = Wav2vecCriterion(None, True, [0.1, 10], list(MEANS))(stock, batch)
    torch.testing.assert_close(loss.cpu(), expected)
    assert {name: float(logs[name]) for name in stock_logs} == pytest.approx(stock_logs, rel=1e-4)
    loss.backward()
    expected.backward()
    for (name, a), b in zip(ours.named_parameters(), stock.parameters(), strict=True):
        assert (a.grad is None) == (b.grad is None), name
        assert a.grad is None or (a.grad.cpu() - b.grad).norm() <= 1e-4 * b.grad.norm() + 1e-4, name


@pytest.mark.parametrize("cross", [0, 10])
def test_loss_and_gradients_equal_stock_fairseqs_in_float32(tsvs, cross):
    assert_equals_stock(batches(tsvs)[-2], cross_sample_negatives=cross)


def test_joined_batches_hear_nothing_of_each_other(tsvs):
    model, (short, *_, long) = small().eval(), batches(tsvs)
    joined = model(batches=[short, long], finish=after_attention)
    for batch, output in zip((short, long), joined, strict=True):
        torch.testing.assert_close(output["context"], model(batches=[batch])[0]["context"], atol=1e-5, rtol=0)


def test_checkpointed_layers_give_the_same_gradients_in_half_precision(tsvs):
    def gradient(checkpointing):
        model = small(checkpoint_activations=checkpointing)
        Criterion(None, [0.1, 10], "float16")(model, batches(tsvs)[0])[0].backward()
        return model.post_extract_proj.weight.grad

    assert torch.equal(gradient(True), gradient(False))


def test_training_goes_on_where_compiling_fails(tsvs, monkeypatch, caplog):
    def backend(*_):
        raise OSError("no C++ compiler")

    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend=backend))
    with caplog.at_level("INFO"):
        loss = Criterion(None, [0.1, 10], "float32", compile="true")(small(), batches(tsvs)[0])[0]
    assert "compiling failed, so training goes on without it" in caplog.text
    assert "no C++ compiler" in caplog.text
    assert loss.isfinite()


def scaled_update(optimiser, weight, gradient):
    """As fairseq's trainer takes it. Returns the gradient's norm."""
    optimiser.scales_loss = True
    optimiser.zero_grad()
    optimiser.backward((weight.half() * gradient).sum())
    optimiser.multiply_grads(0.5)
    norm = optimiser.clip_grad_norm(0)
    optimiser.step()
    return norm.item()


def test_an_update_that_overflows_float16_is_left_out_and_the_scale_survives_a_resume():
    weight = torch.nn.Parameter(torch.ones(1))
    optimiser = Adam(AdamConfig(lr=[0.1], weight_decay=0), [weight])
    assert (scaled_update(optimiser, weight, 20000), weight.item()) == (0, 1)
    resumed = Adam(AdamConfig(lr=[0.1], weight_decay=0), [weight])
    resumed.load_state_dict(optimiser.state_dict())
    assert (scaled_update(resumed, weight, 20000), weight.item()) == (10000, pytest.approx(0.9))
    with pytest.raises(SystemExit, match="precision=float32"):
        for _ in range(20):
            scaled_update(resumed, weight, torch.inf)


@needs_int16
@pytest.mark.parametrize("frozen", [False, True])
def test_int16_rounds_the_convolutions_only_while_they_are_frozen(tsvs, frozen, monkeypatch):
    model, batch = small(feature_grad_mult=float(not frozen)), batches(tsvs)[-2]
    exact = Criterion(None, [0.1, 10], "float32")(model, copy.deepcopy(batch))[2]
    monkeypatch.setattr("fairseq_ext.criterion.working_dtype", lambda *_: torch.int16)
    loss, _, logs = Criterion(None, [0.1, 10], "auto")(model, batch)
    loss.backward()
    assert all(parameter.grad is not None for parameter in model.parameters() if parameter.requires_grad)
    assert float(logs["loss"]) == pytest.approx(float(exact["loss"]), rel=1e-3)
    assert (logs["loss_2"] != exact["loss_2"]) == frozen  # the penalty on the convolutions' output


@needs_int16
def test_weights_loaded_later_replace_those_rounded_to_int16():
    model, samples = small(feature_grad_mult=0.0), torch.from_numpy(burst(0))[None]
    encoder = model.feature_extractor
    with torch.no_grad():
        encoder.in_int16 = True
        encoder(samples)
        model.load_state_dict(Model(config()).state_dict())
        torch.testing.assert_close(encoder(samples), encoder.eval()(samples), atol=0.005, rtol=0)


def test_the_last_layer_skips_unmasked_frames_only_for_the_loss(tsvs):
    model, batch, rows = small(encoder_layerdrop=0.0), batches(tsvs)[-2], []
    inputs = batch["net_input"]
    model.encoder.layers[-1].fc2.register_forward_pre_hook(lambda _, x: rows.append(x[0].shape[:-1].numel()))
    model(batches=[batch])
    model(**inputs, features_only=True)
    assert rows[0] == inputs["mask_indices"].sum() < inputs["mask_indices"].numel() <= rows[1]


@given(st.integers(1, 3), st.integers(1, 40), st.sampled_from([5, 16]))
def test_the_positional_convolution_equals_pytorchs_for_any_length(batch, frames, taps):
    torch.manual_seed(0)
    layer, x = SpectralPositions(6, 6, taps, padding=taps // 2, groups=2), torch.randn(batch, 6, frames)
    torch.testing.assert_close(layer.train()(x), layer.eval()(x))


def test_short_clips_are_kept_with_some_frames_unmasked_and_train_in_bfloat16(tsvs):
    found, model = batches(tsvs), small()
    assert sorted(int(i) for batch in found for i in batch["id"]) == list(range(18))
    for batch in found:
        masks = batch["net_input"]["mask_indices"]
        assert masks.any(dim=1).all()
        assert not masks.all(dim=1).any()
    loss = Criterion(None, [0.1, 10], "bfloat16")(model, found[0])[0]
    loss.backward()
    assert all(torch.isfinite(parameter.grad).all() for parameter in model.parameters())


def test_crops_and_masks_follow_from_the_epoch(tsvs):
    first, again, later = (batches(tsvs, epoch)[-1]["net_input"] for epoch in (1, 1, 2))
    assert all(torch.equal(first[name], again[name]) for name in first)
    assert not any(torch.equal(first[name], later[name]) for name in first)


def test_the_warm_up_scales_to_the_run():
    optimiser = Adam(AdamConfig(lr=[1.0]), [torch.nn.Parameter(torch.zeros(1))])
    schedule = Linear(LinearConfig(max_update=100, lr=[1.0]), optimiser)
    rates = [schedule.step_update(update) for update in range(101)]
    assert (np.argmax(rates), max(rates), rates[-1]) == (7, 1, 0)


def test_new_parts_can_learn_faster_than_the_encoder():
    model = small(head_lr_factor=10)
    before = copy.deepcopy(model.state_dict())
    optimiser = Adam(AdamConfig(lr=[0.001], weight_decay=0), model.parameters())
    sum(parameter.sum() for parameter in model.parameters()).backward()
    optimiser.step()
    for name, step in (("final_proj.bias", 0.01), ("post_extract_proj.bias", 0.001)):
        assert (before[name] - model.get_parameter(name)).tolist()[0] == pytest.approx(step, rel=1e-3)


def test_the_public_checkpoint_imports_into_fairseq_with_transformers_hidden_states():
    model, samples = Model(config({})).eval(), burst(0, 1.5)
    said = warm_start(model, read_start(PUBLIC), PUBLIC, True)
    assert "12 of 12 layers" in said
    assert "quantizer.vars" in said.split("new:")[1]
    with torch.no_grad():
        ours = model.extract_features(normalised(samples), None)
    states = [layer[0].transpose(0, 1)[:, : ours["x"].shape[1]] for layer in ours["layer_results"]]
    torch.testing.assert_close(states, list(hidden_states(PUBLIC, samples)[1:]), atol=1e-4, rtol=0)


@pytest.mark.parametrize("form", ["2020", "hydra", "omegaconf", "fine-tuned"])
def test_fairseq_files_of_every_age_give_their_weights_and_features(form, tmp_path):
    stock, settings = Wav2Vec2Model(config()).eval(), {"model": SMALL, "task": {"normalize": False}}
    state = {"model": stock.state_dict(), "last_optimizer_state": {"state": np.zeros(3)}}
    if form == "fine-tuned":
        state = {"model": {f"w2v_encoder.w2v_model.{name}": x for name, x in stock.state_dict().items()}}
    state |= {
        "2020": {"args": argparse.Namespace(**SMALL)},
        "hydra": {"cfg": settings},
        "omegaconf": {"cfg": OmegaConf.create(settings)},
        "fine-tuned": {"cfg": {"model": {"w2v_args": settings}}},
    }[form]
    torch.save(state, path := tmp_path / "model.pt")
    assert "new: none" in warm_start(model := small(), read_start(str(path)), str(path), False)
    assert all(torch.equal(x, stock.state_dict()[name]) for name, x in model.state_dict().items())
    samples, front_end, codes = torch.from_numpy(burst(0))[None], Wav2Vec2(source=str(path)), Codes(source=str(path))
    with torch.no_grad():
        expected = stock.extract_features(samples, None)["x"]
        torch.testing.assert_close(front_end.build(read_weights(front_end))(samples), expected, atol=1e-4, rtol=0)
        assert torch.equal(codes.build(read_weights(codes))(samples).long(), stock.quantize(samples)[1])


def test_a_checkpoint_that_would_half_load_is_refused(tmp_path):
    model = small()
    about, tensors = architecture(model.cfg) | {"normalize": True}, dict(model.state_dict())
    with pytest.raises(UserError, match=r"model.encoder_attention_heads=4"):
        warm_start(model, Weights(tensors, about | {"encoder_attention_heads": 4}), "x", True)
    del tensors["encoder.layers.1.fc1.weight"]
    with pytest.raises(UserError, match=r"lacks encoder.layers.1.fc1.weight"):
        warm_start(model, Weights(tensors, about), "x", True)
    with pytest.raises(UserError, match="does not exist"):
        read_start(str(tmp_path / "mistyped.pt"))


def test_a_layer_list_is_never_evaluated(tmp_path):
    with pytest.raises(UserError, match="not a list"):
        small(conv_feature_layers=f"open('{tmp_path}/ran', 'w')")
    assert not (tmp_path / "ran").exists()


def test_half_a_last_checkpoint_is_replaced_by_the_newest_whole_one(tmp_path):
    torch.save({"update": torch.ones(1000)}, whole := tmp_path / "checkpoint_1_4.pt")
    write(tmp_path / "checkpoint_last.pt", whole.read_bytes()[:2000])
    restore_whole_checkpoint(tmp_path)
    assert (tmp_path / "checkpoint_last.pt").read_bytes() == whole.read_bytes()


@pytest.mark.slow
def test_importing_leaves_logging_alone():
    code = "import logging, fairseq_ext; assert not logging.root.handlers and logging.root.level == logging.WARNING"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
