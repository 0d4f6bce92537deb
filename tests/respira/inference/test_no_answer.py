"""Models of real recordings give a status in place of a score for audio that they do not know."""

import shutil

import numpy as np
import onnxruntime
import pytest

import respira
from audio_frontend.decoding.reader import read_audio
from tests.making import csv_rows, quick, table, wav

pytestmark = pytest.mark.slow
NOISE = np.random.default_rng(0).normal(0, 0.1, 32000).astype(np.float32)
HUM = (0.5 * np.sin(2 * np.pi * 50 * np.arange(32000) / 16000)).astype(np.float32)
FILES = {"breathing": "breathing-deep.flac", "cough": "cough-heavy.flac", "speech": "counting-normal.flac"}


def listed(path, people):
    rows = [(x / file, x.name, sound, number % 2) for number, x in enumerate(people) for sound, file in FILES.items()]
    return table(path, [("path", "subject", "sound", "label"), *rows])


@pytest.fixture(scope="module")
def people(cough_files):
    return [file.parent for file in cough_files]


@pytest.fixture(scope="module")
def voices(once, people):
    def fill(folder):
        data, settings = listed(folder / "people.csv", people[:20]), ["data.folds=2", "decision.sensitivity=0.8"]
        respira.run(config=quick(folder), data=data, exp=folder / "exp", stop_stage=4, overrides=settings)

    return once("voices", fill) / "exp"


@pytest.fixture(scope="module")
def lungs(once, few_children):
    def fill(folder):
        settings = ["data.folds=2", "clean.activity=none", "clean.low_pass_hz=1900"]
        respira.run(config=quick(folder), data=few_children, exp=folder / "exp", stop_stage=4, overrides=settings)

    return once("lungs", fill) / "exp"


def answers(model, audio, **options):
    rows = respira.load(model).predict(audio, sample_rate=16000, **options)
    assert all((row.score is None) == (row.status != "ok") for row in rows)
    return [row.status for row in rows]


def graph_score(folder, name, samples):
    return float(onnxruntime.InferenceSession(folder / f"{name}.onnx").run(None, {"waveform": samples})[0])


def test_noise_and_hum_are_unfamiliar_unless_that_is_allowed(cli, voices, people, tmp_path):
    new = [person / FILES["breathing"] for person in people[20:24]]
    assert answers(voices, [NOISE, HUM, *new], sound="breathing") == ["unfamiliar"] * 2 + ["ok"] * 4
    command = "predict", voices, wav(tmp_path / "breathing.wav", NOISE)
    code, out, err = cli(*command)
    assert (code, csv_rows(out)[0]["decision"], "allow=unfamiliar" in err) == (1, "", True)
    code, out, err = cli(*command, "allow=unfamiliar")
    assert (code, csv_rows(out)[0]["status"], "unlike the training audio" in err) == (0, "ok", True)


def test_a_vowel_is_an_unknown_sound_or_under_the_name_of_one_no_cough(voices, people, tmp_path):
    vowel, cough = (shutil.copy(people[21] / x, tmp_path / x[-6:]) for x in ("vowel-a.flac", FILES["cough"]))
    assert answers(voices, [vowel, cough]) == ["unknown sound", "ok"]
    assert answers(voices, table(tmp_path / "t.csv", [("path",), (vowel,), (cough,)])) == ["unknown sound", "ok"]
    assert answers(voices, [vowel, cough], sound="cough") == ["no cough", "ok"]


def test_the_graphs_refuse_what_predict_refuses_and_hold_their_own_sounds_threshold(cli, voices, people, tmp_path):
    assert cli("export", voices, "--onnx", tmp_path)[0] == 0
    speech, cough = (read_audio(people[21] / FILES[sound]).samples for sound in ("speech", "cough"))
    assert np.isnan([graph_score(tmp_path, "breathing", NOISE), graph_score(tmp_path, "cough", speech)]).all()
    (row,) = respira.load(voices).predict(cough, sound="cough", sample_rate=16000)
    assert graph_score(tmp_path, "cough", cough) == pytest.approx(row.score, abs=1e-3)
    sessions = [onnxruntime.InferenceSession(tmp_path / f"{sound}.onnx") for sound in FILES]
    thresholds = [float(session.get_modelmeta().custom_metadata_map["threshold"]) for session in sessions]
    assert len({*thresholds, respira.load(voices).threshold}) == 4
    assert row.decision == ("positive" if row.score >= thresholds[1] else "negative")


def test_validate_scores_unfamiliar_audio_and_gives_its_share(voices, people, tmp_path):
    files = [wav(tmp_path / "noise.wav", NOISE), *(person / FILES["breathing"] for person in people[20:24])]
    rows = [(file, "breathing", number % 2) for number, file in enumerate(files)]
    found = respira.validate(voices, table(tmp_path / "b.csv", [("path", "sound", "label"), *rows]))
    assert (found["unfamiliar"], sum(found["counts"].values())) == (0.2, 5)
    assert found["threshold"] != respira.load(voices).threshold


def test_a_model_of_spans_refuses_whole_records_and_voices(cli, lungs, shared, people, tmp_path):
    record = sorted(shared.glob("data/sprsound/train_wav/*"))[7]
    code, out, err = cli("predict", lungs, record)
    assert (code, csv_rows(out)[0]["status"], "--window" in err) == (1, "too long", True)
    assert np.mean([status == "ok" for status in answers(lungs, record, window="auto")]) > 0.8
    speech = read_audio(people[21] / FILES["speech"]).samples[16000:48000]
    assert answers(lungs, [speech, NOISE]) == ["unfamiliar"] * 2

    samples = read_audio(record).samples
    assert cli("export", lungs, "--onnx", tmp_path)[0] == 0
    name = respira.load(lungs).sounds[0]
    assert np.isnan([graph_score(tmp_path, name, x) for x in (samples, speech, samples[32000:56000])]).tolist() == [
        1,
        1,
        0,
    ]
    assert cli("export", lungs, "--onnx", tmp_path, "allow=too_long,unfamiliar")[0] == 0
    assert 0 < graph_score(tmp_path, name, samples) < 1


@pytest.mark.parametrize("rate", [8000, 44100])
def test_a_graph_at_another_rate_checks_as_predict_does(rate, cli, people, tmp_path):
    rows = [(person / FILES["cough"], "cough", number % 2) for number, person in enumerate(people[:12])]
    data, exp = table(tmp_path / "t.csv", [("path", "sound", "label"), *rows]), tmp_path / "exp"
    settings = ["data.folds=2", f"features.mfcc.sample_rate={rate}", "features.mfcc.fft=1024"]
    respira.run(config=quick(tmp_path), data=data, exp=exp, stop_stage=4, overrides=settings)
    assert cli("export", exp, "--onnx", tmp_path)[0] == 0
    files = [person / FILES[sound] for sound in ("cough", "speech") for person in people[20:23]]
    scores = np.array([row.score for row in respira.load(exp).predict(files)], float)
    assert np.isnan(scores).tolist() == [False] * 3 + [True] * 3
    exported = [graph_score(tmp_path, "cough", read_audio(file, (rate,)).at[rate]) for file in files]
    np.testing.assert_allclose(exported, scores, atol=1e-3)
