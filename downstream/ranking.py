"""How scores order two classes. Scores and labels are arrays of shape (n,), and a label is 1 or 0."""

import numpy as np

MIN_CASES = 5


class Ranking:
    """Scores sorted once, so that the AUC under many weightings of the rows is cheap.

    With `strata`, only positive-negative pairs from the same stratum count.
    """

    def __init__(self, scores: np.ndarray, labels: np.ndarray, strata: np.ndarray | None = None) -> None:
        codes = np.zeros(len(scores), int) if strata is None else np.unique(strata, return_inverse=True)[1]
        positive = np.asarray(labels) == 1
        ranks = np.unique(scores, return_inverse=True)[1]
        span = len(scores) + 1
        keys = codes * span + ranks
        self.positives, negatives = np.flatnonzero(positive), np.flatnonzero(~positive)
        self.negatives = negatives[np.argsort(keys[negatives], kind="stable")]
        ordered, own = keys[self.negatives], keys[self.positives]
        self.below, self.up_to = np.searchsorted(ordered, own), np.searchsorted(ordered, own, "right")
        self.first, self.last = (np.searchsorted(ordered, (codes[self.positives] + i) * span) for i in (0, 1))
        self.rows = len(scores)

    def auc(self) -> float:
        """The share of pairs in which the positive scores higher, a tie counting half. NaN without pairs."""
        return float(self.aucs(np.ones((1, self.rows)))[0])

    def aucs(self, weights: np.ndarray) -> np.ndarray:
        """The AUC under each of the weightings (count, rows)."""
        total, own = np.zeros((len(weights), len(self.negatives) + 1)), weights.take(self.positives, axis=1)
        np.cumsum(weights.take(self.negatives, axis=1), axis=1, out=total[:, 1:])
        before, below, up_to, last = (total.take(i, axis=1) for i in (self.first, self.below, self.up_to, self.last))
        with np.errstate(invalid="ignore"):
            return np.vecdot(own, (below + up_to) / 2 - before) / np.vecdot(own, last - before)

    def paired_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The positives and the negatives that are part of any pair."""
        edges = np.bincount(self.first, minlength=self.rows + 1) - np.bincount(self.last, minlength=self.rows + 1)
        return self.positives[self.last > self.first], self.negatives[np.cumsum(edges)[: len(self.negatives)] > 0]


def auc(scores: np.ndarray, labels: np.ndarray, strata: np.ndarray | None = None) -> float:
    """The exact area under the ROC curve.

    >>> auc(np.array([0.1, 0.4, 0.35, 0.8]), np.array([0, 0, 1, 1]))
    0.75
    """
    return Ranking(scores, labels, strata).auc()


def roc(scores: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """False and true positive rates from (0, 0) to (1, 1), and the lowest score called positive at each point."""
    from sklearn.metrics import roc_curve

    return roc_curve(labels, scores, pos_label=1, drop_intermediate=False)


def best_threshold(scores: np.ndarray, labels: np.ndarray) -> float:
    """The threshold with the highest unweighted accuracy, halfway between two scores."""
    false, true, thresholds = roc(scores, labels)
    best = int(np.argmax((true - false)[1:])) + 1
    return float(thresholds[best : best + 2].mean())


def quantile_bins(values: np.ndarray, count: int) -> np.ndarray:
    """Bins of about equal size from 0, and -1 for NaN. Equal values share a bin."""
    present = ~np.isnan(values)
    edges = np.unique(np.quantile(values[present], np.arange(1, count) / count, method="lower"))
    return np.where(present, np.searchsorted(edges, values), -1)


def logit(probabilities: np.ndarray) -> np.ndarray:
    clipped = np.clip(np.asarray(probabilities, float), 1e-7, 1 - 1e-7)
    return np.log(clipped) - np.log1p(-clipped)


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -logits))


def align_folds(probabilities: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Give every fold's logits the same mean and spread, so that scores of different models can be pooled.

    No label is used, and the order within a fold stays. A fold of under `MIN_CASES` rows is left as it is.
    """
    logits = logit(probabilities)
    parts = [rows for fold in np.unique(folds) if (rows := folds == fold).sum() >= MIN_CASES]
    mean, spread = logits.mean(), np.mean([logits[rows].std() for rows in parts] or [0])
    for rows in parts:
        logits[rows] = mean + (logits[rows] - logits[rows].mean()) * spread / max(logits[rows].std(), 1e-9)
    return sigmoid(logits)
