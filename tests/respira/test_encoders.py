"""Encoders in and out: export, embed, and other libraries' models as front ends."""

import json
import shutil

import numpy as np
import pytest
import torch
import transformers
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fairseq_ext  # noqa: F401  # isort: skip
from fairseq.models.wav2vec.wav2vec2 import Wav2Vec2Model

import respira
from audio_frontend.front_ends import Transformers, Wav2Vec2
from audio_frontend.front_ends.speed import low_pass, speed_up
from audio_frontend.weights import Weights
from downstream.store import Features
from fairseq_ext.checkpoints import read_start
from manifests.manifest import read_manifest
from respira.bundle.hub_layout import write_hub_layout
from tests.audio_frontend.test_front_ends import PUBLIC
from tests.fairseq_ext.test_model import config
from tests.making import burst, corpus, csv_rows, quick, write
from tests.respira.checkpoints import hub_model, onnx_encoder

SOUND = torch.from_numpy(burst(0))[None]


@torch.no_grad()
def test_transformers_loads_the_export_and_agrees_with_stock_fairseq(cli, tiny, tmp_path):
    assert cli("export", tiny, "--transformers", tmp_path)[1].split() == [str(tmp_path / "all")]
    encoder = Weights.load(tiny / "pretrain/all/encoder.safetensors")
    stock = Wav2Vec2Model(config()).eval()
    stock.load_state_dict(encoder.tensors)
    inputs = transformers.AutoFeatureExtractor.from_pretrained(tmp_path / "all")(
        SOUND[0].numpy(), sampling_rate=16000, return_tensors="pt"
    )
    exported = transformers.AutoModel.from_pretrained(tmp_path / "all")(**inputs).last_hidden_state
    torch.testing.assert_close(exported, stock.extract_features(inputs["input_values"], None)["x"], atol=1e-3, rtol=0)
    given_back = read_start(str(tmp_path / "all")).tensors
    assert given_back.keys() == encoder.tensors.keys()
    assert all(torch.equal(given_back[name], tensor) for name, tensor in encoder.tensors.items())


@torch.no_grad()
def test_an_export_keeps_the_speed_that_it_was_pretrained_at(tiny, tmp_path):
    encoder = Weights.load(tiny / "pretrain/all/encoder.safetensors")
    write_hub_layout(tmp_path, Weights(encoder.tensors, encoder.about | {"speed": 4}), {})
    given_back, plain = Wav2Vec2(source=str(tmp_path)), Wav2Vec2()
    faster = plain.build(plain.select(encoder))(speed_up(SOUND, low_pass(4), 4))
    torch.testing.assert_close(given_back.build(given_back.weights())(SOUND), faster)
    assert json.loads((tmp_path / "preprocessor_config.json").read_bytes())["sampling_rate"] == 4000


def test_played_faster_a_tone_rises_and_what_no_longer_fits_is_removed():
    times = torch.arange(16000) / 16000
    low, high = (
        speed_up(torch.sin(2 * torch.pi * hz * times)[None], low_pass(4), 4)[0, 100:-100] for hz in (500, 2500)
    )
    torch.testing.assert_close(low, torch.sin(2 * torch.pi * 2000 * times)[100:3900], atol=1e-2, rtol=0)
    assert high.abs().max() < 1e-3


def test_embed_gives_what_stage_2_stored_alone_or_in_a_batch(cli, tiny, tmp_path):
    clips = [clip for clip in read_manifest(tiny / "data/manifest.jsonl") if clip.sound == "cough"][:12]
    store = Features(sorted(tiny.glob("features/wav2vec2/cough/*.npy")))
    stored = [store.read(store.rows_of[clip.id][0]) for clip in clips]
    files, means = [clip.origin.path for clip in clips], [frames.mean(axis=0) for frames in stored]
    alone = respira.embed(tiny / "model", files[3], frames=True)
    np.testing.assert_allclose(alone.frames[0], stored[3], atol=1e-4)
    np.testing.assert_allclose(alone.embedding[0], means[3], atol=1e-4)

    bad = write(tmp_path / "bad.wav", "text")
    for name in ("out.npz", "out.csv"):
        code, _, err = cli("embed", tiny, bad, *files, "--out", tmp_path / name)
        assert (code, "bad.wav: not audio" in err) == (1, True)
    archive, (refused, *rows) = np.load(tmp_path / "out.npz"), csv_rows((tmp_path / "out.csv").read_text())
    assert (archive["file"].tolist(), archive["reason"].tolist(), refused["status"]) == (
        files,
        ["not audio"],
        "not audio",
    )
    np.testing.assert_allclose(archive["embedding"], means, atol=1e-4)
    np.testing.assert_allclose([list(map(float, list(row.values())[2:])) for row in rows], means, atol=1e-4)


