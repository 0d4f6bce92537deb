import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
import torch

import respira
from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import UserError
from benchmarks.audio_forms import write_forms
from manifests.manifest import read_recordings
from manifests.scores import read_scores
from tests.making import burst, corpus, csv_rows, quick, table, wav, write

KINDS = """
  whisper: {features: whisper, classifier: {kind: linear}}
  forest: {features: mfcc, classifier: {kind: conventional, model: forest, grid: [5], inner_folds: 2}}
  lenet: {features: mfcc, classifier: {kind: lenet, filters: 2}}
  cnn14: {features: mel, classifier: {kind: cnn14, from_scratch: true, width: 1}, train: {whole_clips: true}}
  tuned:
    features: samples
    classifier: {kind: finetune, encoder: {kind: whisper, source: openai/whisper-tiny, layers: [1]}}
train: {epochs: 1, updates_per_epoch: 2, batch: 4, stride: 50}
data: {folds: 2}
"""
FEATURES = [
    "features.whisper={kind: whisper, source: openai/whisper-tiny, layers: [1]}",
    "features.mel.kind=log_mel",
    "features.samples.kind=waveform",
]


@pytest.fixture(scope="module")
def model(tiny):
    return respira.load(tiny)


def test_a_copied_bundle_gives_the_test_scores_alone_or_in_a_batch(tiny, tmp_path):
    model = respira.load(shutil.copytree(tiny / "model", tmp_path / "elsewhere"))
    recordings = read_recordings(tiny / "data/test.jsonl")
    listed = table(
        tmp_path / "people.csv", [("path", "subject", "sound"), *((r.path, r.subject, r.sound) for r in recordings)]
    )
    fused = {found.file: found.score for found in model.predict(listed) if found.sound == "fusion"}
    assert fused == pytest.approx(read_scores(tiny / "scores/test/final.txt"), abs=1e-4)
    batch = model.predict([recording.path for recording in recordings])
    assert [found.sound for found in batch] == [recording.sound for recording in recordings]
    alone = model.predict(recordings[7].path)
    assert alone == [replace(batch[7], score=pytest.approx(batch[7].score, abs=1e-6))]
    expected = read_scores(tiny / f"scores/test/ensemble/{recordings[7].sound}.txt")[recordings[7].subject]
    assert batch[7].score == pytest.approx(expected, abs=1e-4)


def test_a_lower_precision_is_taken_on_request_and_moves_results_a_little(tiny, model):
    files, rounded = [r.path for r in read_recordings(tiny / "data/test.jsonl")], ["precision=bfloat16"]
    exact = np.array([row.score for row in model.predict(files)])
    scores = np.array([row.score for row in respira.load(tiny, overrides=rounded).predict(files)])
    assert 0 < np.abs(scores - exact).max() < 0.02
    moved = respira.embed(tiny, files[0], overrides=rounded).embedding - respira.embed(tiny, files[0]).embedding
    assert 0 < np.abs(moved).max() < 0.05


def test_a_bundle_holds_no_pickle_and_needs_no_fairseq(tiny, tmp_path):
    assert {path.suffix for path in (tiny / "model").rglob("*.*")} == {".json", ".safetensors", ".md"}
    assert str(tiny) not in (tiny / "model/bundle.json").read_text()
    card = (tiny / "model/MODEL_CARD.md").read_text()
    assert all(words in card for words in ("not a medical device", "AUC, out of fold: ", "Shortcuts", "synthetic"))
    code = "import sys; sys.modules['fairseq'] = None; from respira.cli import main; sys.exit(main(sys.argv[1:]))"
    out = subprocess.check_output(
        [sys.executable, "-c", code, "predict", tiny / "model", wav(tmp_path / "cough.wav", burst(0))], text=True
    )
    assert csv_rows(out)[0]["status"] == "ok"


def test_every_audio_form_is_scored_and_lossless_ones_as_the_original(cough, cough_table, tmp_path):
    settings = ["clean.low_pass_hz=7000", "audit.shift=false"]
    respira.run(config=quick(tmp_path), data=cough_table, exp=tmp_path / "exp", stop_stage=4, overrides=settings)
    model, (lossless, lossy) = respira.load(tmp_path / "exp"), write_forms(tmp_path, cough)
    original, tensor = (
        found.score for found in model.predict([cough, torch.from_numpy(cough)[None]], sample_rate=16000)
    )
    assert tensor == original
    assert 0.05 < original < 0.95
    assert {f.file: f.score for f in model.predict(lossless)} == pytest.approx(
        dict.fromkeys(map(str, lossless), original), abs=0.02
    )
    assert [(found.status, found.warning) for found in model.predict(lossy)] == [("ok", None)] * len(lossy)


