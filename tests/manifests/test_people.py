"""People are known, or the study is refused, or it says that they are not."""

import re
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.errors import UserError
from benchmarks import layouts
from manifests.account import describe_accounts
from manifests.merge import read_corpora, read_study
from manifests.values import id_key
from respira.recipe.reader import read_reading
from respira.tasks import for_task
from tests.making import table, write
from tests.manifests.test_studies import column

PEOPLE = range(10)
CLASS = ("negative", "positive")


def read(path, *settings):
    return read_corpora([path], for_task(read_reading(settings)))


def study(folder, **columns):
    """Two files for each person. Each column is a template of the `person` and the `take`."""
    rows = [
        (f"{person}{'ab'[take]}.wav", person % 2, *(x.format(person=person, take=take) for x in columns.values()))
        for person in PEOPLE
        for take in (0, 1)
    ]
    return table(folder / "study.csv", [("path", "label", *columns), *rows])


def folders(root, template):
    for person in PEOPLE:
        for take in (0, 1):
            write(root / template.format(label=CLASS[person % 2], person=person, half=person // 2, take=take), "")
    return root


def people(recordings):
    return len(set(column(recordings, "subject")))


@pytest.mark.parametrize("name", ["record_id", "pid", "child", "Study ID", "user_id", "MRN", "id"])
def test_an_evident_column_of_people_is_taken(name, tmp_path):
    found = read(study(tmp_path, **{name: "{person}"}))
    assert (people(found), found[0].people_known, found[0].covariates) == (10, True, {})


@pytest.mark.parametrize("name", ["kit_no", "kennung"])
def test_another_column_that_repeats_within_labels_is_asked_about(name, tmp_path):
    path = study(tmp_path, **{name: "k{person}"})
    with pytest.raises(UserError, match=rf"data\.subject={name}"):
        read(path)
    assert people(read(path, f"data.subject={name}")) == 10


def test_without_a_sign_of_people_they_are_unknown_unless_declared(tmp_path):
    path = study(
        tmp_path, age="4{person}", site_id="{person}", child="{take}", device="d{take}", recording_id="{person}-{take}"
    )
    assert not any(column(read(path), "people_known"))
    assert not any(column(read(path, "data.subject=none"), "people_known"))
    assert all(column(read(path, "data.subject=file"), "people_known"))


@pytest.mark.parametrize("spellings", [("p{}", "P0{}"), ("{}", "{}.0"), ("S-{}", "s {}"), ("P{}_visit1", "P{}_visit2")])
def test_ids_that_differ_in_spelling_or_by_a_visit_are_one_person(spellings, tmp_path):
    rows = [(f"{n}{i}.wav", each.format(n), n % 2) for n in PEOPLE for i, each in enumerate(spellings)]
    assert people(read(table(tmp_path / "t.csv", [("path", "subject", "label"), *rows]))) == 10


@given(st.lists(st.integers(0, 999), min_size=1, max_size=3), st.lists(st.integers(0, 999), min_size=1, max_size=3))
def test_ids_of_other_numbers_are_never_the_same(one, other):
    assert (id_key("-".join(map(str, one))) == id_key("_".join(f"{x:04}" for x in other))) == (one == other)


@pytest.mark.parametrize(
    ("name", "cells", "subjects"),
    [
        ("additional_id", ["3.0", "", "1.0", ""], ["1", "2", "1", "4"]),
        ("previous_id", ["", "", "", "2"], ["1", "2", "3", "2"]),
        ("mrn", ["x", "y", "z", "x"], ["1", "2", "3", "1"]),
        ("sample_id", ["2", "3", "4", "1"], ["1", "2", "3", "4"]),
        ("nurse_id", ["1", "1", "2", "2"], ["1", "2", "3", "4"]),
    ],
)
def test_ids_that_a_column_links_are_one_subject_and_keep_their_cases(name, cells, subjects, tmp_path):
    rows = [(f"{n}.wav", n, cell, n % 2) for n, cell in enumerate(cells, 1)]
    found = read(table(tmp_path / "t.csv", [("path", "subject", name, "label"), *rows]))
    assert (column(found, "subject"), column(found, "case_id")) == (subjects, ["1", "2", "3", "4"])


@pytest.mark.parametrize(
    ("template", "settings"),
    [
        ("{label}/P{person}/2024-01-1{take}/cough.wav", ["data.subject=folder"]),
        ("{label}/P{person}/visit{take}/cough.wav", []),
        ("{label}/{half}/visit{take}/cough.wav", ["data.subject=folder"]),
        ("{label}/site1/P{person}/{take}.wav", []),
        ("{label}/visit{take}/P{person}/cough.wav", ["data.subject=folder"]),
        ("{label}/P{person}/{take}.wav", []),
    ],
)
def test_folders_of_people_are_refused_with_a_pattern_that_finds_them(template, settings, tmp_path):
    root = folders(tmp_path, template)
    with pytest.raises(UserError, match=r"data\.pattern") as refusal:
        read(root, *settings)
    offered = re.search(r'(data\.subject=null )?data\.pattern="[^"]*"( data\.subject=[\w,]+)?', str(refusal.value))[0]
    found = read(root, *settings, *shlex.split(offered))
    assert (people(found), sum(column(found, "label"))) == (10, 10)


def test_a_folder_for_each_person_may_lie_in_one_for_each_site(tmp_path):
    for person in PEOPLE:
        write(tmp_path / f"{CLASS[person % 2]}/{['Oslo', 'Lima'][person // 5]}/P{person}/a.wav", "")
    assert people(read(tmp_path, "data.subject=folder")) == 10


def test_folders_of_sounds_are_no_people(tmp_path):
    for sound in ("cough", "speech"):
        folders(tmp_path, f"{{label}}/{sound}/{{person}}{{take}}.wav")
    assert not any(column(read(tmp_path), "people_known"))


def test_folders_of_people_in_a_tables_paths_are_asked_about(tmp_path):
    rows = [(f"audio/P{person}/{take}.wav", person % 2) for person in PEOPLE for take in (0, 1)]
    with pytest.raises(UserError, match=re.escape('data.pattern="{subject}/*.wav"')):
        read(table(tmp_path / "t.csv", [("path", "label"), *rows]))


def test_kaldis_speakers_that_repeat_the_utterances_are_no_people(tmp_path):
    for name, text in {"wav.scp": "u a.wav\nv b.wav", "utt2spk": "u u\nv v", "utt2label": "u 1\nv 0"}.items():
        write(tmp_path / name, text)
    assert [(each.subject, each.people_known) for each in read(tmp_path)] == [("u", False), ("v", False)]


def test_a_crowdsourced_corpus_declares_its_files_people(tmp_path):
    write(tmp_path / "raw/a.mp3", "")
    write(tmp_path / "metadata.json", '[{"filename": "a.mp3", "covid19": true}]')
    assert [(each.is_person, each.people_known) for each in read(tmp_path)] == [(False, True)]


def test_a_persons_signature_clears_random_labels_only_where_files_are_declared_people():
    rng = np.random.default_rng(0)
    features = [[signature + rng.normal(size=40) for _ in range(6)] for signature in rng.normal(size=(30, 40))]
    assert layouts.measure("control_files_declared_people", features, 1)["cleared"] == 1
    assert layouts.measure("table_without_ids", features, 1)["unchecked"] == 1
    assert layouts.measure("folders_of_visits_as_subjects", features, 1)["auc"] < 0.75


def test_an_id_at_the_start_of_each_name_is_proposed(tmp_path):
    (account,) = read_study([folders(tmp_path, "{label}/P{person}_take{take}.wav")], read_reading([])).accounts
    assert 'data.pattern="{subject}_*"' in describe_accounts([account])
    assert people(read(tmp_path, "data.pattern={subject}_*")) == 10
