"""With three classes or more: each one against the reference, and the columns that tell two diseases apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from downstream.evaluation.audit.shortcuts import FALSE_ALARM_RATE, MIN_SHORTCUT_AUC, association, auc_alone
from downstream.evaluation.audit.study import Study
from downstream.evaluation.audit.verdict import Verdict
from downstream.ranking import MIN_CASES


@dataclass(frozen=True)
class Separation:
    """A `column` that tells two classes apart without any audio, with this AUC."""

    first: str
    second: str
    column: str
    auc: float


def _of_pair(study: Study, first: int, second: int) -> tuple[np.ndarray, Study]:
    """The rows of two classes, and their study, in which the second is positive."""
    assert study.classes is not None
    rows = np.isin(study.classes, (first, second))
    pair = study.select(rows)
    return rows, replace(pair, cases=replace(pair.cases, labels=(study.classes[rows] == second).astype(int)))


def _diseases(study: Study) -> list[int]:
    return [] if study.classes is None else np.unique(study.classes[study.classes > 0]).tolist()


def class_verdicts(scores: np.ndarray, study: Study, names: Sequence[str]) -> dict[str, Verdict]:
    """`scores` are the probabilities of each class but the reference, (cases, classes - 1), or one column for all."""
    verdicts = {}
    for disease in _diseases(study):
        rows, pair = _of_pair(study, 0, disease)
        own = scores[rows, 0]
        if scores.shape[1] > 1:
            reference = np.maximum(1 - scores[rows].sum(axis=1), 1e-9)
            own = scores[rows, disease - 1] / reference
        verdicts[names[disease]] = pair.verdict(own)
    return verdicts


def separations(study: Study, names: Sequence[str]) -> list[Separation]:
    """For each pair of diseases, the circumstance that separates them best, if any does. The strongest come first."""
    pairs, found = list(combinations(_diseases(study), 2)), []
    for first, second in pairs:
        _, pair = _of_pair(study, first, second)
        if pair.cases.fewest() < MIN_CASES:
            continue
        cases, columns = pair.cases.with_drawn_folds(), pair.circumstances
        level = FALSE_ALARM_RATE / len(pairs) / max(len(columns), 1)
        associated = [name for name, covariate in columns.items() if association(covariate.strata, cases) < level]
        auc, column = max(((auc_alone(columns[name], cases) or 0, name) for name in associated), default=(0, ""))
        if auc >= MIN_SHORTCUT_AUC:
            found.append(Separation(names[first], names[second], column, auc))
    return sorted(found, key=lambda each: -each.auc)
