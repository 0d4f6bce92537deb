"""The figures at a threshold, against outside implementations and by hand."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics as outside

from downstream.cases import UNLABELLED, CaseTable
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.decisions import Rule, TwoByTwo
from downstream.evaluation.evaluate import evaluate
from downstream.evaluation.json_form import to_json
from downstream.evaluation.operating_point import accuracy
from downstream.evaluation.participants import characteristics
from downstream.evaluation.results import AuditPlan
from downstream.ranking import sigmoid
from manifests.corpora.reading import Conventions


def of_counts(tp, fp, fn, tn, *, each=1, prevalence=None):
    """Every person has `each` equal rows."""
    called = np.repeat([True, True, False, False], [tp, fp, fn, tn]).repeat(each)
    labels = np.repeat([1, 0, 1, 0], [tp, fp, fn, tn]).repeat(each)
    return accuracy(called, labels, np.arange(len(labels)) // each, prevalence)


def ends(estimate):
    return estimate.value, estimate.low, estimate.high


def wilson(hits, misses):
    return hits / (hits + misses), *stats.binomtest(hits, hits + misses).proportion_ci(method="wilson")


def katz(*counts):
    found = stats.contingency.relative_risk(*counts)
    return found.relative_risk, *found.confidence_interval()


def scored(count, shift=1.5):
    labels = np.arange(count) % 2
    return sigmoid(np.random.default_rng(0).normal(shift * (labels - 0.5))), labels


@given(*[st.integers(1, 60)] * 4, st.integers(1, 3))
def test_intervals_are_scipys_and_a_persons_repeated_rows_count_once(tp, fp, fn, tn, each):
    found = of_counts(tp, fp, fn, tn, each=each)
    assert found.counts == TwoByTwo(tp * each, fp * each, fn * each, tn * each)
    assert ends(found.sensitivity) == pytest.approx(wilson(tp, fn))
    assert ends(found.specificity) == pytest.approx(wilson(tn, fp))
    assert ends(found.ppv) == pytest.approx(wilson(tp, fp))
    assert ends(found.npv) == pytest.approx(wilson(tn, fn))
    assert ends(found.positive_likelihood_ratio) == pytest.approx(katz(tp, tp + fn, fp, fp + tn))
    assert ends(found.negative_likelihood_ratio) == pytest.approx(katz(fn, tp + fn, tn, fp + tn))


def clustered(seed, people):
    """Positive cases, of which a person has 1 to 8. Each has a rate of their own, and the rates average 0.8."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(people), rng.integers(1, 9, people))
    return rng.random(len(person)) < rng.beta(1.6, 0.4, people)[person], person


def test_the_interval_by_person_is_that_of_scipys_bootstrap_over_people():
    called, person = clustered(0, 300)
    sums = np.bincount(person, called), np.bincount(person)
    drawn = stats.bootstrap(sums, lambda a, b, axis: a.sum(axis) / b.sum(axis), paired=True, n_resamples=3000, rng=0)
    found = accuracy(called, np.ones(len(called), int), person).sensitivity
    assert (found.low, found.high) == pytest.approx(drawn.confidence_interval, abs=0.004)


def test_intervals_by_person_cover_the_truth_where_intervals_by_row_do_not():
    covered = []
    for seed in range(600):
        called, person = clustered(seed, 40)
        labels = np.ones(len(called), int)
        both = (accuracy(called, labels, people).sensitivity for people in (person, np.arange(len(called))))
        covered.append([each.low <= 0.8 <= each.high for each in both])
    by_person, by_row = np.mean(covered, axis=0)
    assert by_row < 0.85 < 0.92 <= by_person <= 0.98


def test_predictive_values_at_a_given_prevalence_follow_bayes():
    found = of_counts(90, 20, 10, 80, prevalence=0.1)
    assert (found.ppv.value, found.npv.value) == pytest.approx((9 / 27, 72 / 73))
    assert found.npv.low < found.npv.value < found.npv.high


def test_no_false_positive_leaves_the_predictive_value_uncertain_and_the_json_finite():
    scores, labels = scored(60, shift=30)
    plan = AuditPlan(Audit(prevalence=0.01))
    use = to_json(evaluate(scores, CaseTable.from_arrays(labels), Rule(0.5), audit=plan).audit)["use"]
    assert use["ppv"] == 1
    assert use["ppv_interval"][0] < 0.3
    assert use["positive_likelihood_ratio"] is use["positive_likelihood_ratio_interval"][1] is None
    json.dumps(use, allow_nan=False)


def test_calibration_and_net_benefit_are_those_of_the_scores():
    scores, labels = scored(2000)
    use = evaluate(scores, CaseTable.from_arrays(labels), Rule(), audit=AuditPlan()).use
    assert [use.accuracy.sensitivity.value, use.accuracy.specificity.value] == pytest.approx([0.773] * 2, abs=0.07)
    assert [use.calibration.slope.value, use.calibration.intercept.value] == pytest.approx([1.5, 0], abs=0.15)
    assert use.calibration.brier == pytest.approx(outside.brier_score_loss(labels, scores))
    curve, counts = use.decision_curve, use.accuracy.counts
    (_, fp), (_, tp) = outside.confusion_matrix(labels, scores >= 0.2)
    at = curve.risks.index(0.2)
    assert curve.by_score[at] == pytest.approx((tp - fp / 4) / 2000)
    assert curve.by_decision[at] == pytest.approx((counts.tp - counts.fp / 4) / 2000)
    assert curve.everyone[at] == pytest.approx(0.5 - 0.5 / 4)


