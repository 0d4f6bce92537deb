"""How a classifier is trained."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from audio_frontend.kernels.compute import Compute
from audio_frontend.settings import Amount, Count, Fraction, NonNegativeInt, Range
from audio_frontend.weights import Weights


@dataclass(frozen=True)
class Schedule:
    """An epoch is `updates_per_epoch` batches of random windows or, without it, one pass over every window.

    `spec_augment` turns both masks off at once. Classifiers that are not trained by gradient read only `balance`.
    `frame_ms` and `unmarked_weight` are for events: the time between two outputs, and how much an unmarked stretch
    counts in a corpus that marks normal stretches too.
    """

    balance: Literal["label", "source", "none"] = "label"
    epochs: Count = 10
    updates_per_epoch: Count | None = 25
    batch: Count = 32
    window: Count = 51
    stride: Count = 10
    whole_clips: bool = False
    standardise: bool = True
    optimiser: Literal["adam", "adamw"] = "adamw"
    learning_rate: Amount = 0.002
    decay: Literal["cosine", "plateau", "none"] = "cosine"
    weight_decay: Amount = 0.01
    l1: Amount = 0
    time_mask: NonNegativeInt = 0
    feature_mask: NonNegativeInt = 0
    mixup: Amount = 0
    valid_fraction: Annotated[float, Range(0, 0.5)] = 0
    patience: Count | None = None
    spec_augment: bool = True
    frame_ms: Count = 80
    unmarked_weight: Fraction = 0.2

    @property
    def scoring_stride(self) -> int | None:
        """The frames between the windows that a clip is scored by, or None if it is scored whole."""
        return None if self.whole_clips else self.stride


@dataclass(frozen=True)
class Fitting:
    """What one fit needs beside its examples.

    A network begins from `start`, or else at random, by `initial_seed` if it is set. `progress` is a file from which
    a killed fit goes on, and `curves` a folder for TensorBoard.
    """

    schedule: Schedule
    seed: int = 0
    compute: Compute = Compute()  # noqa: RUF009
    start: Weights | None = None
    initial_seed: int | None = None
    progress: Path | None = None
    curves: Path | None = None
