"""Paired differences in AUC, where each side may have several sets of scores."""

from typing import Any

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.intervals import Resampling, estimate_difference
from downstream.evaluation.phrases import shown_difference
from downstream.ranking import Ranking


class MeanRanking(Ranking):
    """The mean AUC of several sets of scores for the same subjects."""

    def __init__(self, scores: list[np.ndarray], labels: np.ndarray, strata: np.ndarray | None) -> None:
        super().__init__(scores[0], labels, strata)
        self.each = [Ranking(x, labels, strata) for x in scores]

    def aucs(self, weights: np.ndarray) -> np.ndarray:
        return np.mean([ranking.aucs(weights) for ranking in self.each], axis=0)


def compare(sides: dict[str, list[np.ndarray]], people: CaseTable, *, within: bool = False) -> dict[str, Any]:
    """Both sides' AUCs, and the first minus the second with its paired 95% interval."""
    strata = people.sources if within else None
    first, second = rankings = [MeanRanking(scores, people.labels, strata) for scores in sides.values()]
    paired = estimate_difference(first, second, Resampling.of(people.labels, people.groups))
    found = {name: ranking.auc() for name, ranking in zip(sides, rankings, strict=True)}
    return found | {"difference": shown_difference(paired)}
