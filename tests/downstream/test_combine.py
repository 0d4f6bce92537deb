import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from downstream.cases import CaseTable
from downstream.combine import Mix, Mixing, combine_out_of_fold, fit_mix
from downstream.evaluation.decisions import Rule
from downstream.evaluation.intervals import Resampling, estimate_auc
from downstream.ranking import align_folds, sigmoid
from downstream.targets import Classes
from downstream.targets.probabilities import indicators, log_loss, to_logits, to_probabilities, with_reference
from manifests.clip import Case, Clip

BINARY, THREE = Classes(), Classes(("a", "b", "c"))
FITTED = Mixing(fitted=True, calibrate=True)
PROBABILITY = st.floats(0.001, 0.999)


@given(PROBABILITY, PROBABILITY, PROBABILITY, st.sampled_from(["probability", "logit"]))
def test_fusion_lies_between_its_inputs_and_renormalises_for_a_missing_sound(breathing, cough, speech, space):
    mix = Mix({"breathing": 0.5, "cough": 0.1, "speech": 0.4}, space)
    fused = mix(
        {
            "breathing": np.array([breathing, np.nan, np.nan]),
            "cough": np.full(3, cough),
            "speech": np.array([speech, speech, np.nan]),
        },
        BINARY,
    )
    assert min(breathing, cough, speech) - 1e-9 <= fused[0] <= max(breathing, cough, speech) + 1e-9
    assert fused[2] == pytest.approx(cough)
    if space == "probability":
        assert fused[:2] == pytest.approx([0.5 * breathing + 0.1 * cough + 0.4 * speech, 0.2 * cough + 0.8 * speech])


def cases(labels, folds=None):
    folds = np.zeros(len(labels), int) if folds is None else folds
    rows = [Clip("", "", Case(f"{i:05}", str(i), labels[i], fold=folds[i])) for i in range(len(labels))]
    return CaseTable.of(rows, None)


@given(st.lists(st.floats(-4, 4), min_size=1, max_size=5))
def test_logits_against_the_reference_are_a_softmax(values):
    logits, every = np.array([values]), torch.tensor([[0.0, *values]], dtype=torch.float64)
    scores = to_probabilities(logits)
    np.testing.assert_allclose(with_reference(scores), every.softmax(dim=1))
    np.testing.assert_allclose(BINARY.to_scores(torch.tensor(logits)), scores)
    np.testing.assert_allclose(to_logits(scores), logits, atol=1e-9)
    for label in (0, len(values)):
        targets = indicators(np.array([label]), len(values) + 1)
        expected = float(torch.nn.functional.cross_entropy(every, torch.tensor([label])))
        assert log_loss(logits, targets)[0] == pytest.approx(expected)
        assert float(BINARY.loss(torch.tensor(logits), torch.tensor(targets))) == pytest.approx(expected)


def test_fitted_weights_favour_the_better_system_and_calibrate():
    rng, labels = np.random.default_rng(0), (np.arange(3000) % 4 == 0).astype(int)
    scores = {"good": sigmoid(rng.normal(2 * labels) / 4), "noise": sigmoid(rng.normal(size=3000) / 4)}
    mix = fit_mix(scores, cases(labels), FITTED, BINARY)
    assert mix.weights["good"] > 0.8
    mixed = mix(scores, BINARY)
    assert mixed[mixed > 0.5].mean() == pytest.approx(labels[mixed > 0.5].mean(), abs=0.04)


def test_three_classes_are_weighted_and_calibrated_to_the_prior_asked_for():
    rng, labels = np.random.default_rng(0), np.resize([0] * 7 + [1, 1, 2], 2000)
    good = 1.5 * np.eye(3)[labels] + rng.normal(size=(2000, 3))
    scores = {"good": to_probabilities(good[:, 1:] - good[:, :1]), "noise": rng.dirichlet([5, 5, 5], 2000)[:, 1:]}
    mix = fit_mix(scores, cases(labels), FITTED, THREE)
    assert mix.weights["good"] > 0.8
    assert with_reference(mix(scores, THREE)).mean(axis=0) == pytest.approx([0.7, 0.2, 0.1], abs=0.01)
    even = fit_mix(scores, cases(labels), Mixing(fitted=True, calibrate=True, prior="even"), THREE)
    shares = np.average(with_reference(even(scores, THREE)), axis=0, weights=np.where(labels == 0, 3, 7))
    assert shares == pytest.approx([1 / 2, 1 / 3, 1 / 6], abs=0.01)


def test_a_folds_own_labels_reach_neither_its_weights_nor_its_threshold():
    rng, labels, folds = np.random.default_rng(0), np.arange(200) % 2, np.arange(200) % 5
    scores = {sound: {name: sigmoid(rng.normal(labels)) for name in "ab"} for sound in "xy"}
    flipped = np.where(folds == 0, 1 - labels, labels)
    before, after = (combine_out_of_fold(scores, cases(y, folds), FITTED, FITTED, BINARY)[1] for y in (labels, flipped))
    assert ((before == after) == (folds == 0)).all()
    calls = [Rule().decide(before, cases(y, folds))[folds == 0] for y in (labels, flipped)]
    assert (calls[0] == calls[1]).all()


def noise_scores(rng, labels, folds):
    """Out-of-fold scores of a ridge regression on features that know nothing of the labels."""
    x, outputs = rng.normal(size=(len(labels), 20)), np.zeros(len(labels))
    for fold in range(5):
        train = x[folds != fold]
        line = np.linalg.solve(train.T @ train + 50 * np.eye(20), train.T @ (2 * labels[folds != fold] - 1))
        outputs[folds == fold] = x[folds == fold] @ line
    return align_folds(sigmoid(outputs), folds)


def test_fitted_weights_gain_nothing_on_random_labels():
    labels, folds = np.arange(100) % 2, np.arange(100) % 5
    fitted, equal = [], []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        scores = {"cough": {name: noise_scores(rng, labels, folds) for name in "abcd"}}
        mixed = combine_out_of_fold(scores, cases(labels, folds), Mixing(fitted=True), Mixing(), Classes())[1]
        fitted.append(estimate_auc(mixed, Resampling.of(labels)))
        equal.append(
            estimate_auc(Mix(dict.fromkeys("abcd", 1.0), "logit")(scores["cough"], Classes()), Resampling.of(labels))
        )
    assert np.mean([a.value - b.value for a, b in zip(fitted, equal, strict=True)]) < 0.002
    assert sum(each.low > 0.5 for each in fitted) <= sum(each.low > 0.5 for each in equal)
