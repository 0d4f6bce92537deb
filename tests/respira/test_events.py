"""Timed events through the six stages, and from a model's label files back into training."""

import json

import numpy as np
import pytest

import respira
from audio_frontend.events.event import Event
from audio_frontend.events.matching import Collars, count_matches
from tests.making import burst, csv_rows, table, wav, write

pytestmark = pytest.mark.slow
RATE = 16000
HEADER = ("path", "subject", "start", "end", "label", "split")
RECIPE = """
extends: events
jobs: 1
data: {folds: 2}
train: {frame_ms: 80, epochs: 8, updates_per_epoch: 25, batch: 8, window: 40, learning_rate: 0.01}
systems:
  wav2vec2: null
  log_mel: {classifier: {cells: 16, hidden: 24}}
"""


def recording(path, seed, seconds):
    """Quiet noise with a whistle and a rattle in every four seconds. They may overlap."""
    rng = np.random.default_rng(seed)
    samples, marks = 0.02 * burst(seed, 0.25).repeat(4 * seconds) + rng.normal(0, 0.003, seconds * RATE), []
    for block in range(0, seconds - 3, 4):
        for label in ("whistle", "rattle"):
            start, length = block + rng.uniform(0.2, 2.6), int(rng.uniform(0.5, 1) * RATE)
            tone = np.sin(np.arange(length) * rng.uniform(0.2, 0.3))
            noise = np.diff(rng.normal(0, 0.3, length + 3), 3) / 4
            samples[int(start * RATE) :][:length] += 0.3 * (tone if label == "whistle" else noise)
            marks.append(Event(round(start, 3), round(start + length / RATE, 3), label))
    return wav(path, samples), marks


def site(folder, people, split):
    """The first recording of each site takes several windows."""
    rows = []
    for person in people:
        path, marks = recording(folder / f"{person}.wav", person, 40 if person == people[0] else 8)
        rows += [(path, f"p{person}", mark.start, mark.end, mark.label, split) for mark in marks]
    return rows


@pytest.fixture(scope="module")
def study(once):
    def fill(folder):
        first, second = site(folder / "a", range(14), "dev"), site(folder / "b", range(100, 106), "test")
        table(folder / "b.csv", [HEADER, *second])
        both = table(folder / "both.csv", [HEADER, *first, *second])
        respira.run(config=write(folder / "recipe.yaml", RECIPE), data=both, exp=folder / "exp")

    return once("events", fill)


@pytest.fixture(scope="module")
def results(study):
    return json.loads((study / "exp/results.json").read_bytes())


def events_in(text, file_column="file"):
    by_file = {}
    for row in csv_rows(text):
        by_file.setdefault(row[file_column], []).append(Event(float(row["start"]), float(row["end"]), row["label"]))
    return by_file


def test_two_classes_that_overlap_are_found_out_of_fold(results):
    final = results["final"]
    assert min(own["f1"] for own in final["by_class"].values()) > 0.8 > 0.3 > final["chance_f1"]
    assert list(final["by_class"]) == ["rattle", "whistle"]


def test_the_command_validate_and_the_test_set_find_the_same_events(cli, study, results, tmp_path):
    code, out, _ = cli("events", study / "exp/model", study / "b", "--picture", tmp_path)
    assert (code, out.splitlines()[0]) == (0, "file,start,end,label,score")
    found, marked = events_in(out), events_in((study / "b.csv").read_text(), "path")
    assert found == events_in((study / "exp/scores/test/events.csv").read_text())
    hits = sum(count_matches(marked[file], events, Collars()).hits for file, events in found.items())
    validated = respira.validate(study / "exp/model", study / "both.csv", html=tmp_path / "page.html")
    assert validated["hits"] == results["test"]["final"]["hits"] == hits > 30
    assert (validated["seen"], validated["recordings"]) == (14, 6)
    assert len(list(tmp_path.glob("*.png"))) == 6


@pytest.mark.parametrize("program", ["audacity", "praat"])
def test_label_files_go_back_into_training_and_corrections_are_never_replaced(cli, study, tmp_path, program):
    command = "events", study / "exp", study / "b", "--labels", tmp_path / "labels", "--label-format", program
    found = len(csv_rows(cli(*command)[1]))
    settings = "data.target=events", f"data.annotations={tmp_path / 'labels'}"
    assert respira.validate(study / "exp", study / "b", overrides=settings)["f1"] == 1
    respira.run(data=study / "b", exp=tmp_path / "exp", stop_stage=0, overrides=[*settings, "data.folds=2", "jobs=1"])
    rows = map(json.loads, (tmp_path / "exp/data/manifest.jsonl").read_text().splitlines())
    assert sum(len(row.get("marks", ())) for row in rows) == found

    corrected = write(next((tmp_path / "labels").iterdir()), "1\t2\twhistle\n")
    code, _, err = cli(*command)
    assert (code, corrected.read_text()) == (1, "1\t2\twhistle\n")
    assert "left as they are" in err


def test_load_finds_the_events_of_the_command_and_none_in_unfamiliar_audio(cli, study):
    model, file = respira.load(study / "exp"), study / "b/101.wav"
    printed = [(float(x["start"]), x["label"]) for x in csv_rows(cli("events", study / "exp", file)[1])]
    assert [(round(row.start, 3), row.label) for row in model.predict(file)] == printed != []
    assert model.classes == ["rattle", "whistle"]
    (row,) = model.predict(np.sin(np.arange(3 * RATE) / 50), sample_rate=RATE)
    assert (row.status, row.score) == ("unfamiliar", None)


def test_validate_refuses_misspelt_marks_and_counts_those_of_other_labels(study, tmp_path):
    def relabelled(label):
        return write(tmp_path / "b.csv", (study / "b.csv").read_text().replace("whistle", label, 6))

    with pytest.raises(respira.UserError, match="6 marks are 'wistle'"):
        respira.validate(study / "exp", relabelled("wistle"))
    assert respira.validate(study / "exp", relabelled("speech"))["unknown_marks"] == {"speech": 6}


def test_each_kind_of_model_is_sent_to_its_own_command(cli, study, tiny):
    file = study / "b/101.wav"
    assert "Use respira events" in cli("predict", study / "exp", file)[2]
    assert "Use respira predict" in cli("events", tiny, file)[2]


@pytest.mark.parametrize("setting", ["decision.sensitivity=0.9", "clean.activity=webrtc", "features.log_mel.pool=true"])
def test_a_setting_that_events_cannot_use_is_refused(cli, study, tmp_path, setting):
    code, _, err = cli("run", "--config", "events", "--data", study / "both.csv", "--exp", tmp_path, setting)
    assert code == 2 and setting.partition("=")[0] in err
