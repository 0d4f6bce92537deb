import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as outside

from downstream.evaluation.discrimination import point_metrics
from downstream.ranking import Ranking, align_folds, auc, sigmoid
from downstream.targets.probabilities import balancing_weights

ROWS = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 1), st.integers(0, 2), st.integers(1, 3)), max_size=40)
ROWS = ROWS.map(lambda rows: np.array([(3, 0, 0, 1), (5, 1, 0, 1), *rows]).T)


def test_score_agrees_with_the_organisers_and_does_not_import_torch(shared):
    code = "import sys; from respira.cli import main; main(sys.argv[1:]); assert 'torch' not in sys.modules"
    files = [shared / f"reference/dicova_{name}.txt" for name in ("scores", "labels")]
    found = json.loads(subprocess.check_output([sys.executable, "-c", code, "score", *files, "--json"]))
    assert found["auc"] == pytest.approx(0.813836, abs=1e-4)
    assert found["sensitivity_at_95_specificity"] == pytest.approx(0.431034, abs=1e-6)


@given(ROWS)
def test_metrics_agree_with_scikit_learn(rows):
    scores, labels, _, weights = rows
    calls = scores > 4
    found = point_metrics(scores, calls, labels)
    rates = found.counts.rates()
    assert found.auc == pytest.approx(outside.roc_auc_score(labels, scores))
    assert found.auc == pytest.approx(auc(1e-12 * scores, labels)) == pytest.approx(1 - auc(-scores, labels))
    assert rates["unweighted_accuracy"] == pytest.approx(outside.balanced_accuracy_score(labels, calls))
    assert rates["f1"] == pytest.approx(outside.f1_score(labels, calls))
    assert rates["macro_f1"] == pytest.approx(outside.f1_score(labels, calls, average="macro"))
    assert Ranking(scores, labels).aucs(np.array([weights], float))[0] == pytest.approx(
        outside.roc_auc_score(labels, scores, sample_weight=weights)
    )


@given(ROWS)
def test_the_within_auc_counts_the_pairs_of_one_stratum(rows):
    scores, labels, strata, _ = rows
    pairs = (labels[:, None] > labels) & (strata[:, None] == strata)
    assert auc(scores, labels, strata) == pytest.approx((np.sign(scores[:, None] - scores)[pairs].mean() + 1) / 2)


def test_alignment_undoes_the_offsets_of_folds_and_keeps_their_order():
    rng, labels, folds = np.random.default_rng(0), np.arange(500) % 2, np.arange(500) % 5
    logits = rng.normal(2 * labels)
    shifted = sigmoid(logits * (1 + folds) / 3 + folds - 2)
    aligned = align_folds(shifted, folds)
    assert auc(shifted, labels) + 0.05 < auc(aligned, labels) == pytest.approx(auc(logits, labels), abs=0.01)
    assert auc(aligned, labels, folds) == auc(shifted, labels, folds)


def test_balanced_by_source_each_source_has_even_classes():
    labels, sources = np.array([1, 1, 1, 0, 1, 0, 0, 0, 0]), np.array(list("aaaabbbbb"))
    weights = balancing_weights(labels, sources)
    assert [np.average(labels[sources == s], weights=weights[sources == s]) for s in "ab"] == pytest.approx([0.5, 0.5])
