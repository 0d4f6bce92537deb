"""A threshold that is fixed on development data, and a frozen model at a second site."""

import json
import shutil
from collections import Counter

import numpy as np
import onnxruntime
import pytest
import soundfile
import soxr
from scipy import stats

import respira
from manifests.scores import read_scores
from tests.making import burst, csv_rows, quick, table, wav

pytestmark = pytest.mark.slow
HEADER = ("path", "subject", "tb", "age", "fever", "split")
SETTINGS = ["data.label=tb", "data.positive=active", "data.folds=3", "audit.shift=false"]
SETTINGS += ["decision.sensitivity=0.9", "clinical.columns=[age,fever]"]


def site(folder, people, split):
    """A quarter of the people sound like the other class. Age goes with the label, and some have none."""
    rng, rows = np.random.default_rng(people[0]), []
    for person in people:
        label = person % 2
        samples = burst(person, 0.6, colour=label ^ (person % 8 < 2)) + 0.7 * burst(1000 + person, 0.6)
        age = "" if person % 11 == 0 else int(rng.normal(40 + 15 * label, 10))
        path = wav(folder / f"file-{person}.wav", samples / 2)
        rows.append((path, f"person-{person}", ("none", "active")[label], age, rng.choice(["yes", "no"]), split))
    return rows


@pytest.fixture(scope="module")
def study(once):
    """A run on site A, with site B as its test set."""

    def fill(folder):
        first, second = site(folder / "a", range(48), "dev"), site(folder / "b", range(100, 140), "test")
        table(folder / "a.csv", [HEADER, *first])
        table(folder / "b.csv", [HEADER, *second])
        both = table(folder / "both.csv", [HEADER, *first, *second])
        respira.run(config=quick(folder), data=both, exp=folder / "exp", overrides=SETTINGS)

    return once("two-sites", fill)


@pytest.fixture(scope="module")
def validated(study):
    return respira.validate(study / "exp/model", study / "b.csv")


def rows_of(path):
    return [list(row.values()) for row in csv_rows(path.read_text())]


def counts_of(calls, labels):
    counted = Counter(zip(calls, labels, strict=True))
    return {"tp": counted[1, 1], "fp": counted[1, 0], "fn": counted[0, 1], "tn": counted[0, 0]}


def test_the_threshold_gives_its_sensitivity_out_of_fold_and_is_in_the_bundle_and_the_graph(cli, study, tmp_path):
    threshold, scores = respira.load(study / "exp").threshold, read_scores(study / "exp/scores/final.txt")
    positives = sorted(score for name, score in scores.items() if int(name.split("-")[1]) % 2)
    assert positives[1] < threshold < positives[2]  # 0.1 of the 25 gaps between 24 scores lie below it
    assert cli("export", study / "exp", "--onnx", tmp_path)[0] == 0
    about = onnxruntime.InferenceSession(next(tmp_path.glob("*.onnx"))).get_modelmeta().custom_metadata_map
    assert float(about["threshold"]) == threshold
    for text in (about["threshold_note"], (study / "exp/model/MODEL_CARD.md").read_text()):
        assert "rests on 24 positive subjects" in text


def test_validate_counts_what_predict_decides_and_its_intervals_are_scipys(cli, study, validated):
    _, out, err = cli("predict", study / "exp", study / "b.csv")
    assert out.startswith("file,sound,score,status,decision,combined\n")
    assert "for a sensitivity of 0.9" in err and "trained on" not in err
    cases = [row for row in csv_rows(out) if row["sound"] == "fusion"]
    labels = [int(row["file"].split("-")[1]) % 2 for row in cases]
    counts = counts_of([row["decision"] == "positive" for row in cases], labels)
    assert counts == counts_of([float(row["score"]) >= validated["threshold"] for row in cases], labels)
    assert counts == validated["counts"] and counts["tp"] and counts["fp"] and counts["tn"]
    for rate, right in {"sensitivity": counts["tp"], "specificity": counts["tn"]}.items():
        wilson = stats.binomtest(right, 20).proportion_ci(method="wilson")
        assert validated[f"{rate}_interval"] == pytest.approx(wilson, abs=1e-3)
    combined = [[float(row["combined"]) for row in cases[side::2]] for side in (1, 0)]
    assert validated["clinical"]["combined"]["auc"] == pytest.approx(stats.mannwhitneyu(*combined).statistic / 400)


