"""The target `classes`: negative or positive, or one of several classes, of which the first is the reference."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from audio_frontend.errors import UserError
from downstream.cases import CaseTable
from downstream.ranking import MIN_CASES, auc
from downstream.targets.base import CLEAR_SIGNAL, PULL_TO_EQUAL, AffineCalibration, LabelArray, Prior, Target
from downstream.targets.probabilities import (
    SMALLEST,
    balancing_weights,
    has_both_sides,
    indicators,
    log_loss,
    not_reference,
    platt_scaling,
    to_logits,
    with_reference,
)
from manifests.clip import Case, Clip
from manifests.corpora.reading import Conventions, Data
from manifests.counts import BINARY, Counts
from manifests.recording import Label

if TYPE_CHECKING:
    from torch import Tensor

    from manifests.copies import Screened

log = logging.getLogger("respira")


@dataclass(frozen=True)
class Classes(Target):
    """`names` begin with the reference. A label that is just negative or positive has none.

    A score holds the probability of each class but the reference, and its linear outputs are logits against that.
    """

    kind = "classes"

    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Data, conventions: Conventions) -> Self:
        return cls(conventions.classes)

    @property
    def outputs(self) -> int:
        return max(len(self.names), 2) - 1

    @property
    def classes(self) -> tuple[str, ...]:
        return self.names if self.outputs > 1 else ()

    @property
    def aligns_folds(self) -> bool:
        """Folds with rare classes may truly differ."""
        return self.outputs == 1

    @property
    def description(self) -> str:
        return f"has {self.outputs + 1} classes"

    def count_labels(self, counts: Counts, screened: "Screened") -> Counts:
        def by_class(labels: Iterable[Label | None]) -> dict[str, int]:
            numbers = Counter(labels)
            return {name: numbers[label] for label, name in enumerate(self.names or BINARY)}

        cases = [clip.case for clip in screened.clips if clip.case.label is not None]
        labels = list({case.id: case.label for case in cases}.values())
        return replace(
            counts,
            positive=len(labels) - labels.count(0),
            negative=labels.count(0),
            classes=by_class(labels),
            subjects_by_class=by_class(label for _, label in {(case.subject, case.label) for case in cases}),
            rejected_by_class=by_class(reject.recording.label for reject in screened.rejects),
        )

    def example_labels(self) -> list[Label]:
        return [label for _ in range(4) for label in range(self.outputs + 1)]

    def can_learn(self, labels: LabelArray) -> bool:
        return has_both_sides(labels)

    def check_folds(self, clips: Sequence[Clip], data: Data) -> None:
        """Every fold needs the reference and some other class. A class too rare for every fold gets a warning."""
        labelled = [clip.case for clip in clips if clip.case.fold is not None]
        _check_names(self.names, labelled, data)
        sides = (f"'{self.names[0]}'", "other") if self.names else ("negative", "positive")
        _check_sides(sides, labelled, data)
        _check_sounds(sides, clips)

    def stored(self) -> dict[str, Any]:
        return {"classes": self.outputs + 1} if self.outputs > 1 else {}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(tuple(str(number) for number in range(stored.get("classes", 2))))

    def encode(self, labels: np.ndarray) -> np.ndarray:
        return indicators(labels, self.outputs + 1)

    def contrasts(self, labels: np.ndarray) -> np.ndarray:
        """For each class but the reference: 1 for its own cases, -1 for the reference's, and 0 for any other."""
        return self.encode(labels) - (labels == 0)[:, None]

    def balancing_weights(
        self, labels: np.ndarray, sources: np.ndarray | None = None, sizes: np.ndarray | None = None
    ) -> np.ndarray:
        return balancing_weights(labels, sources, sizes)

    def loss(self, linear: "Tensor", encoded: "Tensor") -> "Tensor":
        """The cross-entropy."""
        import torch.nn.functional as F

        if linear.shape[1] == 1:
            return F.binary_cross_entropy_with_logits(linear, encoded)
        return (F.pad(linear, (1, 0)).logsumexp(dim=1) - (encoded * linear).sum(dim=1)).mean()

    def errors(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        of_own_class = with_reference(scores)[np.arange(len(labels)), labels]
        return -np.log(of_own_class.clip(1e-6))

    def to_scores(self, linear: "Tensor") -> "Tensor":
        """A softmax in which the reference's logit is 0."""
        import torch

        if linear.shape[-1] == 1:
            return linear.sigmoid()
        return torch.cat([torch.zeros_like(linear[..., :1]), linear], dim=-1).softmax(dim=-1)[..., 1:]

    def to_linear(self, scores: "Tensor") -> "Tensor":
        others = scores.sum(dim=-1, keepdim=True).clamp(SMALLEST, 1 - SMALLEST)
        return scores.clamp(SMALLEST, 1 - SMALLEST).log() - (1 - others).log()

    def fit_line(self, outputs: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> AffineCalibration:
        return platt_scaling(outputs, labels, weights)

    def can_fit_mix(self, labels: np.ndarray) -> bool:
        return bool(min(np.sum(labels == 0), np.sum(labels > 0)) >= MIN_CASES)

    def is_clear_of_chance(self, scores: np.ndarray, cases: CaseTable) -> bool:
        """A Mann-Whitney test of the reference against the rest, in which a person counts once on each side."""
        sides = np.minimum(cases.labels, 1)
        negatives, positives = (len(set(cases.groups[sides == side])) for side in (0, 1))
        if not negatives or not positives:
            return False
        error = np.sqrt((negatives + positives + 1) / (12 * negatives * positives))
        return bool(auc(not_reference(scores), sides) - 0.5 >= CLEAR_SIGNAL * error)

    def fit_weights(self, members: list[np.ndarray], cases: CaseTable) -> np.ndarray:
        """A logistic regression on the members' logits."""
        from scipy.optimize import minimize

        count, outputs = len(members), members[0].shape[1]
        importance = balancing_weights(np.minimum(cases.labels, 1), cases.sources)
        encoded = indicators(cases.labels, outputs + 1)
        logits = [to_logits(member) for member in members]
        spread = np.array([_spread(member) for member in logits])
        scaled = np.nan_to_num(np.stack(logits, axis=2) / spread).reshape(-1, count)

        def loss(values: np.ndarray) -> float:
            weights, intercepts = values[:count], values[count:]
            mixed = (scaled @ weights).reshape(-1, outputs) + intercepts
            penalty = PULL_TO_EQUAL * np.square(weights - weights.mean()).sum()
            return float((importance * log_loss(mixed, encoded)).sum() + penalty)

        start = np.r_[np.ones(count) / count, np.zeros(outputs)]
        bounds = [(0.01, 10)] * count + [(-50, 50)] * outputs
        weights = minimize(loss, start, bounds=bounds).x[:count] / spread
        return weights / weights.sum()

    def calibrate(self, scores: np.ndarray, labels: np.ndarray, prior: Prior) -> AffineCalibration:
        """Under an `even` prior, half the cases are of the reference."""
        importance = balancing_weights(np.minimum(labels, 1)) if prior == "even" else None
        return platt_scaling(to_logits(scores), labels, importance)

    def overall(self, scores: np.ndarray) -> np.ndarray:
        """The probability of any class but the reference."""
        return not_reference(scores)


def _spread(logits: np.ndarray) -> float:
    present = logits[~np.isnan(logits[:, 0])]
    return max(float((present - present.mean(axis=0)).std()), 1e-3) if len(present) else 1.0


def _check_names(names: Sequence[str], labelled: Sequence[Case], data: Data) -> None:
    folds = len({case.fold for case in labelled})
    people = Counter(label for _, label in {(case.group, case.label) for case in labelled})
    for label, name in enumerate(names):
        if not people[label] and data.classes:
            raise UserError(f"data.classes: no usable development recording is '{name}'. Mend it, or leave it out.")
        if people[label] < folds:
            log.warning(f"'{name}' has {people[label]} subjects for {folds} folds, so its figures say little.")


def _check_sides(sides: tuple[str, str], labelled: Sequence[Case], data: Data) -> None:
    people = Counter(side for _, side in {(case.group, bool(case.label)) for case in labelled})
    counts = f"There are {people[True]} {sides[1]} and {people[False]} {sides[0]} subjects with usable audio"
    if len(people) < 2:
        raise UserError(f"{counts}. Two classes are needed: add the other, or set data.label and data.positive.")
    folds = {case.fold for case in labelled}
    if len(folds) < 2 or len({(case.fold, bool(case.label)) for case in labelled}) < 2 * len(folds):
        remedy = "raise data.valid_fraction" if data.valid_fraction else "use fewer folds (data.folds, at least 2)"
        raise UserError(f"{counts}, so not every fold can have both classes. Add subjects, or {remedy}.")


def _check_sounds(sides: tuple[str, str], clips: Sequence[Clip]) -> None:
    labelled = [clip for clip in clips if clip.case.fold is not None]
    folds = {clip.case.fold for clip in labelled}
    cells = {(clip.sound, int(bool(clip.case.label)), clip.case.fold) for clip in labelled}
    for sound in sorted({clip.sound for clip in clips if clip.case.is_scored}):
        for label, side in enumerate(sides):
            if (count := sum((sound, label, fold) in cells for fold in folds)) < 2:
                raise UserError(
                    f"'{sound}' has {side} subjects in {count} of {len(folds)} folds, and training needs them in 2. "
                    "Add recordings, or leave this sound out with data.sounds."
                )
