"""A number through the six stages, and the model that comes of it."""

import json

import numpy as np
import onnxruntime
import pytest
import soundfile

import respira
from manifests.manifest import read_manifest
from manifests.scores import read_scores
from tests.making import burst, csv_rows, quick, table, wav, write

pytestmark = pytest.mark.slow
HEADER = ("path", "subject", "sound", "fev1", "height", "split")
SYSTEMS = """\
  bilstm: {features: mfcc, classifier: {kind: bilstm, layers: 1, cells: 8, hidden: 8}}
train: {epochs: 2, updates_per_epoch: 20, batch: 8, window: 10, learning_rate: 0.02}
ensemble: {fitted: true, calibrate: true}
fusion: {fitted: true, calibrate: true}
compare: {linear: bilstm}
"""
SETTINGS = ["data.label=fev1", "data.target=number", "data.folds=3", "clinical.columns=height"]


def site(folder, people, split):
    """The larger the value, the more of a second colour is in both sounds. Values have decimal commas."""
    rng, rows = np.random.default_rng(people[0]), []
    for person in people:
        share, height = rng.uniform(0.1, 0.9), int(rng.normal(170, 8))
        for number, sound in enumerate(("cough", "speech")):
            low, high = (burst(4 * person + 2 * number + colour, 0.6, colour=colour) for colour in (0, 1))
            path = wav(folder / f"{person}-{sound}.wav", (1 - share) * low + share * high)
            rows.append((path, f"p{person}", sound, f"{200 + 400 * share:.1f}".replace(".", ","), height, split))
    return rows


@pytest.fixture(scope="module")
def study(once):
    def fill(folder):
        first, second = site(folder / "a", range(36), "dev"), site(folder / "b", range(100, 120), "test")
        table(folder / "b.csv", [HEADER, *second])
        both = table(folder / "both.csv", [HEADER, *first, *second])
        respira.run(config=quick(folder, SYSTEMS), data=both, exp=folder / "exp", overrides=SETTINGS)

    return once("number", fill)


@pytest.fixture(scope="module")
def results(study):
    return json.loads((study / "exp/results.json").read_bytes())


def truth_of(path):
    return {row["subject"]: float(row["fev1"].replace(",", ".")) for row in csv_rows(path.read_text())}


def test_each_system_learns_the_number_in_its_own_unit_and_the_audio_adds_to_an_idle_column(study, results):
    final, truth = results["final"], truth_of(study / "both.csv")
    errors = [abs(score - truth[name]) for name, score in read_scores(study / "exp/scores/final.txt").items()]
    assert final["mae"] == pytest.approx(np.mean(errors), rel=1e-5)
    for system in ("linear", "bilstm"):
        assert results["systems"][system]["fusion"]["mae"] < 0.6 * final["baseline_mae"]
    assert results["clinical"]["audio_adds"]["interval"][0] > 0
    assert results["audit"]["verdict"] in ("holds", "reduced")
    assert "Bland-Altman" in (study / "exp/report.html").read_text()


def test_folds_share_the_range_of_the_number(study):
    cases = {clip.case.id: clip.case for clip in read_manifest(study / "exp/data/manifest.jsonl")}.values()
    ordered = sorted((case for case in cases if case.fold is not None), key=lambda case: case.label)
    assert all(len({case.fold for case in ordered[start : start + 9]}) == 3 for start in range(0, 36, 9))
    assert np.ptp([np.mean([i for i, case in enumerate(ordered) if case.fold == k]) for k in range(3)]) < 4


def test_predict_validate_score_and_the_test_set_agree(cli, study, results, tmp_path):
    code, out, _ = cli("predict", study / "exp/model", study / "b.csv")
    assert (code, out.splitlines()[0]) == (0, "file,sound,score,status,combined,low,high")
    truth = truth_of(study / "b.csv")
    fused = [row for row in csv_rows(out) if row["sound"] == "fusion"]
    covered = [float(row["low"]) <= truth[row["file"]] <= float(row["high"]) for row in fused]
    mae = np.mean([abs(float(row["score"]) - truth[row["file"]]) for row in fused])

    validated, tested = respira.validate(study / "exp/model", study / "b.csv"), results["test"]["final"]
    assert validated["covered"] == tested["covered"] == np.mean(covered) >= 0.7
    assert [validated["mae"], tested["mae"]] == pytest.approx([mae, mae], rel=1e-4)
    assert validated["baseline_mae"] == tested["baseline_mae"]
    arguments = write(tmp_path / "scores.csv", out), study / "b.csv", "--label", "fev1", "data.target=number", "--json"
    for command in ("score", "audit"):
        assert json.loads(cli(command, *arguments)[1])["mae"] == pytest.approx(mae)


