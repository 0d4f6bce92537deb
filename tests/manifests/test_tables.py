import csv
import io
import json

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import respira
from audio_frontend.errors import UserError
from manifests.corpora.reading import Data, Reading
from manifests.merge import read_corpora
from manifests.tables import csv_text, read_table
from manifests.values import parse_dates
from tests.making import write

ROWS = [
    ["path", "label", "subject", "site"],
    ["audio/a.wav", "p", "007", "Zürich"],
    ["audio/é b.wav", "n", "NA", "Oslo; west, 2"],
    ["audio/c.wav", "", "1e3", "Zürich"],
]


def delimited(rows, separator=",", ending="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(rows)
    return text.getvalue()


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def relabelled(positive, negative):
    return delimited([[a, {"p": positive, "n": negative}.get(b, b), *rest] for a, b, *rest in ROWS])


RECORDS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]
FORMS = {
    **{f"{name}.csv": delimited(ROWS).encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le")},
    **{f"separator-{ord(mark)}.csv": delimited(ROWS, mark) for mark in ";\t"},
    "spaces.csv": delimited(ROWS, " ").replace("c.wav  ", 'c.wav "" '),
    "crlf.csv": delimited(ROWS, ending="\r\n"),
    "case.csv": delimited([[" Path", "LABEL ", " Subject ", "Site"], *ROWS[1:]]).replace(",p,", ", P ,"),
    "blank-rows.csv": delimited([ROWS[0], [], ROWS[1], ["", "", "", ""], *ROWS[2:], []]),
    "title.csv": "The path and label of each cough\n\n" + delimited(ROWS),
    "windows.csv": delimited(ROWS).replace("/", "\\"),
    "book.xlsx": workbook([["Study 4"], [], *ROWS]),
    "list.json": json.dumps(RECORDS),
    "lines.jsonl": "\n".join(map(json.dumps, RECORDS)),
    **{
        f"{p}.csv": relabelled(p, n)
        for p, n in (("pos", "neg"), ("Positive", "Negative"), ("1", "0"), ("TRUE", "FALSE"), ("yes", "no"))
    },
}


def manifest(path, **data):
    return read_corpora([path], Reading(Data(**data)))


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_clean_manifest(name, tmp_path):
    write(tmp_path / "audio/é b.wav", "")
    clean = manifest(write(tmp_path / "clean.csv", delimited(ROWS)))
    assert [(r.subject, r.label) for r in clean] == [("007", 1), ("NA", 0), ("1e3", None)]
    assert manifest(write(tmp_path / name, FORMS[name])) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,label\na,p\nb,n\nc,maybe\n", "row 4.*maybe"),
        ("path,label\na,sick\nb,well\n", "row 2.*data.positive"),
        ("path,label,subject\na,p,x\nb,n,x\n", "row 3.*opposite label in row 2"),
        ("path,label,age\na,p,3,5\n", "row 2: 4 cells"),
        ("path,label,Label\na,p,n\n", "row 1: two columns"),
        ('path,label\na,"p\nb,n\n', "row 2.*quote"),
        ("path label age\na 30\n", "row 2: 2 cells"),
        ("path,label,split\na,p,later\n", "row 2.*split"),
        ("name,label\na,p\n", "no column of audio files among name, label"),
        ("a.wav,1\nb.wav,0\n", "no header row"),
        ("a,1\nb,0\n", r"no header row.*data\.audio"),
        ("version https://git-lfs.github.com/spec/v1\nsize 3\n", "git lfs pull"),
        ('[{"id": 1, "recording": {"source": "a.wav"}}]', "(?s)nested.*json_normalize"),
        ('path,label\na.wav,"[{""start"": 1}]"\n', "(?s)nested.*json_normalize"),
        ("path,subject,label\na.wav,x,1\nb.wav,,0\n", r"row 3: 'subject' is blank.*any new id"),
        ("path,subject,label\na.wav,x,1\nb.wav,Unknown,0\n", r"row 3: 'subject' is blank or unknown"),
        ("path,part,label\na.wav,train_set,1\nb.wav,test_set,0\n", "the split 'train_set' is unknown"),
        ("path,start,end,label\na.wav,2,1,1\nb.wav,3,1,0\n", "'2' to '1' is no span"),
        ("path,is_test,label\na.wav,1,1\nb.wav,0,0\n", r"seems to mark a test set"),
    ],
)
def test_what_is_ambiguous_is_named_with_its_row(text, message, tmp_path):
    with pytest.raises(UserError, match=message):
        manifest(write(tmp_path / "table.csv", text))


