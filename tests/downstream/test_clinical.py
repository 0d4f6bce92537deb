from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from audio_frontend.errors import UserError
from audio_frontend.weights import Weights
from benchmarks.decision import Design, random_labels
from downstream.cases import CaseTable
from downstream.clinical import Clinical, ClinicalModel, clinical_out_of_fold, fit_clinical
from downstream.clinical_columns import Column, check_scale, unknown_cells
from downstream.logistic import logistic_regression
from downstream.ranking import auc
from downstream.targets import Classes

NAMES, TARGET = ["age", "fever"], Classes()


def study(count=300, seed=0):
    """Age, fever and the audio each know something of the label."""
    rng = np.random.default_rng(seed)
    labels = np.arange(count) % 2
    ages = np.clip(np.round(rng.normal(45 + 8 * labels, 10)), 30, 70)
    fever = np.where(rng.random(count) < 0.3 + 0.3 * labels, "yes", "no")
    columns = {"age": [f"{age:g}" for age in ages], "fever": fever.tolist()}
    cases = CaseTable.from_arrays(labels, folds=np.arange(count) // 2 % 5, columns=columns)
    return cases, expit(rng.normal(labels, 1))[:, None]


def test_the_model_is_scikit_learns_ridge_logistic_regression():
    cases, audio = study()
    ages, fever, logits = np.array(cases.columns["age"], float), np.array(cases.columns["fever"]), logit(audio[:, 0])
    x = np.column_stack([ages / ages.std(), fever == "yes", fever == "no", logits / logits.std()])
    expected = logistic_regression(1.0, 1000).set_params(tol=1e-8).fit(x, cases.labels).predict_proba(x)[:, 1]
    model = fit_clinical(NAMES, cases, audio, TARGET, with_audio=True)
    np.testing.assert_allclose(model(cases.columns, audio)[:, 0], expected, atol=1e-3)


@pytest.mark.parametrize("has_folds", [True, False])
def test_the_audio_adds_and_no_label_has_a_say_in_its_own_score(has_folds):
    cases, audio = study()
    cases = cases if has_folds else replace(cases, folds=0 * cases.folds)
    alone, combined = (clinical_out_of_fold(NAMES, cases, audio, TARGET, with_audio=both) for both in (False, True))
    assert 0.65 < auc(alone[:, 0], cases.labels) < auc(combined[:, 0], cases.labels) - 0.04
    if has_folds:
        own = cases.folds == 0
        flipped = replace(cases, labels=np.where(own, 1 - cases.labels, cases.labels))
        again = clinical_out_of_fold(NAMES, flipped, audio, TARGET, with_audio=True)
        np.testing.assert_array_equal(again[own], combined[own])


def test_audio_that_points_the_wrong_way_gets_no_weight():
    cases, audio = study()
    assert fit_clinical(NAMES, cases, 1 - audio, TARGET, with_audio=True).audio_weight == 0


@pytest.mark.slow
def test_with_random_labels_the_combined_model_stays_at_chance():
    assert random_labels(Design(30, 30, 8, 0), studies=12)["combined"] == pytest.approx(0.5, abs=0.06)


def test_blanks_strays_and_other_spellings_after_storing(tmp_path):
    cases, audio = study()
    fitted = fit_clinical(NAMES, cases, audio, TARGET, with_audio=True)
    model = ClinicalModel.from_stored(Weights.load(fitted.stored().save(tmp_path / "model.safetensors")))

    def score(age, fever):
        return model({"age": [age], "fever": [fever]}, audio[:1])[0, 0]

    assert score("50", "yes") == fitted({"age": ["50"], "fever": ["yes"]}, audio[:1])[0, 0]
    assert score("50", "yes") == score("50,0", "TRUE") == score(" 50.0", "1")
    assert score("50", "no") < score("50", "") == score("50", "perhaps") < score("50", "yes")
    assert score("40", "no") < score("", "no") == score("NA", "no") == score("old", "no") < score("60", "no")
    assert score("999", "no") == score("70", "no")


def test_a_blank_that_many_have_is_learnt_and_a_rare_value_is_not_stored():
    cases, audio = study()
    ages = ["" if row % 6 == 1 else age for row, age in enumerate(cases.columns["age"])]
    cases = replace(cases, columns={"age": ages, "fever": ["Jane Doe", *cases.columns["fever"][1:]]})
    model = fit_clinical(NAMES, cases, audio, TARGET, with_audio=False)
    assert model({"age": [""], "fever": ["no"]}, audio[:1])[0, 0] > 0.8
    assert "jane" not in str(model.stored().about).lower()


def test_several_classes_get_a_probability_each():
    labels = np.arange(90) % 3
    cases = CaseTable.from_arrays(labels, folds=np.arange(90) % 5, columns={"ward": list("abc" * 30)})
    scores = clinical_out_of_fold(["ward"], cases, np.full((90, 2), 1 / 3), Classes(("a", "b", "c")), with_audio=True)
    assert (np.column_stack([1 - scores.sum(axis=1), scores]).argmax(axis=1) == labels).all()


@pytest.mark.parametrize(("name", "message"), [("agee", "Did you mean 'age'"), ("name", "neither numbers nor")])
def test_a_column_that_is_missing_or_names_people_is_refused(name, message):
    cases, _ = study(40)
    with pytest.raises(UserError, match=message):
        Clinical((name,)).check(replace(cases, columns=cases.columns | {"name": [f"p{i}" for i in range(40)]}))


def learnt(cells):
    return Column.learnt("x", [str(cell) for cell in cells], np.arange(len(cells)))


SPO2, CELSIUS, YEARS = np.arange(60) % 12 + 88, np.arange(60) / 15 + 36, np.arange(60) / 4 + 0.5
PERCENT = [f"{value}%" for value in SPO2]


@pytest.mark.parametrize("training", [SPO2, SPO2 / 100, PERCENT, [*PERCENT[:30], *SPO2[30:]]])
def test_a_percentage_is_read_on_the_scale_of_the_training_data(training):
    column = learnt(training)
    column.check(PERCENT)
    np.testing.assert_allclose(column.inputs(PERCENT), column.inputs([str(cell) for cell in training]))
    assert len(np.unique(column.inputs(PERCENT))) == 12


@pytest.mark.parametrize(
    ("training", "new"),
    [
        (CELSIUS, CELSIUS * 1.8 + 32),
        (CELSIUS, [98.6]),
        (CELSIUS, [*CELSIUS[:50], *[98.6] * 10]),
        (CELSIUS, [f"{value} C" for value in CELSIUS]),
        (YEARS, 12 * YEARS),
        (12 * YEARS, YEARS),
        (PERCENT, SPO2),
        (list("mf" * 30), ["male", "female"] * 30),
    ],
)
def test_another_unit_or_spelling_is_refused_by_name(training, new):
    learnt(training).check([str(cell) for cell in training])
    with pytest.raises(UserError, match="'x'"):
        learnt(training).check([str(cell) for cell in new])


def test_an_older_cohort_is_accepted_and_what_is_clipped_is_counted():
    cells = [str(age) for age in YEARS + 3]
    learnt(YEARS).check(cells)
    assert unknown_cells([learnt(YEARS)], {"x": cells})[0].startswith("13 cells of the clinical column 'x' are outside")


def test_a_label_may_be_of_a_sicker_cohort_but_not_in_millilitres():
    litres = np.linspace(1.5, 4.5, 40)
    check_scale("fev1", litres / 3, (1.5, 4.5))
    for values, limits in [(1000 * litres, (1.5, 4.5)), (litres, (1500, 4500))]:
        with pytest.raises(UserError, match="'fev1' is"):
            check_scale("fev1", values, limits)
