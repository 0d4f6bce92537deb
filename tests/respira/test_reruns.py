"""What a second call on a folder redoes, keeps and says."""

import csv
import json
import shutil

import onnx
import pytest

import respira
from respira.experiment.marker import read_marker
from respira.stages.runner.sweep import split_values
from tests.making import burst, corpus, quick, table, wav, write
from tests.respira.checkpoints import onnx_encoder


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr("manifests.sharding.SHARD_SIZE", 6)
    monkeypatch.setattr("respira.stages.features.SHARD_SIZE", 6)


def rows_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def state(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != "lock"]
    return {path: path.read_bytes() for path in files}


def redone(folder, **arguments):
    """The units that a run does."""
    before = {path: path.stat().st_mtime_ns for path in folder.glob("records/**/*.json")}
    respira.run(exp=folder, **{"stop_stage": 4} | arguments)
    records = [path for path in folder.glob("records/**/*.json") if before.get(path) != path.stat().st_mtime_ns]
    return {path.relative_to(folder / "records").with_suffix("").as_posix() for path in records}


def under(prefix, units):
    return sorted(unit for unit in units if unit.startswith(prefix))


@pytest.fixture
def study(tmp_path):
    """A table with a test set, a silent file and a copy, and its folder after stage 4."""
    path = corpus(tmp_path / "corpus", 20, split=lambda i: "test" if i >= 16 else "train")
    wav(path.with_name("3.wav"), 0 * burst(0))
    shutil.copy(path.with_name("4.wav"), path.with_name("6.wav"))
    respira.run(config=quick(tmp_path), data=path, exp=tmp_path / "exp", stop_stage=4, overrides=["data.folds=2"])
    return path, tmp_path / "exp"


@pytest.mark.parametrize(
    "setting", ["data.label=lable", "clean.min_seconds=9", "data.folds=15", "audit.match=[nothing]"]
)
def test_a_refused_call_changes_nothing(study, setting):
    _, folder = study
    before = state(folder)
    with pytest.raises(respira.UserError):
        respira.run(exp=folder, overrides=[setting])
    assert state(folder) == before
    assert redone(folder) == set()


def test_a_call_that_has_done_work_is_remembered_though_it_stops(study, monkeypatch):
    def refuse(*_, **__):
        raise respira.UserError("no room")

    _, folder = study
    monkeypatch.setattr("respira.stages.features.dump", refuse)
    with pytest.raises(respira.UserError, match="no room"):
        respira.run(exp=folder, overrides=["clean.low_pass_hz=3000"])
    assert "clean.low_pass_hz=3000" in read_marker(folder).overrides


def test_sorting_the_table_redoes_nothing(study, caplog):
    path, folder = study
    header, *rows = rows_of(path)
    table(path, [header, *reversed(rows)])
    assert redone(folder, stage=3) == redone(folder) == set()
    assert "have changed" not in caplog.text


def test_a_sorted_table_that_was_moved_too_keeps_its_features_and_fits(study, tmp_path):
    path, folder = study
    header, *rows = rows_of(path)
    table(path, [header, *reversed(rows)])
    moved = path.parent.rename(tmp_path / "elsewhere")
    units = redone(folder, config=quick(tmp_path), data=moved / path.name, overrides=["data.folds=2"])
    assert under("features", units) == under("models", units) == []


def test_a_new_row_redoes_only_what_hears_it_and_the_scores_are_those_of_a_new_folder(study, tmp_path):
    path, folder = study
    header, *rows = rows_of(path)
    wav(path.with_name("new.wav"), burst(99))
    new = dict(zip(header, rows[0], strict=True)) | {"path": "new.wav", "subject": "new"}
    table(path, [header, new.values(), *rows])
    units = redone(folder)
    assert under("data/audio", units) == ["data/audio/00004"]
    assert under("features", units) == ["features/mfcc/cough/dev-00003"]

    fresh = tmp_path / "fresh"
    respira.run(config=quick(tmp_path), data=path, exp=fresh, stop_stage=4, overrides=["data.folds=2"])
    assert (folder / "scores/final.txt").read_text() == (fresh / "scores/final.txt").read_text()

    table(path, [header, new.values(), *rows[1:]])
    units = redone(folder)
    assert under("data/audio", units) == ["data/audio/00000"]
    assert under("features", units) == ["features/mfcc/cough/dev-00000"]


def span_rows(folder, people):
    for person in people:
        wav(folder / f"{person}.wav", burst(person, 2))
        for start in (0, 0.6):
            yield f"{person}.wav", f"p{person}", start, start + 0.6, person % 2, "test" if person > 20 else "train"


def untrained(recipe, folder, sound, *_, **__):
    """Stands in for pretraining."""
    files = {"encoder.safetensors": "", "summary.json": '{"problem": "not trained"}'}
    return [write(folder / f"pretrain/{sound}/{name}", text) for name, text in files.items()]