@given(st.integers(0, 1000))
def test_under_a_fixed_rule_no_label_changes_a_decision(seed):
    scores, _ = scored(30)
    labels = np.random.default_rng(seed).integers(2, size=30)
    found = evaluate(scores, CaseTable.from_arrays(labels), Rule(scores[3]), intervals=False)
    assert (found.called == (scores >= scores[3])).all()


def test_each_site_has_its_own_counts_however_many_there_are():
    scores, labels = scored(360)
    sites = [f"site {row // 2 % 9}" for row in range(360)]
    cases = CaseTable.from_arrays(labels, sources=sites, columns={"site": sites})
    groups = evaluate(scores, cases, Rule(0.6), audit=AuditPlan(source="site")).use.subgroups["site"]
    assert len(groups) == 9
    for name, group in groups.items():
        rows = cases.sources == name
        tn, fp, fn, tp = outside.confusion_matrix(labels[rows], scores[rows] >= 0.6).ravel()
        assert group.accuracy.counts == TwoByTwo(tp, fp, fn, tn)


def test_several_classes_have_a_confusion_matrix_and_a_threshold_against_the_reference():
    rng, labels = np.random.default_rng(0), np.arange(90) % 3
    probabilities = rng.dirichlet([1, 1, 1], 90) * 0.8 + 0.2 * np.eye(3)[labels]
    conventions = Conventions(("well", "asthma", "copd"))
    found = evaluate(probabilities[:, 1:], CaseTable.from_arrays(labels), Rule(0.7), conventions=conventions)
    matrix = outside.confusion_matrix(labels, probabilities.argmax(axis=1))
    assert found.classes.confusion == matrix.tolist()
    copd = found.classes.by_class["copd"]
    assert ends(copd.recall) == pytest.approx(wilson(matrix[2, 2], 30 - matrix[2, 2]))
    assert ends(copd.precision) == pytest.approx(wilson(matrix[2, 2], matrix[:2, 2].sum()))
    tn, fp, fn, tp = outside.confusion_matrix(labels > 0, 1 - probabilities[:, 0] >= 0.7).ravel()
    assert found.final.counts == TwoByTwo(tp, fp, fn, tn)


def test_cases_of_one_class_have_a_sensitivity_and_no_auc():
    cases = CaseTable.from_arrays([1, 1, 1, UNLABELLED, 1], columns={"sex": list("fmfmf")})
    found = to_json(evaluate(np.array([0.9, 0.8, 0.1, 0.9, np.nan]), cases, Rule(0.5), audit=AuditPlan()).audit)
    assert found["counts"] == {"tp": 2, "fp": 0, "fn": 1, "tn": 0}
    assert (found["sensitivity"], found["specificity"], found["auc"]) == (pytest.approx(2 / 3), "too few", "too few")


def test_what_the_audio_adds_is_taken_on_the_cases_that_both_models_scored():
    scores, labels = scored(200)
    cases, noise = CaseTable.from_arrays(labels), np.random.default_rng(1).random(200)
    noise[:20] = np.nan
    found = evaluate(scores, cases, Rule(0.5)).against(evaluate(noise, cases, Rule(0.5)))
    aucs = [outside.roc_auc_score(labels[20:], each[20:]) for each in (scores, noise)]
    assert [found.first, found.second] == pytest.approx(aucs)
    assert found.difference.estimate.low > 0


def test_characteristics_count_a_person_once_in_a_class_and_name_no_rare_value():
    people = np.r_[np.zeros(20, int), np.arange(1, 41)]
    columns = {
        "age": [str(20 + person) for person in people],
        "job": ["mayor" if p == 0 else "ab"[p % 2] for p in people],
    }
    cases = CaseTable.from_arrays((people > 20).astype(int), groups=people, columns=columns)
    covariates = evaluate(people / 50, cases, Rule(0.5), audit=AuditPlan()).audit.covariates
    found = characteristics(covariates, cases, 2, by_person=True)
    assert found.sizes == [21, 20]
    assert found.columns["age"].quartiles[0] == (25, 30, 35)
    assert found.columns["job"].counts == {"a": [10, 10], "b": [10, 10], "(other)": [1, 0]}


def test_a_category_that_differs_between_one_persons_cases_is_counted_by_case():
    people = np.arange(20).repeat(2)
    cases = CaseTable.from_arrays(people % 2, groups=people, columns={"spot": ["left", "right"] * 20})
    covariates = evaluate(people / 20, cases, Rule(0.5), audit=AuditPlan()).audit.covariates
    spot = characteristics(covariates, cases, 2, by_person=True).columns["spot"]
    assert spot.counts == {"left": [10, 10], "right": [10, 10]}
    assert spot.of_cases
