import json

import numpy as np
import pytest
from scipy.stats import norm

import respira
from downstream.evaluation.audit.covariates import read_covariate, read_covariates
from downstream.evaluation.audit.findings import Audit, audit
from downstream.evaluation.audit.shortcuts import examine
from downstream.evaluation.audit.study import Study
from downstream.evaluation.intervals import Resampling, estimate_auc, estimate_difference
from downstream.evaluation.json_form import TOO_FEW, to_json
from downstream.ranking import Ranking, sigmoid
from manifests.tables import read_table
from tests.making import table, write


def simulated(seed, people, each):
    """Scores with the AUC norm.cdf(1 / sqrt(2)), most of whose noise belongs to the subject."""
    rng, subjects = np.random.default_rng(seed), np.repeat(np.arange(people), each)
    labels = (subjects % 3 == 0).astype(int)
    draws = [
        labels + 0.9 * rng.normal(size=people)[subjects] + 0.19**0.5 * rng.normal(size=len(labels)) for _ in range(2)
    ]
    return *draws, Resampling.of(labels, subjects)


@pytest.mark.parametrize(("people", "each"), [(120, 1), (60, 4)])
def test_intervals_cover_the_truth_95_times_in_100(people, each):
    truth, covered = norm.cdf(2**-0.5), []
    for seed in range(300):
        scores, _, cases = simulated(seed, people, each)
        estimate = estimate_auc(scores, cases)
        covered.append(estimate.low <= truth <= estimate.high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_the_paired_test_alarms_near_its_level_and_finds_a_real_difference():
    alarms = []
    for seed in range(300):
        first, second, cases = simulated(seed, 90, 2)
        alarms.append(estimate_difference(Ranking(first, cases.labels), Ranking(second, cases.labels), cases).p < 0.05)
    assert 0.02 <= np.mean(alarms) <= 0.08
    assert (
        estimate_difference(Ranking(first + cases.labels, cases.labels), Ranking(first, cases.labels), cases).p < 0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("planted", [True, False])
def test_a_planted_site_is_flagged_and_an_irrelevant_one_is_not_among_20_other_columns(planted, monkeypatch):
    monkeypatch.setattr("downstream.evaluation.intervals.MOST_RESAMPLES", 20)  # the flags do not rest on the intervals
    right = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        site = rng.integers(3, size=600)
        labels = (rng.random(600) < (0.2 + 0.25 * site if planted else 0.4)).astype(int)
        scores, cases = rng.normal(2 * site if planted else labels), Resampling.of(labels)
        columns = {f"c{i}": rng.integers(2 + i * i, size=600).astype(str).tolist() for i in range(20)}
        covariates, _ = read_covariates(columns | {"site": site.astype(str).tolist()}, cases.subjects)
        found = {
            name: examine(c, scores, cases, tests=len(covariates), role="circumstance")
            for name, c in covariates.items()
        }
        flagged = [name for name in found if found[name].shortcut]
        right += flagged == ["site"] and abs(found["site"].within.value - 0.5) < 0.08 if planted else not flagged
    assert right >= 95


@pytest.mark.slow
def test_coswaras_date_and_symptoms_are_shortcuts_for_any_scores(cli, shared, tmp_path):
    path, rng = shared / "data/coswara/combined_data.csv", np.random.default_rng(0)
    scores = write(
        tmp_path / "scores", "".join(f"{row['id']} {rng.random()}\n" for row in read_table(path, [["id"]]).rows)
    )
    code, out, _ = cli("audit", scores, path, "--json")
    found = json.loads(out)
    assert code == 0
    assert found["auc_interval"][0] < 0.5 < found["auc_interval"][1]
    assert {"record_date", "cough", "fever"} <= set(found["shortcuts"])
    assert found["covariates"]["record_date"]["alone"] > 0.8
    assert found["covariates"]["test_status"]["restates_label"]
    assert "test_status" in found["ignored"]
    assert "fever" in found["symptoms"]["columns"]
    assert found["verdict"] == "chance"
    assert found["adjusted_subjects"] > 200


def test_matching_removes_an_effect_of_age_and_reports_the_balance():
    rng = np.random.default_rng(0)
    age = rng.integers(20, 80, 3000)
    labels = (rng.random(3000) < sigmoid((age - 55) / 10)).astype(int)
    study = Study(Resampling.of(labels), {"age": age.astype(str).tolist()})
    found = to_json(audit(sigmoid(rng.normal(age - 50, 10) / 10), study, Audit()))
    matched, age = found["matched"], found["covariates"]["age"]
    assert found["auc"] > 0.75
    assert (age["kind"], age["shortcut"], age["used"]) == ("number", True, True)
    assert matched["auc"] == pytest.approx(0.5, abs=0.04)
    assert matched["balance"]["age"]["after"] < 0.05 < 1 < matched["balance"]["age"]["before"]
    assert abs(found["all_covariates"]["audio_adds"]["difference"]) < 0.01
    assert found["matched"]["on"] == ["age"]


def test_columns_are_told_apart():
    subjects = np.arange(200)

    def read(cell):
        found = read_covariate([cell(i) for i in range(200)], subjects)
        return getattr(found, "kind", found)

    assert read(lambda i: f"{i * 0.37:.2f}".replace(".", ",") if i % 9 else "") == "number"
    assert (
        read(lambda i: f"{1 + i % 28}/{1 + i % 12}/2021")
        == read(lambda i: f"2021{1 + i % 12:02}{1 + i % 28:02}")
        == "date"
    )
    assert read(lambda i: "True" if i % 3 else "") == "category"
    assert read(lambda i: f"person-{i}") == "serial"
    assert "like an id" in read(lambda i: chr(97 + i % 26) + chr(97 + i // 26))
    assert read(lambda i: str(1000 + i)) == read(lambda i: f"{40 + i % 50} kg") == "number"
    assert read(lambda i: f"{1 + i % 12}:{i % 60:02} {'ap'[i % 2]}m") == "time"
    assert "day/month" in read(lambda i: f"{1 + i % 12}/{1 + i % 11}/2021")
    assert read(lambda i: f"{1 + i % 12}/{1 + i % 5}/2021") == "category"  # few days need no order to be adjusted for


def test_too_few_cases_give_no_number(tmp_path):
    path = table(tmp_path / "t.csv", [("id", "label", "site"), *((i, int(i < 3), i % 2) for i in range(30))])
    found = respira.audit({str(i): i / 30 for i in range(30)}, path, html=tmp_path / "audit.html")
    assert found["auc"] == found["auc_interval"] == found["use"] == TOO_FEW
    assert found["covariates"]["site"]["alone"] == found["covariates"]["site"]["within"] == TOO_FEW
    assert TOO_FEW in (tmp_path / "audit.html").read_text()


def test_audit_resamples_the_subjects_that_the_table_names(tmp_path):
    scores, other, cases = simulated(0, 40, 8)
    rows = [
        (f"r{i}", label, f"s{subject}")
        for i, (label, subject) in enumerate(zip(cases.labels, cases.subjects, strict=True))
    ]
    named = {row[0]: score for row, score in zip(rows, scores, strict=True)}
    against = write(tmp_path / "other", "".join(f"r{i} {score}\n" for i, score in enumerate(other)))
    found = [
        respira.audit(named, table(tmp_path / "t.csv", [("id", "label", third), *rows]), against=against, subject=whose)
        for third, whose in (("subject", None), ("x", "file"))
    ]
    assert np.ptp(found[0]["auc_interval"]) > 2 * np.ptp(found[1]["auc_interval"])
    assert found[0]["against"]["difference"] == pytest.approx(found[0]["auc"] - Ranking(other, cases.labels).auc())
