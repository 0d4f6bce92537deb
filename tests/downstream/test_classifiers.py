from dataclasses import replace

import numpy as np
import pytest
import torch

from audio_frontend.front_ends import Wav2Vec2
from audio_frontend.kernels.compute import Compute
from audio_frontend.weights import Weights
from downstream import training
from downstream.batches import batches
from downstream.classifiers import BiLstm, Cnn, Conventional, FineTune, LeNet, Linear, Units, linear
from downstream.classifiers.conventional import GRIDS
from downstream.classifiers.quadratic import DenseQuadratic, SeparableQuadratic
from downstream.logistic import logistic_regression
from downstream.ranking import auc
from downstream.schedule import Fitting, Schedule
from downstream.supervised_pretraining import average_model
from downstream.targets import Classes
from downstream.targets.probabilities import with_reference
from downstream.windows import mixup, spec_augment
from tests.making import examples

LABELS = np.arange(90) % 3 == 0
FITTING = Fitting(
    Schedule(epochs=3, updates_per_epoch=15, batch=16, window=12, learning_rate=0.01), 0, Compute("cpu", "float32")
)
SMALL = BiLstm(cells=8, hidden=8)


@pytest.fixture
def data(tmp_path):
    """Positives are raised in the first two of eight features. Some clips are shorter than a window."""
    rng = np.random.default_rng(0)
    return examples(
        tmp_path, [rng.normal(label * (np.arange(8) < 2), size=(rng.integers(8, 40), 8)) for label in LABELS], LABELS
    )


@torch.no_grad()
def scores(classifier, weights, data, folder):
    scorer = classifier.build(Weights.load(weights.save(folder / "model.safetensors"))).eval()
    return np.array([float(scorer(torch.from_numpy(data.frames(i))[None])) for i in range(len(data))])


@pytest.mark.parametrize(
    "classifier",
    [SMALL, Cnn(), Linear(), *(LeNet(layer=layer, filters=4) for layer in ("plain", "dense", "separable"))],
    ids=repr,
)
def test_each_classifier_learns_and_scores_from_its_saved_file(classifier, data, tmp_path):
    weights = classifier.fit(data.select(np.arange(60)), FITTING)
    assert auc(scores(classifier, weights, data, tmp_path)[60:], LABELS[60:]) > 0.9


@pytest.mark.parametrize("model", GRIDS)
def test_conventional_classifiers_score_as_scikit_learn_does(model, data, tmp_path):
    classifier, train = Conventional(model=model, frames=12, inner_folds=2), data.select(np.arange(60))
    weights = classifier.fit(train, FITTING)
    assert weights.about["chosen"] in GRIDS[model]
    x = (classifier._matrix(data) - weights.tensors["mean"].numpy()) * weights.tensors["scale"].numpy()
    fitted = classifier.estimator(weights.about["chosen"], x[:60], train.labels, train.weights("label"), 0)
    expected = 1 / (1 + np.exp(-fitted.decision_function(x))) if "svm" in model else fitted.predict_proba(x)[:, 1]
    np.testing.assert_allclose(scores(classifier, weights, data, tmp_path), expected, atol=1e-4)


def test_units_learn_an_order_that_the_counts_of_single_codes_cannot_show(tmp_path):
    rng = np.random.default_rng(0)
    clips = [np.tile([1, 2, 3] if label else [3, 2, 1], (2, rng.integers(5, 15))).T for label in LABELS]
    data = examples(tmp_path, clips, LABELS)
    assert (
        auc(
            scores(Units(), Units(merges=10).fit(data.select(np.arange(60)), FITTING), data, tmp_path)[60:], LABELS[60:]
        )
        == 1
    )