def test_the_embedder_works_in_cross_validation_with_groups(tiny, tmp_path):
    corpus(tmp_path, 12)
    files, labels = [tmp_path / f"{i}.wav" for i in range(12)], np.arange(12) % 2
    pipeline = make_pipeline(respira.Embedder(tiny, features="mfcc"), StandardScaler(), LogisticRegression())
    assert cross_val_score(pipeline, files, labels, groups=np.arange(12) // 2, cv=GroupKFold(3)).tolist() == [1, 1, 1]
    with pytest.raises(respira.UserError, match=r"gone\.wav gives no embedding \(missing\)"):
        respira.Embedder(tiny).transform([files[0], tmp_path / "gone.wav"])


@torch.no_grad()
def test_the_general_front_end_agrees_with_our_wav2vec2():
    theirs, ours = (kind(source=PUBLIC, layers=(0, 2)) for kind in (Transformers, Wav2Vec2))
    torch.testing.assert_close(*(x.build(x.weights()).eval()(SOUND) for x in (theirs, ours)), atol=1e-3, rtol=0)


@pytest.mark.parametrize("kind", ["hubert", "wavlm", "ast", "clap", "onnx"])
def test_another_librarys_encoder_goes_through_a_run_and_a_bundle_that_needs_no_source(kind, tmp_path):
    (source := tmp_path / "source").mkdir()
    given = onnx_encoder(source / "e.onnx") if kind == "onnx" else hub_model(source, kind)
    settings = [f"features.e.kind={'onnx' if kind == 'onnx' else 'transformers'}", f"features.e.source={given}"]
    settings += ["systems.linear.features=e", "data.folds=2"]
    path = corpus(tmp_path / "corpus", 10, split=lambda i: "test" if i >= 8 else "dev")
    respira.run(config=quick(tmp_path), data=path, exp=tmp_path / "exp", stop_stage=4, overrides=settings)
    shutil.rmtree(source)
    scores = [
        row.score for row in respira.load(tmp_path / "exp/model").predict([path.with_name(f"{i}.wav") for i in (8, 9)])
    ]
    tested = [float(line.split()[1]) for line in (tmp_path / "exp/scores/test/final.txt").read_text().splitlines()]
    assert scores == pytest.approx(tested, abs=1e-4)
    assert abs(scores[0] - scores[1]) > 1e-3


def test_a_model_that_brings_its_own_code_is_refused(tmp_path):
    write(tmp_path / "config.json", json.dumps({"model_type": "hubert", "auto_map": {"AutoModel": "own.Model"}}))
    with pytest.raises(respira.UserError, match="runs none"):
        Transformers(source=str(tmp_path))


def test_stage_1_is_enough_to_embed_and_tensorboard_gets_its_curves(tmp_path):
    path = corpus(tmp_path / "corpus", 8)
    settings = [
        "tensorboard=true",
        "jobs=1",
        "data.folds=2",
        "pretrain.updates=2",
        "systems.mfcc_bilstm.averaging=null",
    ]
    respira.run(config="tiny", data=path, exp=tmp_path / "exp", stop_stage=1, overrides=settings)
    assert respira.embed(tmp_path / "exp", path).embedding.shape == (8, 96)
    respira.run(exp=tmp_path / "exp", stage=2, stop_stage=3)
    for folder, tag in (("pretrain/all/train_inner", "loss_0"), ("models/mfcc_bilstm/cough/fold-0", "loss/train")):
        assert len(EventAccumulator(str(tmp_path / "exp/tensorboard" / folder)).Reload().Scalars(tag)) == 2
