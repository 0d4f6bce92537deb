"""What users stored with a release opens with the same scores, and its long work is not done again."""

import json
import logging
import shutil
from collections import Counter

import pytest

import respira
from audio_frontend import files
from manifests.scores import read_scores
from respira.engine.units import is_done, read_record
from respira.experiment import migrate
from respira.experiment.folder import Folder
from respira.experiment.marker import read_marker, write_marker
from respira.experiment.request import resolve
from respira.recipe.settings import read_recipe
from respira.stages.runner.upgrade import upgrade
from tests.making import burst, csv_rows, table, wav
from tests.releases import RELEASES, unpack

pytestmark = pytest.mark.slow
SCORED = [(commit, "binary") for commit in RELEASES] + [("0ddc366", "classes")]
SCORED += [("58f5a96", name) for name in ("classes", "number", "code-page")]


def long_work(folder):
    """When each pretrained model, shard of features and fitted model was written."""
    paths = [path for stage in ("pretrain", "features", "models") for path in (folder / stage).rglob("*")]
    kept = [path for path in paths if path.is_file() and path.name not in ("about.json", "settings.key")]
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in kept}


def redone(folder, **arguments):
    """Go on with the folder. Returns the features and systems, as `models/linear`, whose files were written again."""
    before = long_work(folder)
    respira.run(exp=folder, **{"stop_stage": 3} | arguments)
    return {"/".join(name.split("/")[:2]) for name, _ in long_work(folder).items() ^ before.items()}


def predicted(model, study):
    """The releases made a case of each subject, whatever the training run had set."""
    return [row.score for row in respira.load(model, overrides=["data.case=subject"]).predict(study.table)]


def events_in(rows):
    return [
        (row["label"], *(pytest.approx(float(row[k]), abs=2e-3) for k in ("start", "end", "score"))) for row in rows
    ]


def change_marker(folder, change):
    marker = json.loads((folder / "run.json").read_bytes())
    change(marker)
    (folder / "run.json").write_text(json.dumps(marker))


@pytest.mark.parametrize(("commit", "name"), [*SCORED[:-1], ("0bfe924", "unnamed"), ("0ddc366", "trees")])
def test_a_bundle_gives_the_scores_that_it_gave(commit, name, tmp_path):
    study = unpack(commit, name, tmp_path)
    bundle = shutil.move(study.folder / "model", tmp_path / "bundle")
    assert sum(score is not None for score in study.answers) >= 24
    assert predicted(bundle, study) == pytest.approx(study.answers, abs=1e-4)


@pytest.mark.parametrize(("commit", "name"), SCORED)
def test_a_folder_goes_on_to_the_same_scores_without_pretraining_dumping_or_fitting_again(commit, name, tmp_path):
    study = unpack(commit, name, tmp_path)
    # 0bfe924 made the same fits, but fitted weights even to scores at chance.
    right = unpack("58f5a96", name, tmp_path) if commit == "0bfe924" else study
    paths = [*right.folder.glob("scores/**/*.txt"), *right.folder.glob("submission/*.txt")]
    scores = {study.folder / path.relative_to(right.folder): read_scores(path) for path in paths}
    for made_from_the_fits in ("scores", "submission", "model"):
        shutil.rmtree(study.folder / made_from_the_fits, ignore_errors=True)

    assert redone(study.folder, stage=4, stop_stage=4) == set()

    assert len(scores) >= 3
    for path, earlier in scores.items():
        assert read_scores(path) == pytest.approx(earlier, abs=1e-4), path
    assert predicted(study.folder, study) == pytest.approx(right.answers, abs=1e-4)


