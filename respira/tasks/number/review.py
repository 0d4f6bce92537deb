"""A regression's answers in the review. An estimate is wrong where the label lies outside its 90% interval."""

from collections.abc import Iterator, Sequence

import numpy as np

from manifests.recording import Recording
from respira.experiment.dataset import Dataset
from respira.experiment.scores import validated
from respira.recipe.settings import Recipe
from respira.report.review import Judgement, LabelField
from respira.tasks.fusion import FINAL_ROW
from respira.tasks.number.fusion import combine
from respira.tasks.review import UNLABELLED, Answer, Reviewer

TIE_BREAK = 1e-3


class NumberReviewer(Reviewer):
    outputs = ("estimate",)

    @property
    def fields(self) -> Sequence[LabelField]:
        return [LabelField(self.outcome.name)]

    @property
    def margin(self) -> float:
        return next(iter(self.head.margins.values()))

    @property
    def scale(self) -> float:
        low, high = self.head.label_range or (-self.margin, self.margin)
        return high - low or 1.0

    def out_of_fold(self, dataset: Dataset, recipe: Recipe) -> Iterator[tuple[str, Answer]]:
        estimates = validated(dataset).mapping(combine(dataset, recipe, dataset.folder).valid[FINAL_ROW])
        return ((name, Answer(np.array([estimate]))) for name, estimate in estimates.items())

    def judge(self, case: Recording, answer: Answer) -> Judgement:
        """Where the members agree equally, the doubt is greatest furthest from the training median."""
        estimate = float(answer.scores[0])
        if not isinstance(case.label, float):
            doubt = answer.doubt + TIE_BREAK * abs(estimate - self.head.median)
            return Judgement(UNLABELLED, f"{estimate:.4g}", priority=doubt)
        error = estimate - case.label
        is_wrong = abs(error) > self.head.margins.get(answer.unit, self.margin)
        status = ("too high" if error > 0 else "too low") if is_wrong else "within the interval"
        return Judgement(status, f"{estimate:.4g}, off by {error:+.3g}", (), f"{case.label:g}", is_wrong, abs(error))


REVIEWER = NumberReviewer