@pytest.mark.parametrize("code_page", ["cp1252", "mac_roman"])
def test_a_code_page_is_named_and_never_guessed(code_page, tmp_path):
    legacy = write(tmp_path / "legacy.csv", delimited(ROWS).encode(code_page))
    with pytest.raises(UserError, match=r"line 2.*data\.encoding"):
        manifest(legacy)
    assert manifest(legacy, encoding=code_page) == manifest(write(tmp_path / "clean.csv", delimited(ROWS)))


def test_another_pair_of_labels_needs_only_the_positive_one(tmp_path):
    found = manifest(write(tmp_path / "table.csv", relabelled("Sick", "well")), positive=("sick",))
    assert [recording.label for recording in found] == [1, 0, None]


def test_the_column_settles_day_and_month_or_the_user_must():
    assert parse_dates(["13/04/2020", "05/04/2020"]) == parse_dates(["2020-04-13", "2020-04-05"])
    with pytest.raises(UserError, match="day/month or month/day"):
        parse_dates(["03/04/2020", "05/04/2020"])


SCORES = [["007", "0.9"], ["NA", "0.2"], ["a b", "0.4"], ["7", "0.5"]]
LABELS = [["007", "p"], ["NA", "n"], ["a b", "p"], ["7", "n"]]


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: "".join(f"{a} {b}\n" for a, b in rows),
        lambda rows: "".join(f"{a}  {b.replace('.', ',')} \r\n\r\n" for a, b in rows).encode("utf-16"),
        lambda rows: delimited(rows, ";").replace(".", ","),
        lambda rows: "Run 3 of the study\n" + delimited(rows, "\t"),
        lambda rows: delimited([["ID", "Score" if rows is SCORES else "Label"], *rows]).encode("utf-8-sig"),
        workbook,
    ],
)
def test_score_files_in_every_form_give_the_same_metrics(form, tmp_path):
    found = respira.score(write(tmp_path / "scores", form(SCORES)), write(tmp_path / "labels", form(LABELS)))
    assert found == {"auc": 0.75, "sensitivity_at_95_specificity": 0.5, "positive": 2, "negative": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 0.1\n", "no score for b"),
        ("a 0.1\nb 0.2\nc 0.3\n", "have a score: c"),
        ("a 0.1\nb 0.2\na 0.3\n", "'a' is repeated"),
        ("a 0.1\nb nan\n", "'b' is 'nan'"),
    ],
)
def test_missing_extra_repeated_and_nan_scores_are_refused_by_name(text, message, tmp_path):
    with pytest.raises(UserError, match=message):
        respira.score(write(tmp_path / "scores", text), write(tmp_path / "labels", "a p\nb n\n"))


CELLS = st.text('ab7 ,;"\téЖ.', max_size=6).map(lambda text: f"x{text}y")


@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_cells_come_back_as_they_were_written(tmp_path_factory, rows, separator, encoding):
    path = write(
        tmp_path_factory.mktemp("t") / "t.csv", delimited([("path", "note"), *rows], separator, "\r\n").encode(encoding)
    )
    assert [(row["path"], row["note"]) for row in read_table(path, [["path"]]).rows] == rows


def test_a_formula_stays_text_in_a_spreadsheet_and_reads_back(tmp_path):
    text = csv_text([("path", "note"), ("=1+1", "@SUM(A1)"), ("-0.5", "+x")])
    assert text == "path,note\n'=1+1,'@SUM(A1)\n-0.5,'+x\n"
    assert read_table(write(tmp_path / "t.csv", text), [["path"]]).rows[0] == {"path": "=1+1", "note": "@SUM(A1)"}