def test_what_cannot_be_scored_gets_a_status(cli, tiny, tmp_path):
    wav(tmp_path / "=hum.wav", 0.5 * np.sin(np.arange(32000) / 5))
    wav(tmp_path / "short.wav", burst(0, 0.1))
    wav(tmp_path / "silent.wav", np.zeros(16000))
    code, out, _ = cli("predict", tiny, tmp_path, tmp_path / "gone.wav", "--sound", "cough")
    assert code == 1
    assert [(row["status"], bool(row["score"])) for row in csv_rows(out)] == [
        ("ok", True),
        ("too short", False),
        ("silent", False),
        ("missing", False),
    ]
    assert cli("predict", tiny, tmp_path, "--sound", "sneeze")[:2] == (2, "")


def test_a_files_name_or_else_its_folder_says_its_sound(tiny, tmp_path):
    names = ["1-Breath.wav", "breathing-deep.wav", "counting-normal.wav", "speech/2.wav", "speech/cough.wav", "3.wav"]
    found = respira.load(tiny).predict([wav(tmp_path / name, burst(0, 1)) for name in names])
    assert [row.sound for row in found] == ["breathing", "breathing", "speech", "speech", "cough", ""]


def test_a_damaged_newer_or_escaping_bundle_is_refused(tiny, tmp_path):
    folder = shutil.copytree(tiny / "model", tmp_path / "model")
    text, name = (folder / "bundle.json").read_text(), "models/mfcc_bilstm/cough/fold-0.safetensors"
    shutil.copy(folder / name, tmp_path / "outside.safetensors")
    for changed, message in (
        (text.replace(name, "../outside.safetensors"), "outside"),
        (json.dumps({"format_version": 99}), "newer"),
    ):
        write(folder / "bundle.json", changed)
        with pytest.raises(UserError, match=message):
            respira.load(folder)
    write(folder / "bundle.json", text)
    write(folder / name, (folder / name).read_bytes()[:-4] + b"oops")
    with pytest.raises(UserError, match="damaged"):
        respira.load(folder)


def assert_onnx_agrees(cli, experiment, folder, samples, lengths):
    assert cli("export", experiment, "--onnx", folder, "allow=unfamiliar")[0] == 0
    session = onnxruntime.InferenceSession(folder / "cough.onnx")
    model = respira.load(experiment, overrides=["allow=unfamiliar"])
    for seconds in lengths:
        waveform = np.resize(samples, int(16000 * seconds))
        expected = model.predict(waveform, sound="cough", sample_rate=16000)[0].score
        assert session.run(None, {"waveform": waveform})[0] == pytest.approx(expected, abs=1e-3)
    assert np.isnan(session.run(None, {"waveform": np.zeros(16000, np.float32)})[0])


def test_onnx_agrees_at_several_lengths_and_its_example_runs(cli, tiny, model, tmp_path):
    path = next(tiny.glob("corpus/*Test*/AUDIO/cough/*.flac"))
    assert_onnx_agrees(cli, tiny, tmp_path, read_audio(path).samples, (0.51, 1.37, 8, 33))
    printed = subprocess.check_output([sys.executable, tmp_path / "example.py", tmp_path / "cough.onnx", path])
    assert float(printed) == pytest.approx(model.predict(path)[0].score, abs=1e-3)
    assert len((tmp_path / "example.py").read_text().splitlines()) <= 10


@pytest.mark.slow
def test_the_other_kinds_of_system_train_predict_and_export(cli, tmp_path):
    respira.run(
        config=quick(tmp_path, KINDS),
        data=corpus(tmp_path / "corpus"),
        exp=tmp_path / "exp",
        stop_stage=4,
        overrides=FEATURES,
    )
    assert_onnx_agrees(
        cli, tmp_path / "exp", tmp_path / "onnx", np.r_[burst(99, 0.15), np.zeros(9000, np.float32)], (0.6, 3.3)
    )
