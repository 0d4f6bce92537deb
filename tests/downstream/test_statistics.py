"""Agreement, gaps between subgroups, the effective sample size, and the audit's controls."""

import numpy as np
import pytest

from downstream.cases import CaseTable
from downstream.decision import Decision, rate_reached
from downstream.evaluation.agreement import limits_of_agreement, within_tolerance
from downstream.evaluation.channels import control_inputs
from downstream.evaluation.gaps import error_gaps, rate_gaps
from downstream.evaluation.intervals import Resampling
from downstream.evaluation.operating_point import calibration
from manifests.clip import Case, Clip


def test_limits_of_agreement_have_the_whole_variance_with_five_people():
    rng, people = np.random.default_rng(0), np.repeat(np.arange(5), [20, 30, 10, 25, 15])
    studies = [3 * rng.normal(size=5)[people] + rng.normal(size=100) for _ in range(2000)]
    variances = [(np.ptp(limits_of_agreement(errors, people)) / 2 / 1.96) ** 2 for errors in studies]
    assert np.mean(variances) == pytest.approx(10, rel=0.04)
    assert np.mean(np.var(studies, axis=1, ddof=1)) < 8.5


def test_with_one_case_each_the_limits_are_the_plain_ones():
    assert limits_of_agreement(np.array([1.0, 2.0, 3.0]), np.arange(3)) == pytest.approx((2 - 1.96, 2 + 1.96))


def test_the_share_within_a_tolerance_counts_its_edge_and_has_a_round_default():
    cases, errors = CaseTable.from_arrays([8.0, 10, 12, 18, 20]), np.array([0.0, 1.1 - 0.1, -2, 3, -0.5])
    assert within_tolerance(errors, cases, 1)[1].value == 0.6
    tolerance, share = within_tolerance(errors, cases, None)
    assert (tolerance, share.value) == (2, 0.8)


def by_value(**columns):
    return {name: {str(value): cells == value for value in np.unique(cells)} for name, cells in columns.items()}


def test_seven_missed_patients_who_are_all_women_are_a_gap():
    row = np.arange(90)
    labels, is_woman = (row < 60).astype(int), row % 3 == 0
    called = (labels == 1) & ~(is_woman & (row < 21))
    (gap,) = rate_gaps(called, CaseTable.from_arrays(labels), by_value(woman=is_woman, site=row // 2 % 2))
    assert (gap.column, gap.value, gap.measure, gap.own, gap.others) == ("woman", "True", "sensitivity", 0.65, 1)


def test_among_many_subgroups_of_repeated_people_chance_is_seldom_a_gap():
    rng, people = np.random.default_rng(0), np.arange(400) // 4
    cases, alarms = CaseTable.from_arrays(people % 2, groups=people), []
    for _ in range(40):
        groups = by_value(**{name: rng.integers(3, size=100)[people] for name in "abcd"})
        errors = rng.normal(size=100)[people] + 0.2 * rng.normal(size=400)
        alarms.append([bool(rate_gaps(errors > 0, cases, groups)), bool(error_gaps(errors, people, groups))])
    assert np.max(np.mean(alarms, axis=0)) <= 0.1
    assert error_gaps(errors * np.where(groups["a"]["0"], 4, 1), people, groups)[0].column == "a"


def test_one_person_with_most_of_the_cases_leaves_a_threshold_on_few():
    """That person decides the threshold, so a new person's score falls on either side as often as not."""
    rng, people = np.random.default_rng(0), np.r_[np.arange(40), np.full(100, 40)]
    cases, decision = CaseTable.from_arrays((people >= 20).astype(int), groups=people), Decision(sensitivity=0.7)
    covered = []
    for _ in range(300):
        scores = rng.random(41)[people] + 1e-4 * rng.random(140)
        low, high = rate_reached(decision, scores, cases).interval
        covered.append(low <= 1 - decision.choose(scores, cases) <= high)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("keep_level", [False, True])
def test_a_level_that_is_kept_is_not_among_the_trivia(keep_level):
    clips = [Clip(name, "breath", Case(name, name, 0)) for name in "ab"]
    channels = [{"codec": "pcm", "trivia": {"rate": 8000, "level_db": db}, "background": [0.0]} for db in (0, 20)]
    quiet, loud = control_inputs(CaseTable.of(clips, None), clips, channels, keep_level=keep_level)["trivia"]
    assert np.array_equal(quiet, loud) == keep_level


@pytest.mark.parametrize("scores", [[0.5] * 10, [0.01, 0.1, 0.2, 0.3, 0.499, 0.501, 0.7, 0.8, 0.9, 0.999]])
def test_scores_that_are_constant_or_part_the_classes_have_no_calibration_slope(scores):
    fitted = calibration(np.array(scores), Resampling.of(np.arange(10) >= 5))
    assert fitted.slope is None
    assert fitted.intercept.low < 0 < fitted.intercept.high
