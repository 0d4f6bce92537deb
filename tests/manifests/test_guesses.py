"""A guess that could change who, what or when is confirmed by the data, or refused. Every reading is shown."""

import json

import numpy as np
import openpyxl
import pytest

from audio_frontend.errors import UserError
from manifests import locating
from manifests.corpora import conventions_of
from manifests.corpora.reading import Data, Reading
from manifests.merge import read_corpora
from tests.making import corpus, table, wav, write
from tests.manifests.test_studies import book, column, read

TWO_SPANS = [(1.0, 2.0), (3.5, 4.5)]


def silent(folder, *names):
    return [str(wav(folder / name, np.zeros(20_000), 4000)) for name in names]


def test_a_missing_file_is_not_replaced_by_its_namesake(tmp_path, caplog):
    _, second = silent(tmp_path, "visits/march/ann.wav", "visits/june/bob.wav")
    found = read(write(tmp_path / "t.csv", "path,label\njune/ann.wav,1\njune/bob.wav,0"), audio="visits")
    assert column(found, "path") == [str(tmp_path / "visits/june/ann.wav"), second]
    assert "namesake" in caplog.text


def test_label_studios_prefix_is_seen_through(tmp_path):
    files = silent(tmp_path, "audio/a.wav", "audio/b.wav")
    listed = write(tmp_path / "t.csv", "audio,label\n/data/upload/1/0a1b2c3d-a.wav,1\n/data/upload/1/ffee0011-b.wav,0")
    assert column(read(listed, audio="audio"), "path") == files


def test_files_that_share_a_name_are_found_without_comparing_every_pair(monkeypatch):
    def calls(count):
        made, original = [], locating._is_elsewhere
        monkeypatch.setattr(locating, "_is_elsewhere", lambda *given: made.append(1) or original(*given))
        names = [f"D:/export/{number}/cough.wav" for number in range(count)]
        matches = locating.match_names(names, (f"/x/{number}/cough.wav" for number in range(count)), "/x", {})
        assert matches.found[names[7]] == "/x/7/cough.wav"
        monkeypatch.undo()
        return len(made)

    assert calls(400) <= 4 * calls(100)


def test_a_folder_of_audio_takes_its_labels_from_a_joined_table(tmp_path):
    silent(tmp_path, "audio/a.wav", "audio/b.wav")
    joined = write(tmp_path / "labels.csv", "file,label\nb.wav,1\na.wav,0")
    assert column(read(tmp_path / "audio", join=str(joined)), "label") == [0, 1]
    with pytest.raises(UserError, match=r"data\.join"):
        read(tmp_path / "audio", join="gone.csv")


def test_a_hidden_sheet_is_passed_over_and_named(tmp_path, caplog):
    silent(tmp_path, "a.wav", "b.wav")
    path = book(tmp_path / "t.xlsx", now=[["path", "label"], ["a.wav", 1]], draft=[["path", "label"], ["b.wav", 0]])
    workbook = openpyxl.load_workbook(path)
    workbook["draft"].sheet_state = "hidden"
    workbook.save(path)
    assert column(read(path), "label") == [1]
    assert "draft" in caplog.text


def test_sheets_may_name_one_role_in_two_ways(tmp_path):
    silent(tmp_path, "a.wav", "b.wav")
    first, second = (
        [["path", "subject", "label"], ["a.wav", "ann", 1]],
        [["file", "patient", "label"], ["b.wav", "bob", 0]],
    )
    assert column(read(book(tmp_path / "t.xlsx", north=first, south=second)), "subject") == ["ann", "bob"]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        (("start_ms", "end_ms"), ("1,000", "2,000"), ("3,500", "4,500")),
        (("start", "end"), ("0 days 00:00:01", "0 days 00:00:02"), ("0 days 00:00:03.500", "0 days 00:00:04.500")),
        (("start", "duration"), (1, 1), (3.5, 1)),
        (("start_time", "end_time"), ("0:01.0", "0:02.0"), ("0:03.5", "0:04.5")),
    ],
)
def test_times_that_the_files_confirm_are_spans(tmp_path, header, first, second):
    silent(tmp_path, "a.wav")
    rows = [("path", *header, "label"), ("a.wav", *first, 1), ("a.wav", *second, 1)]
    assert column(read(table(tmp_path / "t.csv", rows)), "span") == TWO_SPANS


@pytest.mark.parametrize(
    "lists",
    [
        {"diagnosis.txt": "201\tCOPD\n202\tHealthy", "demographic_info.txt": "201 66 M NA NA NA\n202 4 F NA 17 99"},
        {"patients.csv": "patient,diagnosis,age,sex\n201,COPD,66,M\n202,Healthy,4,F"},
    ],
)
def test_icbhis_ages_are_covariates(tmp_path, lists):
    for patient in (201, 202):
        silent(tmp_path, f"audio/{patient}_1b1_Tc_sc_X.wav")
        write(tmp_path / f"audio/{patient}_1b1_Tc_sc_X.txt", "0\t1\t0\t0")
    for name, text in lists.items():
        write(tmp_path / name, text)
    found = read(tmp_path, task="disease")
    assert [(each.label, float(each.covariates["age"])) for each in found] == [(1, 66), (0, 4)]
    assert len({each.covariates["sex"] for each in found}) == 2


def test_a_later_year_of_sprsound_is_sprsound(tmp_path):
    silent(tmp_path, "test2024_wav/5_3.1_1_p2_9.wav")
    events = [{"start": "1000", "end": "2000", "type": "Wheeze"}, {"start": "3500", "end": "4500", "type": "Normal"}]
    write(tmp_path / "test2024_json/5_3.1_1_p2_9.json", json.dumps({"event_annotation": events}))
    assert [(each.span, each.label) for each in read(tmp_path)] == list(zip(TWO_SPANS, (1, 0), strict=True))


def test_a_tables_name_does_not_choose_its_conventions(tmp_path):
    own = corpus(tmp_path / "a", 2).rename(tmp_path / "a/icbhi.csv")
    recordings = read_corpora([own, corpus(tmp_path / "b", 2)], Reading(Data()))
    conventions = conventions_of(column(recordings, "corpus"), Data())
    assert (conventions.classes, conventions.challenge) == ((), None)


def test_inspect_shows_the_reading_and_calls_no_unnamed_sound_a_cough(cli, tmp_path):
    silent(tmp_path, "audio/a.wav")
    write(tmp_path / "people.csv", "patient,label\nann,1")
    listed = write(tmp_path / "t.csv", "file,patient,start_ms,end_ms\nC:\\a.wav,ann,1000,2000")
    settings = "data.audio=audio", "data.join=people.csv", "data.start=start_ms", "data.end=end_ms"
    out = cli("inspect", listed, *settings)[1]
    shown = dict(line.split(None, 1) for line in out.splitlines() if line.startswith("  ") and len(line.split()) > 1)
    assert "'patient'" in shown["subject"] and "'patient'" in shown["join"]
    assert "milliseconds" in shown["time"] and "1 otherwise" in shown["files"]
    assert "cough" not in shown["sound"]
