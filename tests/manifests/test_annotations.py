"""Label files, as Audacity, Praat and Raven save them."""

import pytest

from audio_frontend.errors import UserError
from manifests.annotations import read_annotations
from manifests.annotations.formats import Mark
from tests.making import write
from tests.manifests.test_studies import read

MARKS = [Mark(0.5, 1.25, "sifflé"), Mark(2.0, 3.0, "normal")]
RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tType\n"


def read_marks(path, **arguments):
    return read_annotations(path, ["/a.wav"], **arguments).marks["/a.wav"]


def textgrid(**tiers):
    """The short text format."""
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", 0, 4, "<exists>", len(tiers)]
    for name, marks in tiers.items():
        lines += ['"IntervalTier"', f'"{name}"', 0, 4, len(marks)]
        lines += [part for mark in marks for part in (mark.start, mark.end, f'"{mark.label}"')]
    return "\n".join(map(str, lines))


FORMS = {
    "audacity": "0.500000\t1.250000\tsifflé\n2.000000\t3.000000\tnormal\n",
    "audacity in german": "0,500000\t1,250000\tsifflé\r\n\\\t100,5\t-1,0\r\n1,5\t1,5\tx\r\n2,000\t3,000\tnormal\r\n",
    "praat in utf-16": textgrid(breaths=[Mark(0, 0.5, ""), *MARKS], notes=[Mark(0, 4, " ")]).encode("utf-16"),
    "praat with an exponent": textgrid(breaths=[Mark(0, 5e-05, ""), *MARKS]),
    "saved by a spreadsheet": 'Start (s);End (s);Label\n0,5;1,25;"sifflé"\n;;\n2;3;normal\n',
    "a table under a title": "Marked in May\n\nevent,offset,onset\nsifflé,1.25,0.5\nnormal,3,2",
    "with commas": "5E-01,1.25,sifflé\n2,3,normal",
    "with semicolons": "0,5;1,25;sifflé\n2;3;normal",
    "with spaces": "0,5 1,25 sifflé\n 2  3  normal",
    "praat in order of time": '"Praat chronological TextGrid text file"\n0 4 ! Time domain.\n2 ! Number of tiers.\n'
    '"IntervalTier" "a" 0 4\n"TextTier" "b" 0 4\n\n! a:\n1 0.5 1.25\n  "sifflé"\n2 1.5\n "x"\n1 2 3\n "normal"',
    "raven with two views": RAVEN + "1\tWaveform 1\t1\t0,5\t1,25\t0,0\t\n1\tSpectrogram 1\t1\t0,5\t1,25\t0,0\tsifflé\n"
    "2\tWaveform 1\t1\t2,0\t3,0\t0,0\tnormal\n2\tSpectrogram 1\t1\t2,0\t3,0\t0,0\tnormal\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_program_gives_the_same_marks(form, tmp_path):
    assert read_marks(write(tmp_path / "a.txt", FORMS[form])) == MARKS


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_a_textgrid_that_praatio_writes_is_read(form, tmp_path):
    grids = pytest.importorskip("praatio.textgrid")
    marks = [Mark(0.5, 1.25, 'a "wet" one! [2] = 3'), Mark(2.0, 3.0, "7")]
    grid = grids.Textgrid()
    grid.addTier(grids.PointTier("clicks", [(1.0, "x")], 0, 4))
    grid.addTier(grids.IntervalTier("breaths", [(m.start, m.end, m.label) for m in marks], 0, 4))
    grid.save(str(tmp_path / "a.TextGrid"), form, includeBlankSpaces=True)
    assert read_marks(tmp_path / "a.TextGrid") == marks


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5\t1\ta\n3\t2\tb\n", "row 2: '3' to '2'"),
        ("0.5\t1.2.3\ta\n", "row 1"),
        ("0.5\t1\ta\n\t2\tb\n", "row 2: '' to '2'"),
        (textgrid(breaths=MARKS)[:-12], "not a whole TextGrid"),
        ("Wheeze 00:00:01.300 00:00:02.000\n", "its label 'Wheeze' first"),
        ("start\tduration\tlabel\n1\t2\ta\n", "end"),
        ("start_ms\tend_ms\tlabel\n100\t200\ta\n", "start"),
        ("Begin Time (s)\tEnd Time (s)\tFile Offset (s)\n1\t2\t1\n9\t10\t3\n", "add the measurement 'Begin File'"),
        ("1\t2\tsifflé".encode("cp1252"), "data.encoding"),
        (b"ooBinaryFile\x08TextGrid", "binary"),
        ("Begin File\tBegin Time (s)\tEnd Time (s)\na.wav\t1\t2\nb.wav\t7\t8\n", "File Offset"),
    ],
)
def test_a_damaged_label_file_is_refused_with_its_cause(text, cause, tmp_path):
    with pytest.raises(UserError, match=cause):
        read_marks(write(tmp_path / "a.txt", text))


def test_an_empty_label_file_has_no_events_and_a_missing_one_says_nothing(tmp_path, caplog):
    files = {"a.txt": "", "B.Table.1.selections.txt": RAVEN, "c_labels.txt": "1\t2\tx", "z.txt": "1\t2\tx"}
    for name, text in (files | {"README.txt": "Marked in May."}).items():
        write(tmp_path / name, text)
    marks = read_annotations(tmp_path, [f"/audio/{name}.wav" for name in "abcd"]).marks
    assert marks == {"/audio/a.wav": [], "/audio/b.wav": [], "/audio/c.wav": [Mark(1, 2, "x")]}
    assert "the marks for 1 files have no recording" in caplog.text


