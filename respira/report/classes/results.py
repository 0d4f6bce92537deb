"""The figures of a run whose label is a class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from downstream.evaluation.discrimination import Contrast
from downstream.evaluation.evaluate import Clinical, Evaluation


@dataclass(frozen=True)
class Evaluated:
    """One set of cases. `systems` are by (system, sound), and `final` is the audited evaluation of the final scores."""

    systems: Mapping[tuple[str, str], Evaluation]
    final: Evaluation
    clinical: Clinical | None = None


@dataclass(frozen=True)
class Comparison:
    """Two systems' out-of-fold AUCs over all sounds. With a source, only pairs from the same one count."""

    first: str
    second: str
    within_source: bool
    contrast: Contrast


@dataclass(frozen=True)
class LearningPoint:
    """The continued system against the untouched one, each trained on `people`."""

    people: int
    contrast: Contrast


@dataclass(frozen=True)
class Learning:
    """The last of the `points` has all the labels, and is the `Comparison` of the two systems.

    The others compare only pairs from the same fold, since models of few people each have a scale of their own.
    """

    continued: str
    untouched: str
    within_source: bool
    points: Sequence[LearningPoint]


@dataclass(frozen=True)
class ClassResults:
    """`threshold` is the model's, and `threshold_note` says how well it is known."""

    valid: Evaluated
    test: Evaluated | None
    comparisons: Sequence[Comparison]
    learning: Learning | None
    threshold: float
    has_given_folds: bool
    threshold_note: str = ""