def test_a_bundle_and_a_folder_of_events_find_the_same_events(cli, tmp_path):
    study = unpack("58f5a96", "events", tmp_path)
    audio = [study.table.with_name(f"{person}-events.wav") for person in range(14, 18)]
    earlier = events_in(csv_rows("\n".join(study.answers)))
    out_of_fold = events_in(csv_rows((study.folder / "scores/events.csv").read_text()))

    def found(text):
        return [(row["label"], *(float(row[k]) for k in ("start", "end", "score"))) for row in csv_rows(text)]

    assert len(earlier) >= 4 and found(cli("events", study.folder / "model", *audio)[1]) == earlier
    assert redone(study.folder, stop_stage=4) == set()
    assert found(cli("events", study.folder, *audio)[1]) == earlier
    assert found((study.folder / "scores/events.csv").read_text()) == out_of_fold


def test_a_folder_goes_on_to_its_results_without_its_corpus_and_its_recipe_file(tmp_path):
    study = unpack("58f5a96", "binary", tmp_path)
    earlier = json.loads((study.folder / "results.json").read_bytes())["final"]["auc"]
    shutil.rmtree(study.table.parent)
    study.folder.with_name("pretrained.yaml").unlink()
    assert redone(study.folder, stage=5, stop_stage=5) == set()
    assert Folder(study.folder).read_json("results.json")["final"]["auc"] == earlier
    assert redone(study.folder, stage=3, overrides=["train.epochs=1"]) >= {"models/mfcc_bilstm"}


def test_a_data_set_that_may_be_wrong_is_not_used_without_its_corpus(tmp_path):
    study = unpack("0ddc366", "classes", tmp_path)
    shutil.rmtree(study.table.parent)
    with pytest.raises(respira.UserError, match="--stage 0"):
        respira.run(exp=study.folder, stage=4)


def test_only_the_wrong_fits_are_done_again_and_the_log_says_why(tmp_path, caplog):
    """The table has no sound, and one file is rejected. The sound and the clips keep their names."""
    caplog.set_level(logging.INFO, "respira")
    folder = unpack("0bfe924", "unnamed", tmp_path).folder
    assert redone(folder, stage=4, stop_stage=4) == {"models/bilstm"}
    assert migrate.FAULTS["balanced-windows"] in caplog.text
    assert redone(folder) == set()


def test_a_table_that_is_now_refused_goes_on_with_the_setting_that_the_refusal_names(tmp_path):
    study = unpack("58f5a96", "grown", tmp_path)
    rows = csv_rows(study.table.read_text())
    table(study.table, [(*rows[0], "symptom_onset", "duration"), *((*row.values(), 0.1, 0.3) for row in rows)])
    with pytest.raises(respira.UserError, match=r"data\.start=none"):
        respira.run(exp=study.folder, stage=3)
    assert redone(study.folder, overrides=["data.start=none"]) == set()


def test_shards_of_features_that_grew_with_the_table_are_kept(tmp_path):
    folder = unpack("58f5a96", "grown", tmp_path).folder
    assert len(list(folder.glob("features/mfcc/*/dev-*.npy"))) == 2
    assert redone(folder) == set()


def test_fits_of_other_labels_are_not_taken_for_the_last_runs(tmp_path):
    assert redone(unpack("58f5a96", "relabelled", tmp_path).folder) == {"models/linear"}


def test_fits_of_other_settings_are_not_taken_for_the_last_runs(tmp_path):
    def killed_in_a_run_with_more_epochs(marker):
        marker["overrides"].append("systems.bilstm.train.epochs=3")
        marker["resolved"]["systems"]["bilstm"]["train"]["epochs"] = 3

    folder = unpack("58f5a96", "classes", tmp_path).folder
    change_marker(folder, killed_in_a_run_with_more_epochs)
    assert redone(folder) == {"models/bilstm"}


def test_unfinished_pretraining_may_be_resumed_and_the_other_systems_are_kept(tmp_path):
    finished, folder = (unpack("58f5a96", "binary", tmp_path / name).folder for name in "ab")
    (folder / "records/pretrain/all.json").unlink()
    upgrade(finished)
    upgrade(folder)
    assert (folder / "pretrain/all/settings.key").read_text() == read_record(finished, "pretrain/all").key
    fit = "models/mfcc_bilstm/cough/fold-0"
    assert is_done(folder, fit, read_record(finished, fit).key)


