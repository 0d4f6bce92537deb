import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from audio_frontend.errors import UserError
from downstream.cases import CaseTable
from downstream.decision import Decision, rate_reached

STUDIES = 1500


def study(rng, people, each=1):
    """Normal scores, a unit apart for the two classes. A person's cases are nearly alike."""
    labels = np.repeat([0, 1], people * each)
    scores = np.repeat(rng.standard_normal(2 * people), each) + labels + 1e-3 * rng.standard_normal(len(labels))
    return scores, CaseTable.from_arrays(labels, groups=np.repeat(np.arange(2 * people), each))


@pytest.mark.parametrize("rate", ["sensitivity", "specificity"])
def test_the_rate_on_new_people_is_the_one_asked_for_and_within_its_interval(rate):
    rng, decision = np.random.default_rng(0), Decision(**{rate: 0.9})
    thresholds = np.array([decision.choose(*study(rng, 24)) for _ in range(STUDIES)])
    reached = stats.norm.sf(thresholds - 1) if rate == "sensitivity" else stats.norm.cdf(thresholds)
    assert reached.mean() == pytest.approx(0.9, abs=0.006)  # the usual quantile gives 0.87
    low, high = rate_reached(decision, *study(rng, 24)).interval
    assert np.mean((low <= reached) & (reached <= high)) == pytest.approx(0.95, abs=0.025)


def test_more_cases_of_the_same_people_do_not_narrow_the_interval():
    one, many = (rate_reached(Decision(0.9), *study(np.random.default_rng(0), 40, each)) for each in (1, 10))
    assert (one.people, many.people) == (40, 40)
    assert many.interval == pytest.approx(one.interval, abs=0.01)


def test_a_rate_that_too_few_people_cannot_give_is_said_to_be_out_of_reach():
    reached = rate_reached(Decision(sensitivity=0.99), *study(np.random.default_rng(0), 9))
    assert reached.expected == pytest.approx(0.9)
    assert "Expect 0.90: to aim for 0.99 takes 99 or more" in reached.note


@given(st.lists(st.sampled_from([0.0, 0.2, 0.5, 1.0]), min_size=8, max_size=40), st.floats(0.5, 0.99))
def test_tied_scores_never_give_less_than_was_asked_for(scores, asked):
    scores, labels = np.array(scores), np.arange(len(scores)) % 2
    cases = CaseTable.from_arrays(labels)
    slack = 1 / labels.sum()
    assert np.mean(scores[labels == 1] >= Decision(sensitivity=asked).choose(scores, cases)) >= asked - slack
    assert np.mean(scores[labels == 0] < Decision(specificity=asked).choose(scores, cases)) >= asked - slack


@pytest.mark.parametrize("settings", [{"sensitivity": 90}, {"threshold": 0}, {"sensitivity": 0.9, "threshold": 0.5}])
def test_a_rate_is_a_fraction_and_only_one_setting_fixes_the_threshold(settings):
    with pytest.raises(UserError, match=r"fraction|Keep one"):
        Decision(**settings)
