"""A classifier's answers in the review: misses, false alarms, and the cases nearest to its threshold."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from downstream.evaluation.intervals import Resampling
from manifests.counts import BINARY
from manifests.recording import Recording
from respira.experiment.dataset import Dataset
from respira.experiment.scores import validated
from respira.recipe.settings import Recipe
from respira.report.review import Judgement, LabelField
from respira.tasks.classes.fusion import combine
from respira.tasks.classes.prediction import ClassesHead
from respira.tasks.fusion import FINAL_ROW
from respira.tasks.review import CORRECT, UNLABELLED, Answer, Reviewer


def out_of_fold(dataset: Dataset, recipe: Recipe) -> Iterable[tuple[str, Answer]]:
    """As in the report, each fold is decided by a threshold from the others."""
    scores, cases = combine(dataset, recipe, dataset.folder).valid_by_class[FINAL_ROW], validated(dataset)
    has_score = ~np.isnan(scores[:, 0])
    scores, sides = scores[has_score], cases.select(has_score).against_reference()
    called = recipe.decision.rule().decide(scores.sum(axis=1), replace(sides, folds=Resampling.from_table(sides).folds))
    return ((name, Answer(scores[row], called=[called[row]])) for row, name in enumerate(sides.names))


def decide(answer: Answer, head: ClassesHead) -> tuple[int, float]:
    """The class that is called, and by what margin. Of two the threshold decides, and of more the probability."""
    if head.classes:
        probabilities = np.r_[1 - answer.scores.sum(), answer.scores]
        return int(probabilities.argmax()), np.diff(np.sort(probabilities))[-1]
    margin = answer.scores[0] - (own.value if (own := head.threshold_for(answer.unit)) else head.threshold)
    return int(answer.called[0] if answer.called else margin >= 0), abs(margin)


def judge_class(names: Sequence[str], label: Any, answer: Answer, head: ClassesHead) -> Judgement:
    (called, margin), probabilities = decide(answer, head), np.r_[1 - answer.scores.sum(), answer.scores]
    score = f"a probability of {probabilities[called]:.2f}" if head.classes else f"a score of {probabilities[1]:.2f}"
    said, output = f"{names[called]}, with {score}", (called or label or 1) - 1
    if label is None:
        return Judgement(UNLABELLED, said, [names[called]], priority=-margin, output=output)
    status = CORRECT if label == called else "missed" if not called else "wrong class" if label else "false alarm"
    return Judgement(status, said, [names[label]], names[label], label != called, 1 - probabilities[label], output)


class ClassesReviewer(Reviewer):
    @property
    def outputs(self) -> Sequence[str]:
        return self.outcome.classes[1:] if self.head.classes else ["score"]

    @property
    def fields(self) -> Sequence[LabelField]:
        return [LabelField("Label", choices=list(zip(self.head.classes or BINARY, self.outcome.classes, strict=True)))]

    def out_of_fold(self, dataset: Dataset, recipe: Recipe) -> Iterable[tuple[str, Answer]]:
        return out_of_fold(dataset, recipe)

    def judge(self, case: Recording, answer: Answer) -> Judgement:
        return judge_class(self.outcome.classes, case.label, answer, self.head)


REVIEWER = ClassesReviewer
