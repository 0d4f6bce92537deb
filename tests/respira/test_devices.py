"""Every front end, every classifier, `predict` and `embed` on the pretend GPU, and on a real one if there is one."""

import json
import zlib

import pytest
import yaml

import respira
from audio_frontend.front_ends import FRONT_ENDS, Wav2Vec2
from audio_frontend.weights import Weights
from downstream.classifiers import CLASSIFIERS
from downstream.dump import dump
from downstream.store import Features
from fairseq_ext.checkpoints import architecture
from manifests.clip import Case, Clip
from manifests.screening import write_clip
from tests import pretend_gpu
from tests.fairseq_ext.test_model import small
from tests.making import burst, corpus, quick, write
from tests.respira.checkpoints import cnn14, hub_model, onnx_encoder

RUN = """
import json, sys, respira, torch
from tests.pretend_gpu import operations
recipe, table, exp, file = sys.argv[1:]
respira.run(config=recipe, data=table, exp=exp, stop_stage=4)
before = operations.total()
score = respira.load(exp).predict(file)[0].score
assert torch.cuda.max_memory_allocated() if torch.cuda.is_available() else operations.total() > before > 0
print(json.dumps([score, respira.embed(exp, file, features="wav2vec2").embedding[0].tolist()]))
"""


def every_kind(folder, encoder):
    features = {kind: {"kind": kind} for kind in FRONT_ENDS}
    features["wav2vec2"] |= {"source": encoder, "speed": 2}
    features["codes"] |= {"source": encoder}
    features["whisper"] |= {"source": str(hub_model(folder / "whisper", "whisper")), "layers": [1]}
    features["transformers"] |= {"source": str(hub_model(folder / "hubert", "hubert"))}
    features["onnx"] |= {"source": str(onnx_encoder(folder / "encoder.onnx"))}
    features["cnn14"] |= {"source": str(cnn14(folder / "cnn14.pth"))}
    systems = {
        f"on-{kind}": {"features": kind, "classifier": {"kind": "linear"}} for kind in features if kind != "waveform"
    }
    systems |= {kind: {"features": "mfcc", "classifier": {"kind": kind}} for kind in CLASSIFIERS if kind != "harmonic"}
    systems["units"]["features"] = "codes"
    systems["bilstm"]["classifier"] |= {"cells": 4}
    systems["conventional"]["classifier"] |= {"grid": [1], "frames": 5}
    systems["cnn14"] = {"features": "log_mel", "classifier": {"kind": "cnn14", "from_scratch": True, "width": 2}}
    systems["finetune"] = {
        "features": "waveform",
        "classifier": {"kind": "finetune", "encoder": {"kind": "wav2vec2", "source": encoder}},
    }
    train = {"epochs": 1, "updates_per_epoch": 1, "batch": 4, "window": 32, "stride": 64}
    train |= {"time_mask": 2, "mixup": 0.5, "valid_fraction": 0.3}
    recipe = {"jobs": 1, "data": {"folds": 2}, "features": features, "train": train, "systems": systems}
    return write(folder / "recipe.yaml", yaml.safe_dump(recipe))


def test_every_kind_trains_and_predicts_on_a_gpu_as_on_the_cpu(on_gpu, tiny, tmp_path):
    recipe = every_kind(tmp_path, str(tiny / "pretrain/all/encoder.safetensors"))
    exp, file = tmp_path / "exp", tmp_path / "corpus/0.wav"
    score, vector = json.loads(on_gpu(RUN, recipe, corpus(tmp_path / "corpus", 12), exp, file))
    assert (exp / "records/rehearsal.txt").is_file()
    assert 0 <= score <= 1
    on_cpu = ["device=cpu"]
    assert score == pytest.approx(respira.load(exp, overrides=on_cpu).predict(file)[0].score, abs=1e-3)
    assert vector == pytest.approx(
        respira.embed(exp, file, features="wav2vec2", overrides=on_cpu).embedding[0], abs=1e-2
    )


def test_harmonic_which_learns_only_a_number_scores_on_a_gpu_as_on_the_cpu(on_gpu, tmp_path):
    code = """
import pathlib, sys, numpy as np, torch
from audio_frontend.front_ends.rhythm import RATES_PER_MINUTE
from audio_frontend.kernels.compute import Compute
from downstream.classifiers import CLASSIFIERS
from downstream.schedule import Fitting, Schedule
from downstream.windows import score_clips
from tests.making import examples
clips = np.random.default_rng(0).random((3, 2, len(RATES_PER_MINUTE)), np.float32)
harmonic, data = CLASSIFIERS["harmonic"](), examples(pathlib.Path(sys.argv[1]), clips, [10, 15, 20])
scorer, devices = harmonic.build(harmonic.fit(data, Fitting(Schedule()))), (torch.device("cpu"), Compute().device)
torch.testing.assert_close(*(score_clips(scorer.to(device), clips, device).cpu() for device in devices))
"""
    on_gpu(code, tmp_path)


