import json
from collections import Counter

import numpy as np
import pytest

from downstream.evaluation.confusion import Challenge
from manifests.corpora import conventions_of
from manifests.corpora.reading import Data
from tests.making import write
from tests.manifests.test_studies import column, read


@pytest.mark.parametrize(("task", "cases", "children"), [("1-1", 6656, 243), ("2-2", 1949, 251)])
def test_sprsound_has_its_published_counts(shared, task, cases, children):
    recordings = read(shared / "data/sprsound", task=task)
    assert (len(set(column(recordings, "case_id"))), len(set(column(recordings, "subject")))) == (cases, children)
    assert None not in column(recordings, "label")


def test_sprsounds_intra_test_is_no_test_of_new_children(tmp_path, caplog):
    events = {"record_annotation": "CAS", "event_annotation": [{"start": "100", "end": 350, "type": "Wheeze"}]}
    for part, folder, child in (("train", "", 1), ("test", "intra_test_json", 1), ("test", "inter_test_json", 2)):
        name = f"{child}_4.5_0_p1_{len(folder)}"
        write(tmp_path / f"BioCAS2022/{part}2022_json" / folder / f"{name}.json", json.dumps(events))
        write(tmp_path / f"BioCAS2022/{part}2022_wav/{name}.wav", "")
    assert [(r.subject, r.split, r.span, r.label) for r in read(tmp_path, task="1-2")] == [
        ("1", "dev", (0.1, 0.35), 2),
        ("2", "test", (0.1, 0.35), 2),
    ]
    assert "1 records of the intra test" in caplog.text


def test_icbhi_gives_cycles_or_diagnoses_and_keeps_a_patient_on_one_side(tmp_path, caplog):
    sides = {"101_1b1_Al_sc_Meditron": "train", "156_2b3_Pl_mc_AKGC417L": "train", "156_8b3_Lr_mc_AKGC417L": "test"}
    for stem in sides:
        write(tmp_path / f"icbhi/{stem}.wav", "")
        write(tmp_path / f"icbhi/{stem}.txt", "0.036\t0.579\t0\t0\r\n0.579\t2.45\t1\t1\r\n2.45\t3\t0\t1\r\n")
    write(tmp_path / "icbhi/official.txt", "".join(f"{stem}\t{side}\n" for stem, side in sides.items()))
    write(tmp_path / "patient_diagnosis.csv", "101,Healthy\n156,COPD\n")
    cycles = read(tmp_path / "icbhi")
    assert column(cycles, "label") == [0, 3, 2] * 3
    assert Counter((r.subject, r.split) for r in cycles) == {("101", "dev"): 3, ("156", "test"): 6}
    assert "156 on both sides" in caplog.text
    assert (cycles[0].span, cycles[0].covariates["source"]) == ((0.036, 0.579), "Meditron")
    assert [(r.case_id, r.label) for r in read(tmp_path / "icbhi", task="diagnosis")] == [
        ("101", 0),
        ("156", 1),
        ("156", 1),
    ]
    assert conventions_of(["icbhi"], Data()).challenge == "icbhi"


def test_kauh_joins_a_persons_three_filters_and_sets_the_finding_aside(tmp_path):
    names = [
        "BP1_Asthma,I E W,P L L,70,M",
        "DP1_asthma ,I E W,P L L ,70,M",
        "EP2_N,N,P R U,40,F",
        "EP3_Pneumonia,C,A R M,9,F",
    ]
    for name in names:
        write(tmp_path / f"Audio Files/{name}.wav", "")
    recordings = read(tmp_path)
    assert [(r.subject, r.label) for r in recordings] == [("P1", 1), ("P1", 1), ("P2", 0), ("P3", None)]
    conventions = conventions_of(column(recordings, "corpus"), Data())
    assert ("finding" in conventions.ignore, conventions.recipe) == (True, "lung")


def test_the_challenges_scores_count_only_the_exact_class():
    labels, decisions = np.array([0, 0, 1, 1, 2, 2, 3]), np.array([0, 0, 1, 2, 1, 0, 0])
    scores = [Challenge(name, labels, decisions, [3]).scores(np.ones((1, 7)))[0] for name in ("icbhi", "sprsound")]
    assert scores == pytest.approx([(1 + 0.25) / 2, (0.625 + 0.4) / 2])
