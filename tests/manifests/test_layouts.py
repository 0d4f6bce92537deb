"""Paths as data, what a table says only once, and the table that `inspect --write` gives."""

import json
import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import respira
from audio_frontend.errors import UserError
from manifests.corpora.reading import Data, Reading
from manifests.merge import applicable, read_corpora, read_study
from manifests.screening import Shard
from manifests.tables import as_source
from respira.recipe.reader import read_reading
from tests.making import burst, table, wav, write
from tests.manifests.test_people import read
from tests.manifests.test_studies import column


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate("abcd"):
        wav(tmp_path / f"{name}.wav", burst(seed, 3))
    return tmp_path


@pytest.mark.parametrize(
    ("template", "pattern"),
    [
        ("sub-{}/ses-1/audio/sub-{}_task-cough.wav", "{subject}/*/audio/{subject}_task-{sound}.wav"),
        ("sub-{}/ses-1/audio/x_task-cough.wav", "sub-{subject}/**/*-{sound}"),
        ("{}.cough.take1.wav", "{subject}.{sound}.*"),
    ],
)
def test_a_pattern_gives_the_ids_that_a_join_needs(template, pattern, tmp_path):
    for name in ("A1", "B2"):
        write(tmp_path / "audio" / template.format(name, name), "")
    write(tmp_path / "people.tsv", "participant_id\tlabel\nsub-B2\t1\nsub-A1\t0\n")
    with pytest.raises(UserError, match=r"data\.pattern"):
        read(tmp_path / "audio", "data.join=people.tsv")
    found = read(tmp_path / "audio", "data.join=people.tsv", f"data.pattern={pattern}")
    assert [(each.label, each.sound, each.is_person) for each in found] == [(0, "cough", True), (1, "cough", True)]


def test_a_pattern_cannot_slide_down_to_the_visits(tmp_path):
    write(tmp_path / "ann/first/a.wav", "")
    with pytest.raises(UserError, match="matches no file"):
        read(tmp_path, "data.pattern={subject}/*.wav")
    assert read(tmp_path, "data.pattern={subject}/{visit}/*.wav")[0].covariates == {"visit": "first"}


def test_a_path_is_built_from_columns_and_several_are_listed_either_way(folder):
    files = [str(write(folder / f"audio/u/day{day}/cough.wav", "")) for day in (0, 1)]
    path = write(folder / "t.csv", "Uid;Folder Name;Cough file;b;label\nu;day0;cough.wav;a.wav;1\nu;day1;cough.wav;;1")
    assert column(read(path, "data.audio=audio", "data.path={Uid}/{Folder Name}/{Cough file}"), "path") == files
    assert read(path, "data.path=[b,cough file]") == read(path, "data.path=b,cough file")


def test_numbered_columns_of_files_are_one_sound_unless_each_is_declared_one(folder):
    path = write(folder / "t.csv", "subject,recording_1,recording_2,label\nann,a.wav,b.wav,1")
    assert column(read(path), "sound") == ["audio", "audio"]
    assert column(read(path, "data.sound=column"), "sound") == ["recording-1", "recording-2"]


@pytest.mark.parametrize("name", ["partition", "set", "usage"])
def test_rows_marked_test_are_never_trained_on(name, folder):
    path = write(folder / "t.csv", f"path,{name},label\na.wav,Train,1\nb.wav,test,0")
    assert column(read(path), "split") == ["dev", "test"]


def test_a_table_in_each_split_is_read(tmp_path):
    for split, label in (("train", 1), ("test", 0)):
        write(tmp_path / split / "x.wav", "")
        write(tmp_path / split / "metadata.csv", f"file_name,label\nx.wav,{label}")
    assert [(each.split, each.label, os.path.isfile(each.path)) for each in read(tmp_path)] == [
        ("test", 0, True),
        ("dev", 1, True),
    ]


def test_a_later_visit_keeps_the_age_and_takes_neither_the_label_nor_the_fever(folder):
    path = write(folder / "t.csv", "path,subject,visit,label,fever,age\na.wav,x,first,1,1,50\nb.wav,x,later,,,")
    later = read(path, "data.case=visit")[1]
    assert (later.label, later.covariates) == (None, {"age": "50", "visit": "later"})
    assert column(read(path, "data.case=subject"), "label") == [1, 1]


@pytest.mark.parametrize("code", ["999", "-99"])
def test_a_code_is_never_learnt_as_a_number(code, folder):
    rows = [(f"{n}.wav", code if n == 3 else 2 + n / 10, code) for n in range(12)]
    path, number = table(folder / "t.csv", [("path", "label", "weight"), *rows]), "data.target=number"
    with pytest.raises(UserError, match=r"data\.missing"):
        read(path, number)
    assert (read(path, number, f"data.missing={code}.0")[3].label, read(path, number, "data.missing=[]")[3].label) == (
        None,
        float(code),
    )
    assert read(path, number, f"data.missing=[{code}]")[0].covariates == {}


def test_onsets_that_fit_the_files_are_spans(folder):
    assert column(read(write(folder / "t.csv", "path,onset,offset,label\na.wav,1,2.5,1")), "span") == [(1, 2.5)]