def test_a_runs_test_set_gets_the_figures_of_validate(study, validated):
    tested = json.loads((study / "exp/results.json").read_bytes())["test"]
    for name in ("auc", "auc_interval", "sensitivity", "specificity"):
        assert tested["final"][name] == pytest.approx(validated[name])
        for model in ("alone", "combined"):
            assert tested["clinical"][model][name] == pytest.approx(validated["clinical"][model][name])
    assert tested["audit"]["controls"] == validated["controls"]
    assert validated["seen"] == 0
    assert not [warning for warning in validated["warnings"] if "unlike" in warning]


def test_changing_a_test_sets_labels_changes_no_threshold_and_no_score(study, validated, tmp_path):
    swapped = {"none": "active", "active": "none"}
    second = [[*row[:2], swapped[row[2]], *row[3:]] for row in rows_of(study / "b.csv")]
    both = table(tmp_path / "both.csv", [HEADER, *rows_of(study / "a.csv"), *second])
    respira.run(config=quick(tmp_path), data=both, exp=tmp_path / "exp", stop_stage=4, overrides=SETTINGS)
    for name in ("scores/test/final.txt", "model/bundle.json", "data/training.safetensors"):
        assert (tmp_path / "exp" / name).read_bytes() == (study / "exp" / name).read_bytes()
    found = respira.validate(study / "exp", table(tmp_path / "b.csv", [HEADER, *second]))
    before, after = validated["counts"], found["counts"]
    assert (found["threshold"], after["tp"], after["fp"]) == (validated["threshold"], before["fp"], before["tp"])


def test_training_recordings_are_left_out_however_they_were_saved(cli, study, validated, tmp_path):
    copies = [
        [tmp_path / f"new-{number}", f"new-{number}", *row[2:]] for number, row in enumerate(rows_of(study / "a.csv"))
    ]
    originals = [study / f"a/file-{number}.wav" for number in range(3)]
    shutil.copy(originals[0], copies[0][0])
    soundfile.write(
        copies[1][0], soxr.resample(soundfile.read(originals[1])[0], 16000, 44100) / 3, 44100, format="FLAC"
    )
    soundfile.write(copies[2][0], soundfile.read(originals[2])[0], 16000, format="MP3")
    same_person = [wav(tmp_path / "other.wav", burst(999)), *copies[0][1:]]
    rows = [[*row[:5], "test"] for row in (*copies[:3], same_person, *rows_of(study / "b.csv"))]
    model = study / "exp/model"
    found = respira.validate(model, table(tmp_path / "mixed.csv", [HEADER, *rows]))
    assert (found["seen"], found["counts"]) == (3, validated["counts"])

    code, _, err = cli("validate", model, study / "a.csv", "--own-ids")
    assert (code, "trained on 48 of these recordings" in err) == (2, True)
    err = cli("predict", model, study / "a.csv")[2]
    assert "trained on 48 of these recordings" in err and "respira validate" in err


def test_copies_with_opposite_labels_are_left_out_and_counted(cli, study, validated, tmp_path):
    twins = [[wav(tmp_path / f"{tb}.wav", burst(998)), f"twin-{tb}", tb, 40, "no", "test"] for tb in ("none", "active")]
    mixed = table(tmp_path / "mixed.csv", [HEADER, *twins, *rows_of(study / "b.csv")])
    assert respira.validate(study / "exp", mixed)["counts"] == validated["counts"]
    assert "copies with opposite labels: 2" in cli("validate", study / "exp", mixed)[1]


def test_a_bundle_holds_no_id_no_audio_and_no_sketch(study):
    for path in (study / "exp/model").rglob("*.*"):
        assert b"person-" not in path.read_bytes() and b"file-1" not in path.read_bytes()
    assert (study / "exp/data/training.safetensors").stat().st_size < 2500 + 48 * 160
    assert not list((study / "exp/model").rglob("training*"))


