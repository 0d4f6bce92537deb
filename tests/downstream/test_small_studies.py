"""The verdict in studies of 60 to 300 people, and what its sentences own up to."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import somersd

import respira
from audio_frontend.errors import UserError
from benchmarks import small_studies as small
from benchmarks.studies import named, simulate
from downstream.cases import CaseTable
from downstream.evaluation.audit import mixed_model
from downstream.evaluation.audit.concordance import concordance
from downstream.evaluation.audit.findings import Audit, audit, audit_number
from downstream.evaluation.audit.outcomes import CONTINUOUS
from downstream.evaluation.audit.sentences import sentences
from downstream.evaluation.audit.study import Roles, Study
from downstream.evaluation.intervals import Resampling, difference_of, estimate_auc
from downstream.ranking import auc, sigmoid
from tests.making import table, write

CLEARED = ("holds", "reduced")


def verdicts(kind, people, shift, count):
    studies = (simulate(small.of_size(kind, people), seed, shift) for seed in range(count))
    return [each.study.verdict(each.scores) for each in studies]


def said(scores, labels, columns, subjects=None, **options):
    study = Study(
        Resampling.of(labels, subjects), {k: np.asarray(v).astype(str) for k, v in columns.items()}, **options
    )
    found = audit_number(scores, study) if study.outcome is CONTINUOUS else audit(scores, study, Audit())
    return found, sentences(found, "people")


def write_table(path, **columns):
    ids = [f"r{row}" for row in range(len(columns["label"]))]
    return table(path, [("id", *columns), *zip(ids, *columns.values(), strict=True)])


@pytest.mark.parametrize("kind", small.SMALL_KINDS, ids=lambda kind: kind.__name__)
def test_scores_that_hear_only_a_circumstance_are_not_cleared(kind):
    found = verdicts(kind, 120, 0, 8)
    assert sum(verdict.word in CLEARED for verdict in found) <= 1
    assert np.mean([verdict.adjusted.value for verdict in found if verdict.adjusted]) == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("kind", [small.idle_columns, small.matched_pairs])
def test_real_signal_is_found_in_100_people(kind):
    found = verdicts(kind, 100, 1, 12)
    assert sum(verdict.word == "holds" for verdict in found) >= 10
    assert np.mean([verdict.adjusted.value for verdict in found]) == pytest.approx(0.76, abs=0.04)


def test_variances_that_are_best_for_prediction_leave_a_confounder_in(monkeypatch):
    def bias():
        return np.mean([verdict.adjusted.value for verdict in verdicts(small.households, 200, 0, 10)]) - 0.5

    undersmoothed = bias()
    monkeypatch.setattr(mixed_model, "UNDERSMOOTHING", 1 / np.cbrt(200))
    assert abs(undersmoothed) < 0.03 < bias()


def test_adjusted_for_lists_the_fitted_models_columns_and_not_adjusted_all_others(tmp_path, monkeypatch):
    fitted, fit = [], mixed_model.MixedModel.fit
    monkeypatch.setattr(mixed_model.MixedModel, "fit", lambda *given: fitted.append(fit(*given)) or fitted[-1])
    rng, labels = np.random.default_rng(0), np.arange(100) % 2
    columns = {
        "clinic": named("c", rng.integers(20, size=100)),
        "phone": named("SM-", rng.integers(150, size=100)),
        "enrolment": rng.permutation(100),
        "time": [f"{8 + row % 9}:{row % 60:02}" for row in rng.permutation(100)],
        "weight": [f"{row} kg" for row in rng.integers(50, 99, 100)],
        "note": ["".join(rng.choice(list("abcdef"), 12)) for _ in labels],
        "country": ["India"] * 100,
        "pcr": labels,
        "fever": rng.integers(2, size=100),
    }
    path = write_table(tmp_path / "t.csv", label=labels, score=sigmoid(rng.normal(2 * labels)), **columns)
    found = respira.audit(path, path, ignore="pcr", symptoms="fever")

    model = next(model for model in reversed(fitted) if "fever" not in model.columns)
    has_effect = np.bincount(model.owners, np.diag(model.gram) / np.diag(model.penalty))[1:] > 0.1
    in_design = {term.columns[0] for term, counts in zip(model.terms, has_effect, strict=True) if counts}
    assert set(found["adjusted_for"]) == in_design == {"clinic", "phone", "enrolment", "time", "weight"}
    assert set(found["not_adjusted"]) == set(columns) - in_design
    assert found["summary"][0].startswith("Holds: among people alike in what was recorded (not adjusted for 'note'")
    assert "No shortcut" not in " ".join(found["summary"])


def test_a_serial_number_is_adjusted_for_if_the_labels_follow_it():
    rng, place = np.random.default_rng(0), np.linspace(-1, 1, 200)
    labels, serials = rng.random(200) < sigmoid(3 * place), [f"E-{row:04}" for row in range(200)]
    found, _ = said(rng.normal(3 * place), labels, {"code": serials, "other": rng.permutation(serials)})
    assert (found.verdict.word in CLEARED, found.verdict.explanations) == (False, ["code"])
    assert "like an id" in found.verdict.not_adjusted["other"]


def test_the_hour_and_the_weekday_of_a_timestamp_are_adjusted_for():
    rng = np.random.default_rng(0)
    days, minutes = rng.integers(700, size=300), rng.integers(480, 1080, 300)
    stamps = np.datetime64("2021-01-04T00:00") + 1440 * days + minutes
    for heard in (minutes < 720, days % 7 == 5):
        found, _ = said(rng.normal(3 * heard), rng.random(300) < 0.25 + 0.6 * heard, {"recorded": stamps})
        assert found.verdict.adjusted.value == pytest.approx(0.5, abs=0.09)


@pytest.mark.parametrize(("shift", "word"), [(0, "explained"), (1, "reduced")])
def test_labels_that_vary_within_people_are_compared_within_them(shift, word):
    each = simulate(small.of_size(small.events_in_people, 80), 0, shift)
    cases, found = each.study.cases, audit(each.scores, each.study, Audit())
    assert found.verdict.within_person.value == pytest.approx(auc(each.scores, cases.labels, cases.subjects))
    assert (found.verdict.word, found.verdict.explanations) == (word, ["subject"])
    assert "cases of one person" in sentences(found)[0]
    assert sentences(found)[1].startswith("Within a person")


def test_a_few_people_who_change_class_do_not_decide_the_verdict():
    rng, subjects = np.random.default_rng(0), np.arange(400) // 2
    labels = np.where(subjects < 8, np.arange(400), subjects) % 2
    found, _ = said(rng.normal(1.5 * labels), labels, {"sex": subjects % 3}, subjects)
    assert found.verdict.within_person is not None
    assert (found.verdict.word, found.verdict.adjusted_for) == ("holds", ["sex"])


def test_each_disease_gets_a_verdict_and_a_ward_that_parts_two_is_named(tmp_path):
    rng, classes = np.random.default_rng(0), np.arange(300) % 3
    is_upstairs = rng.random(300) < np.array([0.3, 0.05, 0.9])[classes]
    scores = sigmoid(rng.normal(1.5 * (classes == 1) + 3 * is_upstairs))
    labels = np.array(["healthy", "asthma", "copd"])[classes]
    path = write_table(tmp_path / "t.csv", label=labels, score=scores, ward=np.where(is_upstairs, "up", "down"))
    found = respira.audit(path, path, overrides=["data.classes=[healthy,asthma,copd]"])
    assert {name: own["verdict"] for name, own in found["classes"].items()} == {"asthma": "holds", "copd": "explained"}
    assert [each["column"] for each in found["separations"]] == ["ward"]
    assert "'ward' tells 'asthma' from 'copd'" in found["summary"][1]


def test_each_class_is_judged_by_its_own_probability():
    rng, classes = np.random.default_rng(0), np.arange(300) % 3
    odds = np.exp(rng.normal(np.column_stack([2 * (classes == 1), np.zeros(300)])))
    by_class = odds / (1 + odds.sum(axis=1, keepdims=True))
    study = Study.of(CaseTable.from_arrays(classes))
    found = audit(by_class.sum(axis=1), study, Audit(), by_class=by_class, class_names=["none", "heard", "unheard"])
    assert [verdict.plain.value for verdict in found.by_class.values()] == pytest.approx([0.92, 0.5], abs=0.08)


def test_scores_that_hear_only_the_site_lose_to_real_ones(tmp_path):
    rng = np.random.default_rng(0)
    sites = rng.integers(2, size=400)
    labels = (rng.random(400) < 0.12 + 0.76 * sites).astype(int)
    path = write_table(tmp_path / "t.csv", label=labels, score=rng.normal(labels), site=sites)
    others = write(tmp_path / "others", "".join(f"r{row} {x}\n" for row, x in enumerate(rng.normal(5 * sites))))
    against = respira.audit(path, path, against=others)["against"]
    assert against["plain"]["interval"][1] < 0 < against["interval"][0]


def test_explained_gives_the_most_that_could_remain_and_points_to_symptoms():
    rng, labels = np.random.default_rng(0), np.arange(300) % 2
    fev1 = rng.normal(3 - labels, 0.6)
    found, text = said(rng.normal(-3 * fev1), labels, {"fev1": fev1.round(2)})
    assert f"at most {found.verdict.adjusted.high:.2f} could remain;" in text[0]
    assert any("changes 'fev1'" in sentence and "audit.symptoms" in sentence for sentence in text)


def test_coarse_bands_get_a_word():
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    columns = {
        "years": rng.choice(["18-39", "40-59", "60+"], 200),
        "day": rng.choice(["2021-03-01", "2021-03-02"], 200),
    }
    _, text = said(rng.normal(2 * labels), labels, columns)
    assert any(sentence.startswith("Only coarse bands of 'years' were") for sentence in text)


def test_a_control_can_be_set_aside_and_the_verdict_then_names_it(tmp_path):
    rng, labels = np.random.default_rng(0), np.arange(300) % 2
    seconds = np.exp(rng.normal(labels, 0.6))
    scores, columns = rng.normal(4 * np.log(seconds)), {"sex": np.arange(300) % 3}
    found, text = said(scores, labels, columns, seconds=seconds)
    assert found.verdict.word == "explained"
    assert "audit.ignore=length" in " ".join(text)
    _, text = said(scores, labels, columns, seconds=seconds, roles=Roles(ignore=["length"]))
    assert text[0].startswith("Holds: among people alike in what was recorded (not adjusted for the span's length)")
    path = write_table(tmp_path / "t.csv", label=labels, score=scores, **columns)
    with pytest.raises(UserError, match="length"):
        respira.audit(path, path, ignore="length")


def test_the_people_that_are_asked_for_give_the_width_that_is_promised():
    ratios = []
    for seed, verdict in enumerate(verdicts(small.twenty_clinics, 100, 0, 8)):
        if verdict.word == "explained":
            continue
        larger = simulate(small.of_size(small.twenty_clinics, round(100 * verdict.growth_needed)), seed, 0)
        estimate = larger.study.verdict(larger.scores).adjusted
        ratios.append((estimate.high - estimate.low) / verdict.width_needed)
    assert 0.7 < np.mean(ratios) < 1.1


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 9)), min_size=3, max_size=30))
@settings(max_examples=40, deadline=None, derandomize=True)
def test_the_concordance_is_that_of_somers(pairs):
    scores, truth = np.array([*pairs, (0, 2), (1, 3)], float).T
    found = concordance(scores, Resampling.of(truth), np.ones(len(truth)))
    assert found.value == pytest.approx((somersd(truth, scores).statistic + 1) / 2)


@pytest.mark.parametrize(("heard", "word", "truth"), [("sex", "explained", 0.5), ("lungs", "holds", 2 / 3)])
def test_an_estimate_of_a_number_gets_the_same_verdict(heard, word, truth):
    rng = np.random.default_rng(0)
    causes = {"sex": rng.integers(2, size=200), "lungs": rng.normal(size=200)}
    columns = {"sex": causes["sex"], "site": named("s", rng.integers(12, size=200))}
    cause = 2 * causes["sex"] if heard == "sex" else causes["lungs"]
    found, text = said(rng.normal(cause), rng.normal(cause), columns, outcome=CONTINUOUS)
    assert (found.verdict.word, found.verdict.adjusted.value) == (word, pytest.approx(truth, abs=0.05))
    assert "among people alike in everything recorded, the concordance is" in text[0]
    assert "AUC" not in " ".join(text)


def test_intervals_of_noise_out_of_fold_hold_chance():
    labels, folds, missed = np.arange(100) % 2, np.arange(100) // 2 % 5, []
    cases = Resampling.from_table(CaseTable.from_arrays(labels, folds=folds))
    for seed in range(200):
        x = np.random.default_rng(seed).normal(size=(100, 50))
        estimate = estimate_auc((x @ x.T * (folds != folds[:, None])) @ (labels - 0.5), cases)
        missed.append(not estimate.low <= 0.5 <= estimate.high)
    assert 0.01 <= np.mean(missed) <= 0.08


def test_students_as_controls_are_inseparable_and_the_group_is_named(shared):
    found = respira.audit(shared / "cases/students/scores.txt", shared / "cases/students/people.csv")
    assert found["verdict"] == "inseparable"
    assert found["narrow_group"]["values"] == {"age": ["20 to 24"], "home": ["town"], "smoker": ["no"]}
    assert "narrow group" in found["summary"][1]


@pytest.mark.parametrize("kind", small.NARROW_KINDS[:2], ids=lambda kind: kind.__name__)
def test_scores_that_hear_only_a_narrow_control_group_are_not_cleared(kind):
    assert not {verdict.word for verdict in verdicts(kind, 60, 0, 25)} & set(CLEARED)


def drawn_from_groups(groups, seed, patients_inside=0, shift=0):
    """30 controls from any of the `groups`, and 90 patients from outside them. The scores hear the group."""
    rng = np.random.default_rng(seed)
    age, smokes, in_town = rng.integers(16, 70, 9000), *(rng.random((2, 9000)) < 0.5)
    inside = np.any([(abs(age - mean) < 4) & ~smokes & (in_town == town) for mean, town in groups], axis=0)
    rows = np.r_[np.flatnonzero(inside)[: 30 + patients_inside], np.flatnonzero(~inside)[:90]]
    labels = np.arange(len(rows)) >= 30
    columns = {"age": age[rows], "smokes": smokes[rows], "town": in_town[rows]}
    return said(rng.normal(shift * labels - 4 * inside[rows]), labels, columns)


def test_two_narrow_groups_are_found_too():
    words = [drawn_from_groups([(22, True), (50, False)], seed)[0].verdict.word for seed in range(5)]
    assert words == ["inseparable"] * 5


def test_real_signal_within_a_narrow_group_is_found_and_the_verdict_counts_those_who_are_there():
    found, text = drawn_from_groups([(22, True)], 0, patients_inside=15, shift=1.5)
    assert found.verdict.word in CLEARED
    assert 30 <= found.verdict.people <= 55
    assert text[0].endswith(f"this rests on {found.verdict.people} of the 135 people.")


def test_without_known_people_no_verdict_clears_and_the_first_sentence_says_why():
    rng, classes = np.random.default_rng(0), np.arange(150) % 3
    cases = CaseTable.from_arrays(classes, columns={"sex": rng.choice(["f", "m"], 150).tolist()})
    scores = rng.normal(2 * (classes > 0))
    known, unknown = (audit(scores, Study.of(replace(cases, people_known=each)), Audit()) for each in (True, False))
    assert [verdict.word for verdict in (known.verdict, *known.by_class.values())] == ["holds"] * 3
    assert [verdict.word for verdict in (unknown.verdict, *unknown.by_class.values())] == ["unchecked"] * 3
    assert sentences(unknown)[0].startswith("Unchecked: nothing says who is who")
    assert "data.subject=file" in sentences(unknown)[1]


def test_a_number_that_is_no_better_than_the_median_says_so_first():
    each = small.simulate_number(small.of_size(small.idle_columns, 150), 0, 0.6)
    better, no_better = (audit_number(each.scores, each.study, gain=difference_of(x, 0.1, 149)) for x in (0.3, 0.1))
    assert (better.verdict.word, no_better.verdict.word) == ("holds", "chance")
    assert sentences(no_better)[0].startswith("No better than the median")


def test_two_estimates_of_a_number_are_compared_among_people_who_are_alike():
    rng = np.random.default_rng(0)
    site, own = rng.integers(2, size=200), rng.normal(size=200)
    study = Study(Resampling.of(4 * site + own), {"site": site.astype(str)}, outcome=CONTINUOUS)
    against = audit_number(rng.normal(own), study, against=rng.normal(4 * site)).against
    assert against.plain.estimate.high < 0 < against.answer.estimate.low