STUDIES = {
    "visits": (
        "file,who,visit,dx,label\na.wav,ann,1,ill,x\nb.wav,ann,2,well,=y\nc.wav,007,1,,",
        "subject=who case=visit label=dx positive=ill",
    ),
    "spans": (
        "path,start_ms,end_ms,label,set\na.wav,100,900,1,train\na.wav,1000,2000,0,train\nb.wav,5,300,0,test",
        "case=row",
    ),
    "no people": ("path,label,fold\na.wav,1,0\nb.wav,0,1", ""),
    "wide": ("patient,cough,breath,label\n1,a.wav,b.wav,yes\n2,c.wav,d.wav,no", ""),
    "linked": ("path,subject,previous_id,label\na.wav,1,,0\nb.wav,2,1,1", ""),
    "classes": ("path,subject,label\na.wav,1,flu\nb.wav,2,cold\nc.wav,3,well", "classes=well,flu,cold"),
    "number": ("path;subject;fev1\na.wav;1;2,5\nb.wav;2;3", "target=number label=fev1"),
    "labels": (
        'path,subject,found\na.wav,1,wheeze\nb.wav,2,"crackle,wheeze"\nc.wav,3,normal',
        "target=labels label=found",
    ),
    "columns of labels": ("path,subject,a,b\na.wav,1,1,\nb.wav,2,0,1\nc.wav,3,,", "target=labels label=[a,b]"),
    "events": (
        "path,start,end,kind\na.wav,0.5,1,cough\na.wav,1,2,hum\nb.wav,,,",
        "target=events label=kind negative=hum",
    ),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_what_inspect_writes_reads_back_the_same_with_or_without_the_settings_for_columns(kind, folder, cli):
    text, given = STUDIES[kind]
    path, settings = write(folder / "t.csv", text), [f"data.{each}" for each in given.split()]
    assert cli("inspect", path, *settings, "--write", written := folder / "elsewhere/read.csv")[0] == 0
    first = [
        replace(x, covariates={k.replace("label", "label (other)"): v for k, v in x.covariates.items()})
        for x in read(path, *settings)
    ]
    assert read(written, *(x for x in settings if x.startswith(("data.target", "data.classes")))) == first
    assert read(written, *settings) == first
    assert cli("inspect", path, *settings, "--write", path)[0] == 2


def test_corrections_are_counted_and_are_no_covariate(folder, cli):
    cli("inspect", write(folder / "t.csv", STUDIES["wide"][0]), "--write", folder / "read.csv")
    rows = pd.read_csv(folder / "read.csv").assign(label="negative", rejected=["", "", "", "noise"])
    rows.assign(label_before=["positive", "positive", "", "negative"]).to_csv(folder / "read.csv", index=False)
    found = json.loads(cli("inspect", folder / "read.csv", "--json")[1])
    assert (found["corrected_labels"], found["negative"], found["rejected"]) == (1, 2, {"rejected on review": 1})
    assert column(read(folder / "read.csv"), "covariates") == [{}] * 4


def test_a_dataframe_is_read_as_its_file_is(folder, monkeypatch):
    path = write(folder / "t.csv", "path,patient,label,age\na.wav,7,1,\nb.wav,8,0,41\nc.wav,8,,41")
    monkeypatch.chdir(folder)
    assert read_corpora([as_source(pd.read_csv(path).set_index("patient"))], read_reading([])) == read(path)


def test_a_new_table_takes_those_settings_of_the_training_run_that_fit_it(folder):
    training = Data(subject="who", label="dx", case="visit", pattern="{name}.wav", join="gone.csv", folds=3)
    fitting = applicable(training, write(folder / "t.csv", "path,who,label\na.wav,x,1"), Reading(Data()))
    assert fitting == {"subject": "who", "pattern": "{name}.wav"}


def test_lung_corpora_offer_several_labels(tmp_path):
    write(tmp_path / "icbhi/101_1b1_Al_sc_X.wav", "")
    write(tmp_path / "icbhi/101_1b1_Al_sc_X.txt", "0\t1\t0\t0\n1\t2\t1\t1\n2\t3\t0\t1\n")
    for number, verdict in enumerate(["Normal", "DAS", "Poor Quality"]):
        write(tmp_path / f"spr/train_json/5_3_1_p2_{number}.json", json.dumps({"record_annotation": verdict}))
        write(tmp_path / f"spr/train_wav/5_3_1_p2_{number}.wav", "")
    offered = []
    reading = Reading(Data(), several_labels=True, parse=lambda cells, _: offered.append(cells.columns) or [None] * 3)
    for corpus in ("icbhi", "spr"):
        read_study([tmp_path / corpus], reading)
    assert offered == [
        {"crackles": ["0", "1", "0"], "wheezes": ["0", "1", "1"]},
        {"continuous": ["0", "0", ""], "discontinuous": ["0", "1", ""]},
    ]


def test_the_score_of_the_predicted_class_is_refused_and_row_labels_are_ids(tmp_path):
    truth = pd.DataFrame({"label": [0, 1, 0, 1], "p": [0.1, 0.6, 0.3, 0.95]}, ["a", "b", "c", "d"])
    truth.to_csv(path := tmp_path / "truth.csv")
    assert respira.score(path, path, score="p")["auc"] == 1
    top = pd.DataFrame({"label": truth.p > 0.5, "score": np.maximum(truth.p, 1 - truth.p)})
    with pytest.raises(UserError, match="1 - score"):
        respira.score(top, path)


def test_audio_that_is_replaced_under_its_size_and_time_has_another_stamp(folder):
    shard = Shard("0", ((str(file := folder / "a.wav"), None, "cough"),), None, (), None)
    before, stat = shard.stamps(), file.stat()
    file.write_bytes((folder / "b.wav").read_bytes())
    os.utime(file, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert file.stat().st_size == stat.st_size
    assert shard.stamps() != before