def test_audio_unlike_the_training_audio_and_a_missing_column_are_said(cli, study, tmp_path):
    rows = [("path", "tb", "age")]
    for number, (path, _, label, age, *_) in enumerate(rows_of(study / "b.csv")[:12]):
        rows.append(
            (
                wav(tmp_path / f"{number}.wav", soxr.resample(soundfile.read(path)[0], 16000, 8000) / 20, 8000),
                label,
                age,
            )
        )
    listed, page, errors = table(tmp_path / "c.csv", rows), tmp_path / "c.html", tmp_path / "errors.csv"
    code, out, _ = cli("validate", study / "exp", listed, "--html", page, "--errors", errors)
    assert code == 0 and len(csv_rows(errors.read_text())) == 12
    for text in (out, page.read_text()):
        assert all(words in text for words in ("sample rate (8 kHz", "narrower bandwidth", "lower level", "fever"))
    assert "would replace" in cli("validate", study / "exp", listed, "--errors", listed)[2]


def test_a_bare_bundle_says_in_its_opening_that_people_were_not_checked(study, validated, tmp_path):
    found = respira.validate(shutil.copytree(study / "exp/model", tmp_path / "bare"), study / "b.csv")
    assert (found["seen"], found["counts"]) == (None, validated["counts"])
    assert "not checked" in " ".join(found["opening"]["sentences"])
    assert "not checked" not in " ".join(validated["opening"]["sentences"])


def test_other_recordings_under_the_training_ids_are_left_out_unless_the_site_numbers_its_own(study, tmp_path):
    rows = rows_of(study / "b.csv")
    for number, row in enumerate(rows[:10]):
        row[1] = f"Person_{number:02}"
    listed = table(tmp_path / "again.csv", [HEADER, *rows])
    found = respira.validate(study / "exp", listed)
    assert (found["seen"], sum(found["counts"].values())) == (10, 30)
    assert respira.validate(study / "exp", listed, own_ids=True)["seen"] == 0
    assert any("--own-ids" in warning for warning in found["warnings"])


@pytest.mark.parametrize("place", [0.05, 0.2, 0.6, 0.95])
def test_damage_to_the_sketches_is_noticed(study, place, tmp_path):
    experiment = shutil.copytree(study / "exp", tmp_path / "exp")
    (path,) = experiment.rglob("training.safetensors")
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] ^= 1
    path.write_bytes(content)
    with pytest.raises(respira.UserError, match="damaged"):
        respira.validate(experiment, study / "b.csv")


def test_a_clinical_column_in_another_unit_is_refused(study, tmp_path):
    months = [[*row[:3], row[3] and 12 * int(row[3]), *row[4:]] for row in rows_of(study / "b.csv")]
    listed = table(tmp_path / "months.csv", [HEADER, *months])
    for command in (respira.validate, lambda model, table: respira.load(model).predict(table)):
        with pytest.raises(respira.UserError, match="'age' is"):
            command(study / "exp", listed)


def test_a_table_like_the_training_table_is_read_and_audited_as_that_was(tmp_path):
    def listed(name, people):
        rows = [
            (path.name, kid, tb, tb == "active") for path, kid, tb, *_ in site(tmp_path / name / "sound", people, "")
        ]
        return table(tmp_path / name / "t.csv", [("wave", "kind", "tb", "treated"), *rows])

    data = ["data.path=wave", "data.audio=sound", "data.subject=kind", *SETTINGS[:2]]
    settings = [*data, "data.folds=2", "audit.ignore=treated", "audit.prevalence=0.03"]
    exp, second = tmp_path / "exp", listed("b", range(100, 124))
    respira.run(config=quick(tmp_path), data=listed("a", range(16)), exp=exp, stop_stage=4, overrides=settings)
    assert respira.validate(exp, second) == respira.validate(
        exp, second, ignore="treated", prevalence=0.03, overrides=data
    )
    assert respira.validate(exp, second)["ppv"] != respira.validate(exp, second, prevalence=0.5)["ppv"]
    assert respira.load(exp).predict(second)[-1].file == "person-123"