def test_a_label_in_another_unit_is_refused(study, tmp_path):
    rows = [
        row | {"fev1": float(row["fev1"].replace(",", ".")) * 10} for row in csv_rows((study / "b.csv").read_text())
    ]
    listed = table(tmp_path / "ml.csv", [HEADER, *(row.values() for row in rows)])
    with pytest.raises(respira.UserError, match="'fev1' is"):
        respira.validate(study / "exp", listed)
    assert respira.validate(study / "exp", listed, overrides=["allow=other_range"])["covered"] == 0


def test_no_estimate_or_limit_is_negative_and_one_file_of_several_has_its_own_interval(tmp_path):
    def listed(name, people):
        rng, rows = np.random.default_rng(people[0]), [("path", "subject", "age")]
        for person in people:
            size = rng.uniform()
            age = 16 * size**2
            for number in range(4 * person, 4 * person + 4):
                share = np.clip(0.2 + 0.6 * size + rng.normal(0, 0.1), 0, 1)
                samples = (1 - share) * burst(2 * number, 0.5, colour=0) + share * burst(2 * number + 1, 0.5, colour=1)
                rows.append((wav(tmp_path / f"{number}.wav", samples), f"p{person}", age))
        return table(tmp_path / name, rows)

    exp, new = tmp_path / "exp", listed("b.csv", range(100, 160))
    settings = ["data.target=number", "data.label=age", "data.folds=4", "ensemble.calibrate=true"]
    respira.run(config=quick(tmp_path), data=listed("a.csv", range(60)), exp=exp, stop_stage=4, overrides=settings)
    assert min(read_scores(exp / "scores/final.txt").values()) == 0
    rows = respira.load(exp, overrides=["allow=unfamiliar"]).predict(new)
    assert min(row.low for row in rows) == 0
    ages = [float(row["age"]) for row in csv_rows(new.read_text())]
    assert 0.85 < np.mean([row.low <= age <= row.high for row, age in zip(rows, ages, strict=False)]) < 0.97
    assert rows[0].high - rows[0].score > 1.2 * (rows[-1].high - rows[-1].score)


def test_the_graph_gives_the_estimate_and_its_margin(cli, study, tmp_path):
    assert cli("export", study / "exp", "--onnx", tmp_path)[0] == 0
    session, file = onnxruntime.InferenceSession(tmp_path / "cough.onnx"), study / "b/100-cough.wav"
    (row,) = respira.load(study / "exp").predict(file)
    assert session.run(None, {"waveform": soundfile.read(file, dtype="float32")[0]})[0] == pytest.approx(
        row.score, 1e-3
    )
    assert float(session.get_modelmeta().custom_metadata_map["margin"]) == pytest.approx(row.high - row.score)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (["systems.svm.features=mfcc", "systems.svm.classifier.kind=conventional"], "systems.svm=null"),
        (["decision.sensitivity=0.9"], "decision.sensitivity has no use"),
    ],
)
def test_what_cannot_serve_a_number_is_refused_before_any_work(study, tmp_path, settings, named):
    with pytest.raises(respira.UserError, match=named):
        respira.run(
            config=quick(tmp_path), data=study / "both.csv", exp=tmp_path / "exp", overrides=SETTINGS + settings
        )
    assert not (tmp_path / "exp/data").exists()


def test_an_encoder_is_fine_tuned_to_a_number(study, tmp_path):
    recipe = """
    jobs: 1
    features: {samples: {kind: waveform}}
    systems:
      tuned:
        features: samples
        classifier: {kind: finetune, encoder: {kind: whisper, source: openai/whisper-tiny, layers: [1]}}
        train: {epochs: 2, updates_per_epoch: 25, batch: 8, window: 20, learning_rate: 0.0003}
    """
    settings = [*SETTINGS[:2], "data.valid_fraction=0.4", "data.sounds=cough"]
    final = respira.run(
        config=write(tmp_path / "r.yaml", recipe), data=study / "both.csv", exp=tmp_path / "exp", overrides=settings
    )["test"]["final"]
    assert final["mae"] < 0.8 * final["baseline_mae"]
