"""Several labels in the review: each is judged as a yes-or-no model's, and a case by its worst."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from manifests.recording import Recording
from respira.experiment.dataset import Dataset
from respira.recipe.settings import Recipe
from respira.report.review import Judgement, LabelField
from respira.tasks.classes import review as binary
from respira.tasks.labels.dataset import by_label
from respira.tasks.review import Answer, Reviewer

CHOICES = (("0", "no"), ("1", "yes"), ("", "unknown"))


class LabelsReviewer(Reviewer):
    @property
    def fields(self) -> Sequence[LabelField]:
        return [LabelField(name, f"label:{name}", CHOICES) for name in self.outputs]

    def out_of_fold(self, dataset: Dataset, recipe: Recipe) -> Iterable[tuple[str, Answer]]:
        """A case has no score for a label that is unknown."""
        count = len(self.outputs)
        answers: dict[str, Any] = defaultdict(lambda: Answer(np.full(count, np.nan), called=[False] * count))
        for view in by_label(dataset).values():
            for name, own in binary.out_of_fold(view, recipe):
                answers[name].scores[view.place], answers[name].called[view.place] = own.scores[0], own.called[0]
        return answers.items()

    def judge(self, case: Recording, answer: Answer) -> Judgement:
        known, each, called = dict(case.label if isinstance(case.label, tuple) else ()), [], []
        for place, (name, head) in enumerate(self.head.by_label.items()):
            own = replace(answer, scores=answer.scores[place : place + 1], called=answer.called[place : place + 1])
            if not np.isnan(own.scores[0]):
                each.append(replace(binary.judge_class(("no", name), known.get(name), own, head), output=place))
                called += [name] * binary.decide(own, head)[0]
        worst = max(each, key=lambda one: (one.is_wrong, bool(one.label), one.priority))
        present = [name for name, value in known.items() if value]
        label = (", ".join(present) or "none") if known else ""
        return replace(worst, answer=", ".join(called) or "none", classes=present if known else called, label=label)


REVIEWER = LabelsReviewer
