"""The tables and folders that real studies come in."""

import json

import openpyxl
import pytest

import respira
from audio_frontend.errors import UserError
from manifests.corpora.reading import Data, Reading
from manifests.merge import read_corpora
from tests.making import burst, table, wav, write


@pytest.fixture
def study(tmp_path):
    for number in range(4):
        wav(tmp_path / f"audio/{number}.wav", burst(number))
    return tmp_path


def read(path, **data):
    return read_corpora([path], Reading(Data(**data)))


def column(recordings, name):
    return [getattr(recording, name) for recording in recordings]


def book(path, merged=None, **sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cells in merged or ():
        sheet.merge_cells(cells)
    workbook.save(path)
    return path


A, B, C, D = (f"audio/{number}.wav" for number in range(4))
SAME_STUDY = {
    "label on one row": f"path,subject,label\n{A},p,no\n{B},p,\n{C},q,\n{D},q,yes\n",
    "redcap": f"subject,instrument,label,file\np,,no,\np,r,,{A}\np,r,,{B}\nq,,yes,\nq,r,,{C}\nq,r,,{D}\n",
    "marks for missing": f"path,subject,label\n{A},p,FALSE\n{B},p,NA\n{C},q,#NULL!\n{D},q,TRUE\n",
    "row numbers": f'"path" "subject" "label"\n"1" "{A}" p 0\n"2" "{B}" p 0\n"3" "{C}" q 1\n"4" "{D}" q 1\n',
    "wide": f"Study 7\nsubject;cough_1;cough_2;label\np;{A};{B};0\nq;{C};{D};1\n",
    "keyed": json.dumps({f"u{i}": {"wav": f"audio/{i}.wav", "subject": "ppqq"[i], "label": i // 2} for i in range(4)}),
    "columns": json.dumps({"path": [A, B, C, D], "subject": list("ppqq"), "label": [0, 0, 1, 1]}),
}


@pytest.mark.parametrize("form", SAME_STUDY)
def test_one_study_in_many_forms(form, study):
    recordings = read(write(study / "study.txt", SAME_STUDY[form]))
    assert column(recordings, "path") == [str(study / name) for name in (A, B, C, D)]
    assert (column(recordings, "case_id"), column(recordings, "label")) == (list("ppqq"), [0, 0, 1, 1])


def test_a_decimal_comma_is_not_taken_for_a_row_number(study):
    with pytest.raises(UserError, match="5 cells where 4"):
        read(write(study / "t.csv", f"id,path,label,age\n1,{A},0,3,5\n2,{B},1,4,5\n"))


def test_a_merged_cell_holds_for_each_of_its_rows(study):
    rows = [("Title", None), ("path", "label"), (A, "no"), (B, None), (C, "yes"), (D, None)]
    assert column(read(book(study / "t.xlsx", ["A1:B1", "B3:B4", "B5:B6"], one=rows)), "label") == [0, 0, 1, 1]


def test_sheets_are_read_as_one_table_and_others_are_named(study, caplog):
    sheets = {"north": [("path", "label"), (A, 0)], "south": [("Label", "Path"), (1, B)], "notes": [("to do",)]}
    recordings = read(book(study / "t.xlsx", **sheets))
    assert [(r.label, r.covariates) for r in recordings] == [(0, {"sheet": "north"}), (1, {"sheet": "south"})]
    assert "notes" in caplog.text


def test_visits_are_cases_once_they_are_named(study):
    path = write(study / "t.csv", f"path,subject,visit,label\n{A},p,1,0\n{B},p,2,1\n{C},q,1,0\n")
    with pytest.raises(UserError, match=r"data\.case=visit"):
        read(path)
    assert column(read(path, case="visit"), "case_id") == ["p/1", "p/2", "q/1"]


def test_start_and_end_are_spans_unless_they_are_dates(study):
    spans = read(write(study / "t.csv", f"path,start,end,label\n{A},0,0.5,0\n{A},0.5,0.8,1\n"), case="row")
    assert column(spans, "span") == [(0, 0.5), (0.5, 0.8)]
    (dated,) = read(write(study / "t.csv", f"path,start,end,label\n{A},2021-03-01,2021-04-01,0\n"))
    assert (dated.is_span, dated.covariates["start"]) == (False, "2021-03-01")


def test_classes_are_kept_and_a_value_that_matches_no_label_is_named(study, caplog):
    path = write(study / "t.csv", f"path,label\n{A},COPD\n{B},asthma\n{C},Well\n")
    assert column(read(path, classes=("well", "asthma", "copd")), "label") == [2, 1, 0]
    assert column(read(path, positive=("COPD", "flu"), negative=("well",)), "label") == [1, None, 0]
    assert "No label is 'flu'" in caplog.text
    with pytest.raises(UserError, match="No label is 'astma', but 1 are 'asthma'"):
        read(path, positive=("COPD", "astma"))


def test_files_are_found_under_another_folder(study, caplog):
    path = write(study / "t.csv", "path,label\n0,0\nD:\\old\\AUDIO\\1.WAV,1\n")
    read(path)
    assert f"such as {study / '0'}" in caplog.text
    assert column(read(path, audio="audio"), "path") == [str(study / A), str(study / B)]


def test_a_second_table_is_hinted_at_joined_and_accounted_for(study, caplog):
    files = [("patient", "file"), ("p", A), ("q", B), ("r", C)]
    people = [("patient", "tb", "age"), ("p", "no", 30), ("q", "yes", 40), ("z", "no", 50)]
    table(study / "people.csv", people)
    assert column(read(table(study / "files.csv", files)), "label") == [None] * 3
    assert "data.join=people.csv" in caplog.text
    for path, join in ((study / "files.csv", "people.csv"), (book(study / "b.xlsx", a=people, b=files), "b.xlsx")):
        recordings = read(path, join=join, label="tb")
        assert (column(recordings, "label"), recordings[1].covariates) == ([0, 1, None], {"age": "40"})
    assert "1 rows have no row in people.csv" in caplog.text
    assert "1 ids have no recording" in caplog.text
    table(study / "people.csv", [*people, ("p", "yes", 30)])
    with pytest.raises(UserError, match="row 5: 'tb' is 'yes'"):
        read(study / "files.csv", join="people.csv", label="tb")


def test_a_table_without_files_lists_its_columns(study):
    with pytest.raises(UserError, match=r"who, label.*data\.path"):
        read(write(study / "t.csv", "who,label\np,1\n"))


def test_kaldi_segments_are_cases_of_their_speaker(study, caplog):
    files = {"wav.scp": f"r ../{A}\nidle ../{B}", "segments": "u r 0 0.4\nv r 0.5 -1", "utt2spk": "u p\nv p"}
    for name, text in (files | {"utt2label": "u no\nv yes"}).items():
        write(study / "kaldi" / name, text)
    recordings = read(study / "kaldi")
    assert [(r.subject, r.case, r.span, r.label) for r in recordings] == [
        ("p", "u", (0, 0.4), 0),
        ("p", "v", (0.5, None), 1),
    ]
    assert "1 recordings of wav.scp have no segment" in caplog.text


def test_class_folders_may_lie_in_splits_and_hold_people(tmp_path):
    for name in ("test/pos/ann/1", "train/neg/bo/2", "train/neg/bo/3"):
        write(tmp_path / f"{name}.wav", "")
    found = read(tmp_path, subject="folder")
    assert [(r.split, r.label, r.subject) for r in found] == [("test", 1, "ann"), ("dev", 0, "bo"), ("dev", 0, "bo")]


def test_files_that_are_passed_over_are_counted(cli, study):
    write(study / "audio/memo.xyz", "?")
    assert json.loads(cli("inspect", study / "audio", "--json")[1])["skipped"] == 1


def test_a_part_of_a_corpus_names_the_whole(tmp_path):
    write(tmp_path / "combined_data.csv", "id,covid_status\n")
    with pytest.raises(UserError, match=f"Give {tmp_path}"):
        read(write(tmp_path / "20200101/20200101.tar.gz.aa", "").parent)


def test_graded_scores_are_preferred_to_decisions_unless_a_column_is_named(tmp_path):
    rows = [(f"r{i}.wav", i // 2, int(i > 5), int(i > 9), i / 12) for i in range(12)]
    path = table(tmp_path / "all.csv", [("path", "subject", "label", "prediction", "proba"), *rows])
    assert respira.score(path, path)["auc"] == 1
    assert respira.score(path, path, score="prediction")["auc"] == pytest.approx(2 / 3)
    found = respira.audit(path, path)
    assert (found["positive"], found["subjects"]["all"], found["covariates"]) == (6, 6, {})
