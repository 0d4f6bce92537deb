"""A classifier's answers in the review: misses, false alarms, and the cases nearest to its threshold."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.decisions import Rule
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
from respira.tasks.review import CORRECT, UNLABELLED, Answer, Reviewer, scored


def called_out_of_fold(scores: np.ndarray, cases: CaseTable, rule: Rule) -> np.ndarray:
    sides = cases.against_reference()
    return rule.decide(scores, replace(sides, folds=Resampling.from_table(sides).folds))


def judge_class(names: Sequence[str], label: int | None, answer: Answer, head: ClassesHead) -> Judgement:
    """Of two classes the threshold decides, and of more the highest probability."""
    probabilities = np.r_[1 - answer.scores.sum(), answer.scores]
    if len(names) > 2:
        called, margin = int(probabilities.argmax()), float(np.diff(np.sort(probabilities))[-1])
        score = f"a probability of {probabilities[called]:.2f}"
    else:
        threshold = own.value if (own := head.threshold_for(answer.unit)) else head.threshold
        called = int(answer.called[0] if answer.called else probabilities[1] >= threshold)
        margin, score = abs(probabilities[1] - threshold), f"a score of {probabilities[1]:.2f}"
    output = max(called or label or 1, 1) - 1
    said = f"{names[called]}, with {score}"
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

    def out_of_fold(self, dataset: Dataset, recipe: Recipe) -> Iterator[tuple[str, Answer]]:
        cases, scores = validated(dataset), combine(dataset, recipe, dataset.folder).valid_by_class[FINAL_ROW]
        called = called_out_of_fold(scores.sum(axis=1), cases, recipe.decision.rule())
        return ((name, Answer(scores[row], called=[called[row]])) for row, name in scored(cases.names, scores))

    def judge(self, case: Recording, answer: Answer) -> Judgement:
        return judge_class(self.outcome.classes, case.label, answer, self.head)  # type: ignore[arg-type]


REVIEWER = ClassesReviewer
