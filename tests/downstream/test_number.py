"""The target `number`: its cells, its figures, its intervals and its verdict."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics

from audio_frontend.errors import UserError
from benchmarks.intervals import Design, simulate
from downstream.cases import CaseTable
from downstream.evaluation.estimates import evaluate_estimates, medians_out_of_fold
from downstream.evaluation.results import AuditPlan
from downstream.targets import Number
from manifests.corpora.reading import Data, LabelCells, Reading, parse_classes
from respira.tasks.number.fusion import conformal_margin


def parse(*texts, parser=Number.parse, **settings):
    return list(parser(LabelCells({"label": texts}, lambda row: f"row {row + 2}"), Reading(Data(**settings))))


@given(st.lists(st.integers(-99999, 99999), min_size=1, max_size=6), st.sampled_from(".,"))
def test_values_are_read_with_either_decimal_mark_and_blanks_are_unlabelled(hundredths, mark):
    texts = [f"{value / 100:.2f}".replace(".", mark) for value in hundredths]
    values = parse(*texts, "NA", "", missing=())  # or else a far value is refused, as a code for a missing one
    assert values == [*(value / 100 for value in hundredths), None, None]


@pytest.mark.parametrize("cell", ["<0.5", "2.1 L", "inf", "85%"])
def test_a_cell_that_is_no_plain_number_is_named_with_its_row(cell):
    with pytest.raises(UserError, match=f"row 3: .*'{cell}'"):
        parse("2.5", cell, "3")


def test_a_comma_before_three_digits_is_settled_by_the_other_cells_or_refused():
    assert parse("3,250", "2,5") == [3.25, 2.5]
    assert parse("3,250", "980.5") == [3250, 980.5]
    with pytest.raises(UserError, match="decimals or thousands"):
        parse("3,250", "2,100")


def test_numbers_without_the_setting_get_a_hint_that_names_it():
    with pytest.raises(UserError, match=r"data\.target=number"):
        parse("4.3", "2.1", "3.0", parser=parse_classes)


def test_the_figures_agree_with_scikit_learn_and_scipy():
    rng = np.random.default_rng(0)
    truth = rng.normal(3, 1, 80)
    estimates = 0.7 * truth + rng.normal(1, 0.5, 80)
    errors = evaluate_estimates(estimates, CaseTable.from_arrays(truth), 2.5).final
    assert errors.mae.value == pytest.approx(metrics.mean_absolute_error(truth, estimates))
    assert errors.baseline_mae.value == pytest.approx(np.abs(truth - 2.5).mean())
    assert errors.r2.value == pytest.approx(metrics.r2_score(truth, estimates))
    assert errors.correlation.value == pytest.approx(stats.pearsonr(truth, estimates).statistic)
    assert errors.limits_of_agreement == pytest.approx(
        stats.norm.interval(0.95, *stats.norm.fit(estimates - truth)), abs=0.01
    )


def test_intervals_count_people_and_not_their_recordings():
    def width(groups):
        errors = np.random.default_rng(0).normal(size=20).repeat(20)
        mae = evaluate_estimates(errors, CaseTable.from_arrays(np.zeros(400), groups=groups), 0.0).final.mae
        return mae.high - mae.low

    assert width(np.arange(400) // 20) > 3 * width(np.arange(400))


def test_the_baseline_never_knows_its_own_fold():
    cases = CaseTable.from_arrays([1.0, 2.0, 10.0, 20.0], folds=[0, 0, 1, 1])
    assert medians_out_of_fold(cases, cases).tolist() == [15, 15, 1.5, 1.5]


def test_a_person_with_many_recordings_counts_once_in_the_margin():
    errors = np.r_[np.arange(1.0, 20), np.zeros(500)]
    cases = CaseTable.from_arrays(np.zeros(519), groups=np.minimum(np.arange(519), 19))
    assert conformal_margin(errors, cases) == 18  # the 19th smallest of 20 people


@pytest.mark.slow
def test_the_intervals_cover_nine_in_ten_new_people_and_a_random_number_is_no_better_than_the_median():
    assert 0.87 <= simulate(Design(100, 20, 2), studies=12)["covered"] <= 0.93
    random = simulate(Design(100, 100, 0), studies=6)
    assert random["error over the median's"] > 0.98
    assert random["called better than the median"] == 0


@pytest.mark.parametrize("column", ["sex", "site"])
@pytest.mark.parametrize(("signal", "words"), [(0, {"explained"}), (1.5, {"holds", "reduced"})])
def test_an_estimate_that_hears_only_a_circumstance_is_explained(column, signal, words):
    rng = np.random.default_rng(0)
    levels = {"sex": rng.integers(2, size=300), "site": rng.integers(4, size=300)}
    own = rng.normal(size=300)
    shift = 2.5 * levels[column] / levels[column].max()
    columns = {name: [f"{name} {'abcd'[level]}" for level in values] for name, values in levels.items()}
    cases = CaseTable.from_arrays(shift + own, columns=columns)
    estimates = shift + signal * own + rng.normal(0, 0.5, 300)
    verdict = evaluate_estimates(estimates, cases, 1.0, plan=AuditPlan()).findings.verdict
    assert verdict.word in words
    assert signal or verdict.explanations == [column]