def test_linear_drops_layers_of_noise_and_solves_in_blocks_as_in_memory(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    clips = [np.c_[rng.normal(0.15 * label, size=(20, 30)), rng.normal(size=(20, 60))] for label in LABELS]
    data = replace(examples(tmp_path, clips, LABELS), layers=3)
    whole = Linear().fit(data, FITTING)
    assert whole.about["layers_used"] == 1
    monkeypatch.setattr(linear, "ROWS_IN_MEMORY", 70)
    monkeypatch.setattr(linear, "KEPT_BYTES", 0)
    assert (
        np.corrcoef(*(scores(Linear(), w, data, tmp_path) for w in (whole, Linear().fit(data, FITTING))))[0, 1] > 0.95
    )


def test_without_the_mean_linear_ignores_a_constant_channel(tmp_path):
    rng = np.random.default_rng(0)
    clips = [rng.normal(label, 1 + label / 2, size=(20, 8)) for label in LABELS]
    data = examples(tmp_path, [*clips, clips[0] - 3], [*LABELS, LABELS[0]])
    moved = {}
    for classifier in (Linear(), Linear(statistics=("deviation", "range", "change"))):
        found = scores(classifier, classifier.fit(data.select(np.arange(60)), FITTING), data, tmp_path)
        assert auc(found[60:90], LABELS[60:]) > 0.9
        moved["mean" in classifier.statistics] = abs(found[0] - found[-1])
    assert moved[False] < 1e-5 < 0.1 < moved[True]


def test_the_baseline_has_the_organisers_parameter_count():
    network = BiLstm(hidden=64, activation="tanh").network(192, 51, Weights())
    assert sum(parameter.numel() for parameter in network.parameters()) == 741_505


def test_the_separable_layer_equals_the_dense_form_in_values_and_gradients():
    torch.manual_seed(0)
    separable, x = (
        SeparableQuadratic(3, 4, 5).double(),
        torch.randn(2, 3, 6, 7, dtype=torch.float64, requires_grad=True),
    )
    forms = torch.einsum("nki,kj->nij", separable.u.weight.reshape(4, 5, 27), separable.v.weight.reshape(5, 27))
    tensors = {"forms": forms, "plain.weight": separable.plain.weight, "plain.bias": separable.plain.bias}
    ours, dense = separable(x), torch.func.functional_call(DenseQuadratic(3, 4), tensors, x)
    torch.testing.assert_close(ours, dense)
    patch = x[0, :, 1:4, 2:5].flatten()
    torch.testing.assert_close(ours[0, 1, 2, 3], separable.plain(x)[0, 1, 2, 3] + patch @ forms[1] @ patch)
    torch.testing.assert_close(
        *(torch.autograd.grad(y.square().sum(), [x, *separable.parameters()]) for y in (ours, dense))
    )


@pytest.mark.parametrize("classifier", [SMALL, Cnn(), Linear(), LeNet(filters=4)], ids=repr)
def test_classes_are_told_apart_though_one_never_occurs(classifier, tmp_path):
    rng, labels = np.random.default_rng(0), np.resize([0, 1, 3], 90)
    clips = [rng.normal(1.5 * (np.arange(8) // 2 == label), size=(rng.integers(8, 40), 8)) for label in labels]
    data = replace(examples(tmp_path, clips, labels), target=Classes(tuple("abcd")))
    fitting = replace(FITTING, schedule=replace(FITTING.schedule, epochs=10))
    weights = Weights.load(classifier.fit(data.select(np.arange(60)), fitting).save(tmp_path / "model.safetensors"))
    scorer = classifier.build(weights).eval().requires_grad_(False)
    scores = with_reference(np.array([scorer(torch.from_numpy(data.frames(i))[None]).numpy() for i in range(60, 90)]))
    assert scores.shape == (30, 4) and scores.min() >= 0
    assert np.mean(scores.argmax(axis=1) == labels[60:]) > 0.85


def test_fine_tuning_keeps_the_last_layer_of_wav2vec2_out_of_bfloat16():
    wish, source = Compute("cpu", "bfloat16"), "facebook/wav2vec2-base-960h"
    for layer, expected in ((2, torch.bfloat16), (12, torch.float32)):
        tuned = FineTune(encoder=Wav2Vec2(source=source, layers=(layer,)))
        assert training.safe_compute(tuned.network(160, 50, tuned.pretrained()), wish).dtype == expected


def test_an_lstm_trains_in_float32_on_a_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 1)
    wish = Compute("auto", "bfloat16")
    assert wish.device == torch.device("cuda:1")
    assert training.safe_compute(SMALL.network(8, 12, Weights()), wish).dtype == torch.float32
    assert training.safe_compute(Cnn().network(8, 12, Weights()), wish).dtype == torch.bfloat16


def test_masks_are_bounded_and_mixup_mixes_labels_as_it_mixes_windows():
    torch.manual_seed(0)
    masked = spec_augment(torch.ones(300, 51, 120), torch.zeros(120), Schedule(time_mask=20, feature_mask=50)) == 0
    assert (masked.all(dim=2).sum(dim=1).max(), masked.all(dim=1).sum(dim=1).max()) == (20, 50)
    labels = torch.arange(20.0)[:, None] % 2
    windows, mixed = mixup(labels[:, None].expand(20, 3, 2), labels, 0.5, np.random.default_rng(0))
    torch.testing.assert_close(windows[:, 0, :1], mixed)
    assert not torch.equal(mixed, labels)


def test_a_fit_starts_from_the_average_it_is_given(data):
    first, second = (SMALL.fit(data, replace(FITTING, seed=seed)) for seed in (0, 1))
    still = replace(FITTING, schedule=replace(FITTING.schedule, learning_rate=0), start=average_model([first, second]))
    name = "network.lstm.weight_ih_l0"
    torch.testing.assert_close(SMALL.fit(data, still).tensors[name], (first.tensors[name] + second.tensors[name]) / 2)


def test_an_interrupted_fit_goes_on_to_the_same_weights(data, tmp_path, monkeypatch):
    fitting = replace(FITTING, schedule=replace(FITTING.schedule, valid_fraction=0.2), progress=tmp_path / "progress")
    expected, epochs = SMALL.fit(data, fitting), []

    def interrupted(*arguments):
        epochs.append(1)
        if len(epochs) == 3:
            raise KeyboardInterrupt
        return batches(*arguments)

    monkeypatch.setattr(training, "SAVE_EVERY_SECONDS", 0)
    monkeypatch.setattr(training, "batches", interrupted)
    with pytest.raises(KeyboardInterrupt):
        SMALL.fit(data, fitting)
    torch.testing.assert_close(SMALL.fit(data, fitting).tensors, expected.tensors, atol=0, rtol=0)
    assert len(epochs) == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("c", [0.01, 10])
def test_the_logistic_penalty_is_the_same_in_every_version_of_scikit_learn(c):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 2))
    labels = x[:, 0] + rng.standard_normal(200) > 0
    model = logistic_regression(c).set_params(tol=1e-10).fit(x, labels)
    pull = c * x.T @ (labels - model.predict_proba(x)[:, 1])
    assert model.coef_[0] == pytest.approx(pull, abs=1e-3)