class Killed(BaseException):
    pass


def test_a_migration_that_is_killed_at_any_write_is_finished_by_the_next_run(tmp_path, monkeypatch):
    replace, writes = files.os.replace, Counter()

    def dying(source, target):
        writes["done"] += 1
        if writes["done"] == writes["last"]:
            raise Killed
        replace(source, target)

    def contents(folder):
        paths = [folder / "run.json", *folder.glob("data/*.json*"), *folder.glob("pretrain/*/*.key")]
        units = [path.relative_to(folder / "records").with_suffix("") for path in folder.glob("records/**/*.json")]
        return [path.read_bytes() for path in sorted(paths)], {unit: read_record(folder, unit).key for unit in units}

    folder = unpack("0bfe924", "binary", tmp_path).folder
    as_released = shutil.copytree(folder, tmp_path / "as-released")
    monkeypatch.setattr(files.os, "replace", dying)
    upgrade(folder)
    whole, count = contents(folder), writes["done"]
    for last in [*range(1, 9), count // 2, count]:
        shutil.rmtree(folder)
        shutil.copytree(as_released, folder)
        writes.update(done=-writes["done"], last=last - writes["last"])
        with pytest.raises(Killed):
            upgrade(folder)
        if last < count:
            upgrade(folder)
            assert contents(folder) == whole, last
    assert redone(folder) == set()


@pytest.mark.parametrize(
    ("commit", "name", "setting"),
    [("0bfe924", "chen2022", "systems.baseline.train.epochs=50"), ("0ddc366", "lung", "pretrain.teacher=null")],
)
def test_a_folder_keeps_the_shipped_recipe_as_it_stood(commit, name, setting, tmp_path, caplog):
    caplog.set_level(logging.INFO, "respira")
    study = unpack(commit, name, tmp_path)
    request = resolve(name, [study.table], study.folder, ["seed=3"])
    assert setting in caplog.text and request.recipe.seed == 3
    section = setting.split(".")[0]
    kept, todays = getattr(request.recipe, section), getattr(read_recipe(name), section)
    assert kept != todays
    assert kept == getattr(read_recipe(name, [setting, *["pretrain.updates=800"] * (name == "lung")]), section)

    write_marker(study.folder, request.as_marker())
    assert getattr(resolve(None, [], study.folder, []).recipe, section) == kept
    assert getattr(resolve(name, [study.table], tmp_path / "new", []).recipe, section) == todays


def test_an_edit_of_the_users_recipe_wins_over_the_folders(tmp_path):
    folder = unpack("58f5a96", "classes", tmp_path).folder
    recipe = folder.with_name("bilstm.yaml")
    recipe.write_text(recipe.read_text().replace("epochs: 2", "epochs: 5"))
    request = resolve(None, [], folder, [])
    assert (request.recipe.systems["bilstm"].train.epochs, request.kept) == (5, {})


def test_the_detector_trees_becomes_the_network(tmp_path):
    folder = unpack("0ddc366", "trees", tmp_path).folder
    change_marker(folder, lambda marker: marker["overrides"].append("clean.cough_detector=trees"))
    assert redone(folder) == set()
    assert read_marker(folder).resolved["clean"]["cough_detector"] == "network"


@pytest.mark.parametrize("commit", RELEASES)
def test_validate_knows_the_training_recordings_of_an_old_folder(commit, tmp_path):
    study = unpack(commit, "binary", tmp_path)
    rows = [
        (wav(tmp_path / f"{person}.wav", burst(person)), f"new-{person}", "cough", person % 2) for person in range(12)
    ]
    rows.append((study.table.with_name("0-cough.wav"), "old", "cough", 0))
    found = respira.validate(study.folder, table(tmp_path / "new.csv", [("path", "subject", "sound", "label"), *rows]))
    assert (found["seen"], sum(found["counts"].values())) == (1, 12)