def test_a_sequence_in_raven_gives_times_within_each_file(tmp_path):
    header = "Selection\tBegin Time (s)\tEnd Time (s)\tBegin Path\tFile Offset (s)\tAnnotation\n"
    write(tmp_path / "all.txt", header + "1\t1\t2\tC:\\x\\a.wav\t1\tp\n2\t1,207.5\t1,208.0\tC:\\x\\b.wav\t3.5\tn\n")
    marks = read_annotations(tmp_path, ["/audio/a.wav", "/audio/b.wav"]).marks
    assert marks == {"/audio/a.wav": [Mark(1, 2, "p")], "/audio/b.wav": [Mark(3.5, 4, "n")]}


def test_marks_never_go_to_a_namesake(tmp_path):
    for name in ("ann/cough.txt", "cy/cough.txt"):
        write(tmp_path / name, f"1\t2\t{name}")
    marks = read_annotations(tmp_path, ["/audio/ann/cough.wav", "/audio/bo/cough.wav"]).marks
    assert marks == {"/audio/ann/cough.wav": [Mark(1, 2, "ann/cough.txt")]}


def test_two_label_files_of_one_recording_must_agree(tmp_path):
    write(tmp_path / "a.txt", FORMS["audacity"])
    write(tmp_path / "a.TextGrid", textgrid(breaths=MARKS))
    assert read_annotations(tmp_path, ["/a.wav"]).marks == {"/a.wav": MARKS}
    write(tmp_path / "a.txt", "0\t1\tcorrected")
    with pytest.raises(UserError, match="mark one recording differently"):
        read_annotations(tmp_path, ["/a.wav"])


def test_the_tier_is_named_or_shown_by_the_labels(tmp_path):
    path = write(tmp_path / "a.TextGrid", textgrid(phase=[Mark(0, 1, "in"), Mark(1, 2, "out")], sound=MARKS))
    with pytest.raises(UserError, match=r"data\.label=phase \(or sound\)"):
        read_marks(path)
    assert read_marks(path, label="Sound") == MARKS
    assert read_annotations(tmp_path, ["/a.wav"], expected=["Normal"]).marks == {"/a.wav": MARKS}
    overlapping = [Mark(0, 2, "wheeze"), Mark(1, 3, "crackle")]
    assert read_marks(write(path, textgrid(wheeze=overlapping[:1], crackle=overlapping[1:]))) == overlapping


def test_tiers_of_several_names_get_the_setting_that_reads_them_all(tmp_path):
    for name, tier in zip("abc", ["word", "Label", "words"], strict=True):
        write(tmp_path / f"{name}.TextGrid", textgrid(**{tier: MARKS}))
    recordings = [f"/{name}.wav" for name in "abc"]
    with pytest.raises(UserError, match=r"data\.label=Label,word,words"):
        read_annotations(tmp_path, recordings)
    assert read_annotations(tmp_path, recordings, label="Label,word,words").marks == dict.fromkeys(recordings, MARKS)


@pytest.mark.parametrize("name", ["a.tsv", "a.csv", "a.lab", "a.audacity.txt", "a.wav.labels.txt", "A_events.TXT"])
def test_a_label_file_goes_with_its_recording_whatever_is_added_to_the_name(name, tmp_path):
    write(tmp_path / name, FORMS["audacity"])
    assert read_annotations(tmp_path, ["/a.wav", "/b.wav"]).marks == {"/a.wav": MARKS}


def test_a_signal_in_a_csv_is_no_second_label_file(tmp_path):
    write(tmp_path / "a.txt", FORMS["audacity"])
    write(tmp_path / "a.csv", "time,flow\n0.0,0.3\n0.1,0.2")
    assert read_marks(tmp_path) == MARKS


def test_ravens_measurements_are_no_labels_unless_they_are_named(tmp_path):
    header = "Selection\tBegin Time (s)\tEnd Time (s)\tMax Power (dB FS)\tPeak Time Relative\tType (s/n)\n"
    path = write(tmp_path / "a.txt", header + "1\t0.5\t1.25\t-3\t0.4\tsifflé\n2\t2\t3\t-8\t0.75\tnormal\n")
    assert read_marks(path) == MARKS
    assert [mark.label for mark in read_marks(path, label="peak time relative")] == ["0.4", "0.75"]


def test_points_are_never_learnt_as_background(tmp_path, caplog):
    write(tmp_path / "marks/a.txt", "1\t2\tcough")
    write(tmp_path / "marks/b.txt", "1\t1\tcough\n3\t3\tcough")
    with pytest.raises(UserError, match=r"2 marks are points .*b\.txt at 1 s"):
        read_annotations(tmp_path, ["/a.wav", "/b.wav"], is_exhaustive=True)
    assert read_annotations(tmp_path, ["/a.wav", "/b.wav"]).marks["/b.wav"] == []
    assert "2 marks are points" in caplog.text


def test_each_mark_is_a_case_of_the_tables_subject(tmp_path):
    write(tmp_path / "marks/a.txt", FORMS["audacity"])
    table = write(tmp_path / "t.csv", "path,patient\na.wav,ann\nb.wav,bo\n")
    found = read(table, annotations="marks", positive=("sifflé",))
    assert [(r.subject, r.case_id, r.label) for r in found] == [
        ("ann", "a@0.5-1.25", 1),
        ("ann", "a@2-3", 0),
        ("bo", "b", None),
    ]
