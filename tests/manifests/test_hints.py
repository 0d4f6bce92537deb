"""A hint works when it is followed: its settings, pasted as they stand, give the reading that was meant."""

import re
import shlex

import numpy as np
import pytest

from audio_frontend.errors import UserError
from manifests.merge import read_corpora
from respira.recipe.reader import read_reading
from respira.tasks import for_task
from tests.making import wav, write
from tests.manifests.test_studies import book

SETTING = re.compile(r"""(?:['"]data\.\w+=[^'"]*['"]|data\.\w+=(?:['"][^'"]*['"]|\S*[^\s.,;)]))""")
TWO_SPANS = [(1.0, 2.0), (3.5, 4.5)]


def values(name):
    return lambda recordings: [getattr(recording, name) for recording in recordings]


labels, subjects, spans = values("label"), values("subject"), values("span")
HINTS = {
    "label": ("path,Test result\na.wav,yes\nb.wav,no", [], labels, [1, 0]),
    "number": ("path,label\na.wav,4.3\nb.wav,2\nc.wav,3.1", [], labels, [4.3, 2, 3.1]),
    "subject": ("path,kit_no,label\na.wav,x,1\nb.wav,x,1\nc.wav,y,0", [], subjects, ["x", "x", "y"]),
    "subject with two labels": ("path,child_id,label\na.wav,x,1\nb.wav,x,0\nc.wav,y,0", [], subjects, ["x", "x", "y"]),
    "visit": ("path,subject,visit,label\na.wav,x,1,1\nb.wav,x,2,0", [], values("case_id"), ["x/1", "x/2"]),
    "row": ("path,subject,label\na.wav,x,1\nb.wav,x,0", [], labels, [1, 0]),
    "sound": ("path,modality,label\na.wav,cough,1\nb.wav,speech,0", [], values("sound"), ["cough", "speech"]),
    "later visit": ("path,subject,visit,label\na.wav,x,1,1\nb.wav,x,2,", [], labels, [1, None]),
    "fold": ("path,cv_fold,label\na.wav,1,1\nb.wav,2,0", [], values("fold"), [1, 2]),
    "no split": ("path,split,label\na.wav,left,1\nb.wav,right,0", [], values("split"), ["dev", "dev"]),
    "no fold": ("path,fold,label\na.wav,vocal,1\nb.wav,skin,0", [], values("fold"), [None, None]),
    "two folds": ("path,subject,fold,label\na.wav,x,1,1\nb.wav,x,2,1", [], values("fold"), [None, None]),
    "second file": ("path,breath,label\na.wav,b.wav,1", [], len, 2),
    "loose times": ("path,cough_start,cough_end,label\na.wav,1,2,0\nb.wav,3.5,4.5,1", [], spans, TWO_SPANS),
    "samples": ("path,start,end,label\na.wav,4000,8000,0\na.wav,14000,18000,0", [], spans, TWO_SPANS),
    "ms": ("path,start,end,label\na.wav,1000,2000,0\nb.wav,3500,4500,1", [], spans, TWO_SPANS),
    "duration": ("path,at,length,label\na.wav,1,1,0\nb.wav,3.5,1,1", ["data.start=at"], spans, TWO_SPANS),
    "no times": ("path,start,end,label\na.wav,1,2,0\nb.wav,3,2,1\nc.wav,1,2,1", [], spans, [(None, None)] * 3),
    "join": ("path,subject\na.wav,ann\nb.wav,bob", [], labels, [1, 0]),
    "key": ("path,pid,age\na.wav,7,30\nb.wav,9,30\nc.wav,8,41", ["data.join=../ages.csv"], labels, [1, None, 0]),
    "place": ("path,site,subject,label\na.wav,N,1,0\nb.wav,S,1,0", [], subjects, ["N/1", "S/1"]),
}
"""A table, the settings that it is first read with, and what the hint must lead to."""


@pytest.fixture
def folder(tmp_path):
    for name in "abc":
        wav(tmp_path / f"study/{name}.wav", np.zeros(20_000), 4000)
    write(tmp_path / "ages.csv", "record,age,label\n7,30,1\n8,41,0")
    return tmp_path / "study"


def followed(path, settings, caplog):
    """The recordings, once the first sentence that names settings has been obeyed."""
    caplog.clear()
    try:
        read_corpora([path], read_reading(settings))
        said = caplog.messages
    except UserError as error:
        said = [str(error)]
    sentences = (sentence for message in said for sentence in re.split(r"(?<=[.?]) (?=[A-Z])", message))
    hinted = next(found for sentence in sentences if (found := SETTING.findall(sentence)))
    return read_corpora([path], for_task(read_reading([*settings, *shlex.split(" ".join(hinted))])))


@pytest.mark.parametrize("kind", HINTS)
def test_a_hint_for_a_table_works(kind, folder, caplog):
    text, settings, measure, wanted = HINTS[kind]
    if kind == "join":
        write(folder / "clinic notes.csv", "subject,label\nann,yes\nbob,no")
    assert measure(followed(write(folder / "files.csv", text), settings, caplog)) == wanted


def test_sheets_that_number_their_own_people(folder, caplog):
    header = ["path", "patient", "label"]
    path = book(folder / "sites.xlsx", north=[header, ["a.wav", 1, 0]], south=[header, ["b.wav", 1, 1]])
    assert subjects(followed(path, [], caplog)) == ["north/1", "south/1"]


def test_label_files_beside_the_audio(folder, caplog):
    write(folder / "a.txt", "1\t2\tyes\n3.5\t4.5\tno\n")
    assert spans(followed(folder, [], caplog))[:2] == TWO_SPANS


@pytest.mark.parametrize(
    ("files", "settings", "measure", "wanted"),
    [
        (["positive/x/1.wav", "positive/x/2.wav", "negative/y/1.wav"], [], lambda found: len(set(subjects(found))), 2),
        (["dry/1.wav", "wet/2.wav"], ["data.positive=moist"], lambda found: sorted(labels(found)), [0, 1]),
    ],
)
def test_a_hint_for_folders_works(files, settings, measure, wanted, tmp_path, caplog):
    for name in files:
        wav(tmp_path / name, np.zeros(4000), 4000)
    assert measure(followed(tmp_path, settings, caplog)) == wanted
