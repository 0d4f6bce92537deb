import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import respira
from audio_frontend.decoding.reader import read_audio
from audio_frontend.front_ends import Rhythm
from audio_frontend.front_ends.rhythm import RATES_PER_MINUTE
from audio_frontend.weights import Weights
from tests.making import wav, write


def breaths(per_minute, seconds, seed=0):
    """Two equally loud sounds a breath, which differ only in timbre."""
    rng, times = np.random.default_rng(seed), np.arange(16000 * seconds) / 16000
    wave = np.sin(2 * np.pi * (per_minute / 60 * times + rng.random()))
    inward, outward = (
        signal.lfilter(*signal.butter(1, band, "bandpass", fs=16000), rng.standard_normal(len(times)))
        for band in ((400, 800), (200, 600))
    )
    return (0.3 * (inward * (wave.clip(0) + 0.05) + outward * (-wave).clip(0))).astype(np.float32)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("breathing")
    for number in range(12):
        wav(folder / f"{number}.wav", breaths((10, 14)[number % 2], 24, number))
    rows = "".join(f"{number}.wav,p{number},{(10, 14)[number % 2]}\n" for number in range(12))
    table = write(folder / "rates.csv", f"path,subject,label\n{rows}".encode())
    respira.run(config="breathing", data=table, exp=folder / "exp", overrides=["jobs=1", "data.folds=2"], stop_stage=4)
    return folder / "exp"


@settings(max_examples=5)
@given(st.floats(8, 40), st.floats(-3, 0))
def test_the_peak_lies_at_the_rate_of_the_envelope_at_any_level(per_minute, gain):
    swell = 1.2 + np.sin(2 * np.pi * per_minute / 60 * np.arange(40 * 16000) / 16000)
    samples = 10**gain * swell * np.random.default_rng(0).standard_normal(len(swell))
    frames = Rhythm().build(Weights())(torch.tensor(samples).float()[None])
    strongest = frames[0].mean(dim=0).view(-1, len(RATES_PER_MINUTE)).sum(dim=0).argmax()
    assert RATES_PER_MINUTE[strongest] == pytest.approx(per_minute, rel=0.03)


@pytest.mark.parametrize(("per_minute", "seconds"), [(6.5, 60), (12, 20), (23, 200)])
def test_a_rate_that_was_never_learnt_is_found_at_any_length(trained, per_minute, seconds):
    (row,) = respira.load(trained).predict(breaths(per_minute, seconds, 99), sample_rate=16000)
    assert row.score == pytest.approx(per_minute, abs=0.4)


def test_the_graph_hears_minutes_as_the_bundle_does(trained, tmp_path, cli):
    onnxruntime = pytest.importorskip("onnxruntime")
    assert cli("export", trained, "--onnx", tmp_path)[0] == 0
    session, model = onnxruntime.InferenceSession(next(tmp_path.glob("*.onnx"))), respira.load(trained)
    for samples in (breaths(9, 17), breaths(17, 130)[:-123]):
        (row,) = model.predict(samples, sample_rate=16000)
        assert session.run(None, {"waveform": samples})[0] == pytest.approx(row.score, abs=1e-3)


def test_labels_in_hertz_are_refused_with_the_unit(trained, cli):
    rows = "".join(f"{number}.wav,p{number},0.{20 + number}\n" for number in range(8))
    table = write(trained.parent / "hertz.csv", f"path,subject,label\n{rows}".encode())
    arguments = "--config", "breathing", "--data", table, "--exp", trained.parent / "hertz", "jobs=1", "data.folds=2"
    code, _, message = cli("run", *arguments)
    assert code == 2 and "from 3 to 240 a minute" in message


def test_real_breathing_repeats_at_its_rate_or_twice_that(shared):
    for rate in (8, 12, 20):
        samples = read_audio(shared / f"data/breathing-rate/audio/p01_{rate}.flac").samples
        frames = Rhythm().build(Weights())(torch.tensor(samples)[None])
        found = RATES_PER_MINUTE[frames[0].mean(dim=0).view(-1, len(RATES_PER_MINUTE)).sum(dim=0).argmax()]
        assert min(abs(found - rate), abs(found / 2 - rate)) < 0.5
