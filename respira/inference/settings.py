"""The settings of the commands that use a trained model, and so have no recipe."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from audio_frontend.kernels.compute import Compute, Precision
from audio_frontend.settings import DEFAULT_LIMITS, Count, Limits
from manifests.corpora.reading import Data, Reading
from respira.recipe.reader import apply_overrides, build


@dataclass(frozen=True)
class InferenceSettings:
    """`data` says how a table is read. `jobs` is the number of batches that a CPU works on side by side.

    In float32 the machine and the batch move only a score's last digits. `auto` is faster, and rounds as stage 2 does.
    """

    data: Data = field(default_factory=Data)
    limits: Limits = DEFAULT_LIMITS
    device: Literal["auto", "cpu", "cuda"] = "auto"
    jobs: Count | None = None
    precision: Precision = "float32"

    @property
    def compute(self) -> Compute:
        return Compute(self.device, self.precision)

    @property
    def reading(self) -> Reading:
        return Reading(self.data, self.limits, labels=False)


def read_inference_settings(overrides: Sequence[str]) -> InferenceSettings:
    return build(InferenceSettings, apply_overrides({}, overrides))