def test_no_output_replaces_a_file_of_the_users(cli, study, tmp_path):
    command = "validate", study / "exp", study / "b.csv"
    for option, text in {"--html": "<!doctype html><p>My notes", "--errors": "id,note\n1,wheezy\n"}.items():
        assert [cli(*command, option, tmp_path / "out")[0] for _ in range(2)] == [0, 0]
        (tmp_path / "out").write_text(text)
        code, _, err = cli(*command, option, tmp_path / "out")
        assert (code, "respira did not write" in err, (tmp_path / "out").read_text()) == (2, True, text)
        assert "cannot write" in cli(*command, option, tmp_path / "out/inside")[2]
        (tmp_path / "out").unlink()
    (tmp_path / "example.py").write_text("mine")
    assert (cli("export", study / "exp", "--onnx", tmp_path)[0], (tmp_path / "example.py").read_text()) == (2, "mine")


def test_several_classes_are_counted_as_predict_labels_them(tmp_path):
    names = ["healthy", "asthma", "copd"]

    def listed(name, people):
        files = [wav(tmp_path / f"{i}.wav", burst(i, 0.6, colour=i % 3 if i % 5 else 0)) for i in people]
        return table(
            tmp_path / name, [("path", "label"), *((f, names[i % 3]) for f, i in zip(files, people, strict=True))]
        )

    settings = ["data.classes=[healthy,asthma,copd]", "data.folds=2"]
    exp, second = tmp_path / "exp", listed("b.csv", range(100, 130))
    respira.run(config=quick(tmp_path), data=listed("a.csv", range(24)), exp=exp, stop_stage=4, overrides=settings)
    model, found = respira.load(exp), respira.validate(exp, second)
    rows, labels = model.predict(second), [i % 3 for i in range(100, 130)]
    confusion = Counter(zip(labels, (names.index(row.label) for row in rows), strict=True))
    assert found["classes"]["confusion"] == [[confusion[true, called] for called in range(3)] for true in range(3)]
    assert found["counts"] == counts_of([row.score >= model.threshold for row in rows], [x > 0 for x in labels])
    with pytest.raises(respira.UserError, match="another order"):
        respira.validate(exp, second, overrides=["data.classes=[healthy,copd,asthma]"])
    with pytest.raises(respira.UserError, match="have other classes"):
        respira.validate(exp, second, positive="copd", negative="healthy")


def test_rows_marked_as_coughs_are_refused_by_a_model_of_speech(cli, tmp_path):
    rows = [(wav(tmp_path / f"{i}.wav", burst(i, 0.6, colour=i % 2)), i % 2, "speech") for i in range(8)]
    data = table(tmp_path / "speech.csv", [("path", "label", "sound"), *rows])
    respira.run(config=quick(tmp_path), data=data, exp=tmp_path / "exp", stop_stage=4, overrides=["data.folds=2"])
    model = respira.load(tmp_path / "exp")
    (marked,) = model.predict(table(tmp_path / "coughs.csv", [("path", "sound"), ("0.wav", "cough")]))
    (unmarked,) = model.predict(table(tmp_path / "plain.csv", [("path",), ("0.wav",)]))
    assert (marked.status, unmarked.status) == ("the model lacks this sound", "ok")


def test_a_test_set_of_single_files_is_decided_as_validate_and_predict_decide_it(tmp_path):
    rows = [("path", "subject", "label", "split")]
    for person in range(40):
        for number in range(4 * person, 4 * person + (4 if person < 24 else 1)):
            samples = burst(number, 0.5, colour=person % 2) + 2 * burst(1000 + number, 0.5)
            rows.append(
                (wav(tmp_path / f"{number}.wav", samples / 3), person, person % 2, ("dev", "test")[person >= 24])
            )
    data, exp = table(tmp_path / "t.csv", rows), tmp_path / "exp"
    settings = ["data.folds=2", "decision.sensitivity=0.9", "audit.shift=false"]
    results = respira.run(config=quick(tmp_path), data=data, exp=exp, overrides=settings)
    use, found = results["test"]["audit"]["use"], respira.validate(exp, data)
    assert use["threshold"] == found["threshold"] < results["threshold"]
    files = respira.load(exp, overrides=["allow=unfamiliar"]).predict([row[0] for row in rows[-16:]])
    assert use["counts"] == counts_of([row.decision == "positive" for row in files], [0, 1] * 8)
