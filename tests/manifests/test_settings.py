"""Every `data.*` setting, given to every reader, takes effect or is refused."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest

from audio_frontend.errors import UserError
from manifests.clip import Case, Clip
from manifests.corpora import CORPORA, detect_corpus
from manifests.corpora.reading import Conventions, Data, Reading
from manifests.folds import assign_folds
from manifests.merge import read_study, source_column
from respira.tasks import for_task, target_of
from tests.making import wav, write

PEOPLE = range(6)
STATUS = ["positive", "negative"] * 3
ACCENT = "é".encode("cp1252")
"""Every table has one, so that its code page matters."""


def rows(header, *lines, separator=","):
    """A table with the columns `other` and `town` too."""
    lines = [f"{line},{'np'[i % 2 if i < 4 else 0]},{i % 2}".encode() + ACCENT for i, line in enumerate(lines)]
    return b"\n".join([f"{header},other,town".encode(), *lines]).replace(b",", separator.encode())


def plain(kind):
    return Data(encoding="cp1252") if "encoding" in CORPORA[kind].SETTINGS else Data()


def each(line):
    return [line.format(i=i, status=STATUS[i], part="train" if i < 4 else "test") for i in PEOPLE]


SPRSOUND = {"record_annotation": "CAS", "event_annotation": [{"start": 0, "end": 500, "type": "Wheeze"}]}
SPRSOUND["event_annotation"].append({"start": 500, "end": 900, "type": "Normal"})
LAYOUTS = {
    "dicova": {
        "metadata.csv": rows("SUB_ID,COVID_STATUS", *each("a{i},{status}"), separator=" "),
        **dict.fromkeys(each("AUDIO/cough/a{i}.wav") + each("AUDIO/speech/a{i}.wav")),
    },
    "coswara": {
        "combined_data.csv": rows("id,covid_status", *each("a{i},{status}")),
        "annotations/cough-heavy_labels.csv": "FILENAME,QUALITY\na0_cough-heavy,1",
        **dict.fromkeys(each("x/a{i}/cough-heavy.wav") + each("x/a{i}/counting-normal.wav")),
    },
    "covid19-cough": {
        "metadata.json": rows("filename,covid19", *each("a{i}.wav,{status}")),
        **dict.fromkeys(each("raw/a{i}.wav")),
    },
    "coughvid": {
        "metadata_compiled.csv": rows("uuid,status", *each("a{i},{status}")),
        **dict.fromkeys(each("a{i}.wav")),
    },
    "compare": {
        "lab/train.csv": rows("filename,label", *each("a{i}.wav,{status}")),
        "lab/test.csv": "filename,label\nb.wav,?",
        **dict.fromkeys(each("wav/a{i}.wav")),
    },
    "virufy": {
        "labels.csv": rows("cough_filename,corona_test", *each("x-1-{i}-c.wav,{status}")),
        **dict.fromkeys(each("original/x-1-{i}-c.wav") + each("segmented/x-1-{i}-c-0.wav")),
    },
    "sprsound": {
        **dict.fromkeys(each("{part}_json/{i}_4_0_p1_1.json"), json.dumps(SPRSOUND)),
        **dict.fromkeys(each("{part}_wav/{i}_4_0_p1_1.wav")),
    },
    "icbhi": {
        **dict.fromkeys(each("10{i}_1b1_Al_sc_X.txt"), "0\t0.5\t0\t0\n0.5\t0.9\t1\t0"),
        **dict.fromkeys(each("10{i}_1b1_Al_sc_X.wav")),
        "diagnoses.txt": "101 COPD\n102 Healthy",
    },
    "kauh": dict.fromkeys(f"{f}P{i}_{['N', 'Asthma', 'COPD'][i % 3]},N,P,40,F.wav" for i in PEOPLE for f in "BD"),
    "kaldi": {
        "wav.scp": "\n".join(each("a{i} a{i}.wav")),
        "utt2spk": b"\n".join(line.encode() + ACCENT for line in each("a{i} s{i}")),
        "utt2label": "\n".join(each("a{i} {status}")),
        "utt2other": "a0 n\na1 p",
        **dict.fromkeys(each("a{i}.wav")),
    },
    "table": {
        "t.csv": rows(
            "path,label,who,copy,kind,part,k,a,b", *each("a{i}.wav,{status},w{i},b{i}.wav,x,{part},{i},0.1,0.5")
        ),
        **dict.fromkeys(each("a{i}.wav")),
    },
    "folders": dict.fromkeys(each("{part}/{status}/s{i}/a{i}.wav")),
}
VALUES = {
    "label": ["other"],
    "positive": [("negative",)],
    "negative": [("positive",)],
    "classes": [("positive", "negative")],
    "sounds": [("speech",)],
    "source": ["town"],
    "encoding": ["cp1251"],
    "test": ["corpus"],
    "segmented": [True],
    "min_quality": [2],
    "folds": [2],
    "fold_seed": [1],
    "valid_fraction": [0.5],
    "split_by": ["segment"],
    "path": ["copy"],
    "subject": ["who", "folder"],
    "start": ["a"],
    "end": ["b"],
    "duration": ["b"],
    "time_unit": ["ms"],
    "case": ["who", "row", "subject"],
    "audio": ["../elsewhere"],
    "join": ["../more.csv"],
    "join_on": ["who"],
    "annotations": ["../marks"],
    "target": ["number"],
    "task": ["diagnosis", "2-2"],
    "sound": ["kind"],
    "split": ["kind", "none"],
    "fold": ["k", "none"],
    "pattern": ["*{take}.wav"],
    "missing": [("negative", "Normal")],
}
"""For each setting, values that mean something else than the default for these layouts."""
ALREADY_SO = {
    ("case", "row"): lambda found: all(r.case or not r.is_person for r in found),
    ("case", "subject"): lambda found: not any(r.case for r in found),
    ("split", "none"): lambda found: all(r.split == "dev" for r in found),
    ("fold", "none"): lambda found: all(r.fold is None for r in found),
    ("test", "corpus"): lambda found: any(r.split == "test" for r in found),
}
"""These ask for a state, which a corpus may be in anyway."""
NO_TEXT = {("icbhi", "encoding")}
"""Its lists hold digits and English words. Below, a code page that cannot read them shows that the setting is used."""


@pytest.fixture(scope="module")
def corpora(tmp_path_factory):
    paths = {}
    for kind, layout in LAYOUTS.items():
        paths[kind] = tmp_path_factory.mktemp(kind) / "corpus"
        for name, content in layout.items():
            file = paths[kind] / name
            write(file, content) if content else wav(file, np.zeros(1000), 1000)
            if not content:
                write(paths[kind].parent / "marks" / f"{name}.txt", "0.2\t0.4\tyes")
                write(paths[kind].parent / "elsewhere" / name, "")
        write(paths[kind].parent / "more.csv", "\n".join(["file,weight", *each("a{i}.wav,{i}")]))
    write(paths["covid19-cough"] / "metadata.json", as_json(LAYOUTS["covid19-cough"]["metadata.json"]))
    return paths


def as_json(table):
    header, *lines = (line.split(",") for line in table.decode("cp1252").split("\n"))
    return json.dumps([dict(zip(header, line, strict=True)) for line in lines], ensure_ascii=False).encode("cp1252")


def outcome(path, data):
    """All that stage 0 makes of a corpus without hearing it."""
    recordings = read_study([path], for_task(Reading(data))).recordings
    source = source_column(recordings, data)
    cases = [Case.of(recording, group=recording.subject) for recording in recordings]
    clips = [Clip(f"0/{i}-0", r.sound, case) for i, (r, case) in enumerate(zip(recordings, cases, strict=True))]
    return recordings, source, assign_folds(clips, data, None, target_of(data, Conventions()).strata)


def test_every_setting_and_every_reader_is_tried(corpora):
    assert set(VALUES) == {field.name for field in fields(Data)}
    assert {kind: detect_corpus(path) for kind, path in corpora.items()} == {kind: kind for kind in CORPORA}
    assert all(hasattr(reader, "SETTINGS") for reader in CORPORA.values())


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_setting_takes_effect_or_is_refused(kind, corpora):
    before = outcome(corpora[kind], plain(kind))
    ignored = []
    for name, value in ((name, value) for name, values in VALUES.items() for value in values):
        try:
            changed = outcome(corpora[kind], replace(plain(kind), **{name: value}))
        except UserError:
            continue
        if (name, value) in ALREADY_SO:
            ignored += [] if ALREADY_SO[name, value](changed[0]) else [f"{name}={value}"]
        elif changed == before and (kind, name) not in NO_TEXT:
            ignored.append(f"{name}={value}")
    assert not ignored


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_setting_that_a_reader_lists_is_not_merely_refused(kind, corpora):
    refused = set()
    for name in CORPORA[kind].SETTINGS & {"encoding", "segmented", "min_quality", "audio", "path", "join", "pattern"}:
        try:
            outcome(corpora[kind], replace(plain(kind), **{name: VALUES[name][0]}))
        except UserError:
            refused.add(name)
    assert not refused


def test_icbhi_reads_its_files_in_the_code_page_that_is_set(corpora, tmp_path):
    write(tmp_path / "101_1b1_Al_sc_X.wav", "")
    write(tmp_path / "101_1b1_Al_sc_X.txt", b"0\xa01\xa00\xa00")
    assert read_study([tmp_path], Reading(Data())).recordings[0].span == (0, 1)
    with pytest.raises(UserError, match="as ascii"):
        read_study([tmp_path], Reading(Data(encoding="ascii")))


def test_among_several_corpora_one_that_uses_a_setting_is_enough_and_the_others_say_so(corpora):
    study = read_study([corpora["table"], corpora["kauh"]], Reading(Data(subject="who", encoding="cp1252")))
    unused = [[c.taken for c in account.choices if c.role == "not used"] for account in study.accounts]
    assert unused == [[], ["data.encoding, data.subject"]]
