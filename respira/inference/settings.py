"""The settings of the commands that use a trained model, and so have no recipe."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from audio_frontend.kernels.compute import Compute, Precision
from audio_frontend.settings import DEFAULT_LIMITS, Count, Limits
from downstream.evaluation.audit.findings import Audit
from manifests.corpora.reading import Data, Reading
from respira.recipe.reader import apply_overrides, build, merge


@dataclass(frozen=True)
class _Settings:
    data: Data = field(default_factory=Data)
    audit: Audit = field(default_factory=Audit)
    limits: Limits = DEFAULT_LIMITS
    device: Literal["auto", "cpu", "cuda"] = "auto"
    jobs: Count | None = None
    precision: Precision = "float32"
    allow: tuple[Literal["unfamiliar", "no_cough", "unknown_sound", "too_long", "other_range"], ...] = ()


@dataclass(frozen=True)
class InferenceSettings(_Settings):
    """The settings of a command with a model. `given` names, for `data` and `audit`, those that the user set.

    `jobs` is the number of batches that a CPU works on side by side. `allow` lists statuses to score anyway.
    In float32 the machine and the batch move only a score's last digits. `auto` is faster, and rounds as stage 2 does.
    """

    given: dict[str, set[str]] = field(default_factory=dict)

    @property
    def compute(self) -> Compute:
        return Compute(self.device, self.precision)

    @property
    def reading(self) -> Reading:
        return Reading(self.data, self.limits, labels=False)

    @property
    def allowed(self) -> set[str]:
        return {name.replace("_", " ") for name in self.allow}


def read_inference_settings(overrides: Sequence[str], **sections: dict[str, Any]) -> InferenceSettings:
    """`sections` are settings that came as arguments, and go before the `overrides`."""
    tree = merge(apply_overrides({}, overrides), sections)
    settings = build(_Settings, tree)
    return InferenceSettings(**vars(settings), given={name: set(tree.get(name) or ()) for name in ("data", "audit")})
