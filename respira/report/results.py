"""What stage 5 knows of a run, whatever its target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from manifests.clip import Clip
from manifests.counts import Counts
from respira.report.outcome import Terms

if TYPE_CHECKING:  # the settings import PyTorch, which `respira audit` does without
    from respira.recipe.settings import Recipe


@dataclass(frozen=True)
class CodebookUse:
    """How many codes a sound uses, and their perplexity summed over the codebooks."""

    used: int
    perplexity: float


@dataclass(frozen=True)
class RunResults:
    """`measured` is the target's own dataclass of figures. `name` is the recipe's.

    `stored_summary` is stage 0's JSON, and `pretraining` has stage 1's for each of its models. The `clips` are in
    `data_folder`.
    """

    name: str
    recipe: "Recipe"
    terms: Terms
    sounds: Sequence[str]
    counts: Counts
    stored_summary: Mapping[str, Any]
    synthetic: bool
    clips: Sequence[Clip]
    data_folder: Path
    pooling: str
    warnings: Sequence[str]
    pretraining: Mapping[str, Mapping[str, Any]]
    is_from_scratch: bool
    codebook_use: Mapping[str, CodebookUse]
    measured: object

    @property
    def teacher(self) -> str | None:
        return next((summary.get("teacher") for summary in self.pretraining.values()), None)

    @property
    def corpus(self) -> str:
        if self.synthetic:
            return "a synthetic corpus"
        return "the study's own recordings" if self.counts.corpus in ("table", "folders") else self.counts.corpus
