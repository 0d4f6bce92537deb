"""Reading whole recordings with their marks, for the target `events`."""

import pytest

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from manifests.clip import Clip
from manifests.corpora.marks import list_marked
from manifests.corpora.reading import Data, Reading
from manifests.manifest import read_manifest, write_manifest
from manifests.merge import read_corpora, read_study
from manifests.recording import BACKGROUND
from tests.making import burst, table, wav, write

ROWS = [
    ("path", "start", "end", "label", "subject", "score"),
    ("a.wav", 0.5, 1, "Wheeze", "ann", 0.9),
    ("a.wav", 0.75, 2, "crackle", "ann", 0.8),
    ("a.wav", 2, 3, "normal", "ann", 0.7),
    ("b.wav", 1, 2, " wheeze", "ann", 0.9),
    ("b.wav", 2, 2.5, "Wheeze", "ann", 0.9),
    ("c.wav", "", "", "", "bo", ""),
]


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate("abc"):
        wav(tmp_path / f"{name}.wav", burst(seed, 3))
    return tmp_path


def read(path, **data):
    return read_corpora([path], Reading(Data(**data), lister=list_marked))


def labels(recordings):
    return [None if each.marks is None else [mark.label for mark in each.marks] for each in recordings]


def test_a_table_gives_whole_files_and_the_settings_choose_the_classes(folder, caplog):
    path = table(folder / "marks.csv", ROWS)
    recordings = read(path, negative=("Normal",))
    assert [(r.case_id, r.subject, r.is_span, r.label) for r in recordings] == [
        ("a", "ann", False, 1),
        ("b", "ann", False, 1),
        ("c", "bo", False, 0),
    ]
    assert recordings[0].marks == (Event(0.5, 1, "Wheeze"), Event(0.75, 2, "crackle"), Event(2, 3, BACKGROUND))
    assert labels(recordings)[1:] == [["Wheeze", "Wheeze"], []]
    assert recordings[0].covariates == {}
    assert labels(read(path, classes=("wheeze",))) == [["wheeze"], ["wheeze", "wheeze"], []]
    assert "2 marks have another label than the classes" in caplog.text
    assert labels(read(path, positive=("wheeze", "crackle")))[0] == ["wheeze or crackle"] * 2


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("c.wav", "", "", "wheeze", "bo", ""), "has the label 'wheeze' and no times"),
        (("c.wav", 1, "", "wheeze", "bo", ""), "has no end"),
        (("c.wav", 1, 2, "", "bo", ""), "1 marks have no label"),
        (("a.wav", 1, 2, "wheeze", "bo", ""), "differ in their subject"),
    ],
)
def test_a_row_that_would_become_background_in_silence_is_refused(folder, row, message):
    with pytest.raises(UserError, match=message):
        read(table(folder / "marks.csv", [*ROWS, row]))


def test_an_empty_label_file_means_no_events_and_a_missing_one_means_unknown(folder):
    write(folder / "a.txt", "0.5\t1\tcough\n2\t2.5\t\n")
    write(folder / "b.txt", "")
    recordings = read(folder, annotations=str(folder))
    assert labels(recordings) == [["cough", "cough"], [], None]
    assert [recording.label for recording in recordings] == [1, 0, None]


def test_sprsound_gives_every_record_with_its_published_events(shared):
    recordings = read_corpora([shared / "data/sprsound"], Reading(Data(task="events"), lister=list_marked))
    marks = [label for each in labels(recordings) for label in each]
    assert (len(recordings), marks.count("Adventitious"), marks.count(BACKGROUND)) == (1949, 1497, 5159)


def test_icbhis_crackles_and_wheezes_are_one_class_or_two_that_overlap(tmp_path):
    write(tmp_path / "101_1b1_Al_sc_Meditron.wav", "")
    write(tmp_path / "101_1b1_Al_sc_Meditron.txt", "0\t1\t0\t0\n1\t2\t1\t1\n2\t3\t0\t1\n")
    assert labels(read(tmp_path)) == [[BACKGROUND, "adventitious", "adventitious"]]
    assert labels(read(tmp_path, classes=("crackles", "wheezes"))) == [[BACKGROUND, "crackles", "wheezes", "wheezes"]]


def test_a_manifest_holds_a_recordings_marks_once(folder):
    recordings = read(table(folder / "marks.csv", ROWS))
    clips = [Clip.of(r, r.subject, clip=f"{r.case}-{i}", samples=1, checksum=1) for r in recordings for i in range(3)]
    path = write_manifest(folder / "manifest.jsonl", clips)
    assert read_manifest(path) == clips
    assert path.read_text().count("crackle") == 1


def test_a_mark_without_a_start_is_not_taken_to_begin_with_its_file(folder):
    with pytest.raises(UserError, match="'' to '2' is no span"):
        read(table(folder / "marks.csv", [("path", "start", "end"), ("a.wav", 0.5, 1), ("b.wav", "", 2)]))


def test_a_class_in_a_column_of_another_name_is_asked_about(folder):
    path = table(
        folder / "marks.tsv",
        [
            ("file", "onset", "offset", "what"),
            ("a.wav", 0.5, 1, "cough"),
            ("a.wav", 1, 2, "sigh"),
            ("b.wav", 1, 2, "cough"),
        ],
    )
    with pytest.raises(UserError, match=r"data\.label=what"):
        read(path)
    assert labels(read(path, label="what")) == [["cough", "sigh"], ["cough"]]
    assert labels(read(path, label="none")) == [["event", "event"], ["event"]]


def test_a_misspelt_mark_is_refused_and_a_mark_of_another_kind_is_counted(folder):
    rows = [("path", "start", "end", "label"), ("a.wav", 0.5, 1, "cough"), ("a.wav", 1, 2, "speech")]
    study = read_study([table(folder / "t.csv", rows)], Reading(Data(classes=("cough",)), lister=list_marked))
    assert study.tallies["ignored marks"] == 1
    with pytest.raises(UserError, match="1 marks are 'couhg'"):
        read(table(folder / "t.csv", [*rows, ("b.wav", 1, 2, "couhg")]), classes=("cough",))