def test_pretraining_stays_when_spans_are_sorted_or_added_or_a_test_row_comes_first(tmp_path, monkeypatch):
    monkeypatch.setattr("respira.stages.pretrain._train", untrained)
    header, rows = ("path", "subject", "start", "end", "label", "split"), list(span_rows(tmp_path, range(12)))
    path, folder = table(tmp_path / "table.csv", [header, *rows]), tmp_path / "exp"
    assert "pretrain/all" in redone(folder, config="tiny", data=path, stop_stage=1, overrides=["jobs=1"])
    rows = [*span_rows(tmp_path, [21]), ("7.wav", "p7", 1.2, 1.8, 1, "train"), *reversed(rows)]
    table(path, [header, *rows])
    assert redone(folder, stop_stage=1) == {"data/audio/00001", "data/audio/00002", "data/manifest"}
    table(path, [header, *span_rows(tmp_path, [12]), *rows])
    assert "pretrain/all" in redone(folder, stop_stage=1)


def test_a_later_stage_warns_that_the_table_has_changed(study, tmp_path, caplog):
    path, folder = study
    copy = shutil.copytree(folder, tmp_path / "copy")
    respira.run(exp=copy, stage=3, stop_stage=3)
    assert "have changed" not in caplog.text
    write(path, path.read_text().replace("0.wav,0,", "0.wav,1,", 1))
    respira.run(exp=folder, stage=3, stop_stage=3)
    assert "have changed since stage 0" in caplog.text


def test_replaced_noise_is_mixed_in_again(study, tmp_path):
    _, folder = study
    noise = wav(tmp_path / "noise/a.wav", burst(50))
    redone(folder, stop_stage=2, overrides=[f"features.mfcc.augment={{copies: 1, noise: {noise.parent}}}"])
    assert redone(folder, stop_stage=2) == set()
    features = (folder / "features/mfcc/cough/dev-00000.npy").read_bytes()
    noise.unlink()
    wav(noise.with_name("b.wav"), burst(51))
    assert redone(folder, stop_stage=2) == {f"features/mfcc/cough/dev-0000{number}" for number in range(3)}
    assert (folder / "features/mfcc/cough/dev-00000.npy").read_bytes() != features
    shutil.rmtree(noise.parent)
    assert under("models", redone(folder, stage=3))  # which needs no noise


def save_with_external_data(path, gain):
    model = onnx.load(onnx_encoder(path.with_name("whole.onnx")))
    for tensor in model.graph.initializer:
        if tensor.data_type == onnx.TensorProto.FLOAT:
            tensor.CopyFrom(onnx.numpy_helper.from_array(gain * onnx.numpy_helper.to_array(tensor), tensor.name))
    onnx.save(model, path, save_as_external_data=True, location=f"{path.name}.data", size_threshold=256)
    return path.with_name(f"{path.name}.data")


def test_the_replaced_data_file_of_an_onnx_model_is_read_again(study, tmp_path):
    _, folder = study
    (tmp_path / "other").mkdir()
    data, other = (
        save_with_external_data(tmp_path / name, gain) for name, gain in [("m.onnx", 1), ("other/m.onnx", 2)]
    )
    settings = ["features.own={kind: onnx, source: " + str(tmp_path / "m.onnx") + "}", "systems.linear.features=own"]
    first = redone(folder, stop_stage=2, overrides=settings)
    assert redone(folder, stop_stage=2) == set()
    weights = (folder / "features/own/weights.safetensors").read_bytes()
    shutil.copy2(other, data)
    assert redone(folder, stop_stage=2) == first
    assert (folder / "features/own/weights.safetensors").read_bytes() != weights


@pytest.mark.slow
def test_stage_1_records_what_it_started_from(tiny):
    assert json.loads((tiny / "pretrain/all/summary.json").read_bytes())["start"] is None


@pytest.mark.parametrize(
    "values", [("[a,b]", "[a]"), ("1", "2"), ("{a: [1,2], b: 3}", "null"), ("'a,b'", '"[c"', "it's", "Ann's")]
)
def test_a_sweep_splits_its_values_outside_brackets_and_quotes(values):
    assert split_values(",".join(values)) == values


def test_a_sweep_takes_lists_as_values(cli, tmp_path):
    arguments = ["--config", quick(tmp_path), "--data", corpus(tmp_path / "corpus"), "--exp", tmp_path / "sweep"]
    key = "systems.linear.classifier.statistics"
    assert cli("sweep", *arguments, "--grid", "--vary", f"{key}=[mean,range],[mean]", "data.folds=2")[0] == 0
    assert [row[0] for row in rows_of(tmp_path / "sweep/sweep.csv")[1:]] == [f"{key}=[mean,range]", f"{key}=[mean]"]
