"""What a target is: how a label is parsed, stratified, learnt, combined and measured.

A model's scores are (cases, outputs), with NaN where one is missing. Its *linear* outputs are what it computes before
the last step: logits, for classes. PyTorch is imported only where it is needed, since `inspect` does without it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from audio_frontend.events.event import Event
from downstream.cases import CaseTable
from manifests.clip import Clip
from manifests.corpora.reading import Conventions, Data, LabelCells, Reading, parse_classes
from manifests.counts import Counts
from manifests.recording import Label

if TYPE_CHECKING:
    from torch import Tensor

    from manifests.copies import Screened

LabelArray = np.ndarray | Sequence[Label | None]
Prior = Literal["study", "even"]


@dataclass(frozen=True)
class AffineCalibration:
    """One slope for all linear outputs, and an intercept for each."""

    slope: float
    intercepts: tuple[float, ...]


@dataclass(frozen=True)
class LabelType(ABC):
    """A type of label: how it is parsed, counted and spread over the folds. `kind` is its value of `data.target`."""

    kind: ClassVar[str]

    @classmethod
    @abstractmethod
    def of(cls, data: Data, conventions: Conventions) -> Self:
        """The target for these settings. Raises `UserError` for a setting that it has no use for."""

    def for_clips(self, clips: Sequence[Clip]) -> Self:
        """The target with whatever only the data set can tell it."""
        return self

    @property
    def outputs(self) -> int:
        """The number of values in a score."""
        return 1

    @property
    def classes(self) -> tuple[str, ...]:
        """The names that a model reports beside its score, if it has any."""
        return ()

    @property
    def learnt_as(self) -> "LabelType":
        """What a classifier must be able to learn."""
        return self

    @property
    @abstractmethod
    def description(self) -> str:
        """The end of a message that begins with "The label"."""

    # Parsed

    @staticmethod
    def parse(cells: LabelCells, reading: Reading) -> Sequence[Label | None]:
        """The label in each cell, or None. It says what it made of them with `reading.note`."""
        return parse_classes(cells, reading)

    @abstractmethod
    def count_labels(self, counts: Counts, screened: "Screened") -> Counts:
        """`counts`, with what there is to say of the labels."""

    @abstractmethod
    def example_labels(self) -> list[Label]:
        """A few labels that a model could be fitted to, for a rehearsal."""

    def example_marks(self, label: Label) -> tuple[Event, ...] | None:
        """The marks that go with an example label, in the first half second."""
        return None

    # Stratified

    def strata(self, labels: LabelArray) -> list[int]:
        """For each label, the stratum that folds should share evenly. By default its class, and 0 for no label."""
        return np.nan_to_num(np.array(labels, float)).astype(int).tolist()

    @abstractmethod
    def can_learn(self, labels: LabelArray) -> bool: ...

    @abstractmethod
    def check_folds(self, clips: Sequence[Clip], data: Data) -> None:
        """Raise `UserError` if some model could not be trained or some fold not scored."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """What a model's weights hold of it, as JSON. It is part of the key of a fit."""


@dataclass(frozen=True)
class Target(LabelType):
    """A type of label for which each case gets one score: how that is learnt, and how several are combined."""

    @property
    def aligns_folds(self) -> bool:
        """True if the scores of like folds should be brought to one scale."""
        return False

    @property
    def columns(self) -> slice:
        """Which of the outputs of a fit are its own."""
        return slice(None)

    # Learnt

    def fitted_to(self, labels: np.ndarray) -> Self:
        """The target with whatever it takes from one model's training labels."""
        return self

    @classmethod
    @abstractmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self: ...

    @abstractmethod
    def encode(self, labels: np.ndarray) -> np.ndarray:
        """The (cases, outputs) values that `loss` compares the linear outputs with."""

    def contrasts(self, labels: np.ndarray) -> np.ndarray:
        """The (cases, outputs) values for a least-squares model to fit, of about unit size."""
        return self.encode(labels)

    def balancing_weights(
        self, labels: np.ndarray, sources: np.ndarray | None = None, sizes: np.ndarray | None = None
    ) -> np.ndarray:
        """Weights with mean 1 for the training rows. A row counts `sizes` times."""
        return np.ones(len(labels))

    @abstractmethod
    def loss(self, linear: "Tensor", encoded: "Tensor") -> "Tensor":
        """The mean loss of a batch."""

    @abstractmethod
    def errors(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Each case's loss, from its scores."""

    @abstractmethod
    def to_scores(self, linear: "Tensor") -> "Tensor":
        """From (..., outputs) linear outputs to scores."""

    @abstractmethod
    def to_linear(self, scores: "Tensor") -> "Tensor": ...

    @abstractmethod
    def fit_line(self, outputs: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> AffineCalibration:
        """The rising line that best turns any (cases, outputs) values into linear outputs."""

    # Combined

    @abstractmethod
    def can_fit_mix(self, labels: np.ndarray) -> bool:
        """True if there are enough cases to fit weights or a calibration to."""

    @abstractmethod
    def is_clear_of_chance(self, scores: np.ndarray, cases: CaseTable) -> bool: ...

    @abstractmethod
    def fit_weights(self, members: list[np.ndarray], cases: CaseTable) -> np.ndarray:
        """Positive weights that sum to 1, for the mean of the members' linear outputs."""

    @abstractmethod
    def calibrate(self, scores: np.ndarray, labels: np.ndarray, prior: Prior) -> AffineCalibration:
        """The line on the linear outputs that makes the scores mean what they say."""

    # Measured

    def overall(self, scores: np.ndarray) -> np.ndarray:
        """The (cases,) score that files list and the audit judges."""
        return scores[:, 0]


CLEAR_SIGNAL = 3.5
"""How many standard errors above chance some member must be before weights are fitted."""
PULL_TO_EQUAL = 20.0
"""The penalty that keeps fitted weights near equal ones until the data says otherwise."""