def test_a_fault_on_the_device_shows_before_any_long_work(on_gpu, tmp_path):
    code = """
import sys, torch, respira
from audio_frontend.front_ends.spectral import Spectral
Spectral.forward = lambda self, x: x + torch.ones(x.shape)
try:
    respira.run(config=sys.argv[1], exp=sys.argv[2], overrides=["jobs=1"])
except respira.UserError as error:
    print(error)
"""
    assert "features.mfcc failed its rehearsal" in on_gpu(code, quick(tmp_path), tmp_path / "exp")
    assert not (tmp_path / "exp/data").exists()


def test_the_dump_waits_once_for_a_batch_and_a_fit_once_for_an_epoch(tmp_path):
    code = """
import sys, numpy as np
from pathlib import Path
from audio_frontend.kernels.compute import Compute
from downstream.classifiers import BiLstm
from downstream.schedule import Fitting, Schedule
from downstream.system import Split, fit_and_score
from downstream.targets import Classes
from tests.pretend_gpu import operations, waits
from tests.respira.test_devices import dumped

folder = Path(sys.argv[1])
def counted(work, *arguments):
    waits.clear(), operations.clear()
    work(*arguments)
    return waits.total()
def fit(epochs, updates, scored):
    schedule = Schedule("label", epochs, updates, batch=4, window=5, time_mask=2, mixup=0.5, valid_fraction=0.3)
    data, stem = ([folder / "shard"], Split("a", clips, clips[:scored]), None), folder / "model"
    fit_and_score(BiLstm(cells=4), front_end, *data, Fitting(schedule), [], stem, target=Classes())

front_end, clips, _ = dumped(folder, Compute())
assert counted(dumped, folder, Compute()) == 2, waits  # 21 s of clips
assert operations["convolution"] == 2, operations
assert counted(fit, 3, 4, 12) - counted(fit, 1, 1, 2) == 2, waits
"""
    pretend_gpu.run(code, tmp_path)


def dumped(folder, compute, *, others_reversed=False):
    """The frames of twelve clips of different lengths. A second call finds the weights on the device."""
    clips = []
    for number in range(12):
        samples = burst(number, 0.1 + 0.3 * number)[:: -1 if others_reversed and number != 3 else 1].astype("float32")
        case = Case(f"s{number}", f"s{number}", number % 2)
        clips.append(Clip(f"0/{number}-0", "cough", case, len(samples), zlib.crc32(samples.data)))
        write_clip(folder / clips[-1].audio_file(16000), samples, 16000)
    front_end, weights = Wav2Vec2(source=str(folder / "hub"), layers=(0, 2)), folder / "weights.safetensors"
    if not weights.exists():
        model = small()
        Weights(dict(model.state_dict()), architecture(model.cfg) | {"normalize": True}).save(weights)
    dump(front_end, weights, clips, folder, folder / "shard", compute, 0)
    return front_end, clips, list(map(Features([folder / "shard"]).read, range(12)))


def test_in_a_gpus_batch_no_clip_hears_another_and_scores_are_each_clips_own(on_gpu, tmp_path):
    code = """
import sys, numpy as np, torch
from pathlib import Path
from audio_frontend.kernels.compute import Compute
from audio_frontend.weights import Weights
from downstream.classifiers import BiLstm
from downstream.targets import Classes
from downstream.windows import ClipScore, score_clips
from tests.respira.test_devices import dumped

folder = Path(sys.argv[1])
alone = dumped(folder, Compute("cpu", "float32"))[2]
for precision, tolerance in (("float32", 1e-4), ("auto", 0.03)):
    joined = dumped(folder, Compute("auto", precision))[2]
    torch.testing.assert_close(joined, alone, atol=tolerance, rtol=0)
among_others = dumped(folder, Compute(), others_reversed=True)[2]
assert [np.array_equal(*pair) for pair in zip(joined, among_others)] == [number == 3 for number in range(12)]

scorer = ClipScore(BiLstm(cells=4).network(96, 9, Weights()), 9, 3, Classes()).eval()
expected, device = score_clips(scorer, alone, torch.device("cpu")), Compute().device
torch.testing.assert_close(score_clips(scorer.to(device), alone, device).cpu(), expected)
"""
    on_gpu(code, tmp_path)
