"""What a task is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from downstream.targets import LabelType

if TYPE_CHECKING:
    from respira.tasks.evaluation import EvaluationPart
    from respira.tasks.fusion import FusionPart
    from respira.tasks.prediction import PredictionPart
    from respira.tasks.report import ReportPart
    from respira.tasks.review import ReviewPart
    from respira.tasks.training import TrainingPart
    from respira.tasks.validation import ValidationPart


@dataclass(frozen=True)
class Headline:
    """The one figure by which runs are compared: its `name`, and its `key` in a `section` of results.json."""

    name: str
    key: str
    section: str = "final"
    audited_by: str = "AUC"


@dataclass(frozen=True)
class Task:
    """A kind of answer, and all that differs with it. A shipped recipe of its name is its default.

    `target` is what it hands down to the lower packages, and `reading` the fields of `Reading` that it sets. Its other
    parts are the modules of its folder. They are imported on first use, since `inspect` and `audit` do without PyTorch.
    """

    target: type[LabelType]
    headline: Headline
    reading: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Its value of `data.target`, and the name of its folder."""
        return self.target.kind

    @property
    def training(self) -> "TrainingPart":
        """Stage 3: the settings that it refuses, and one fit."""
        return self._part("training")

    @property
    def fusion(self) -> "FusionPart":
        """Stage 4: its members' scores combined, and its part of the bundle."""
        return self._part("fusion")

    @property
    def evaluation(self) -> "EvaluationPart":
        """Stage 5: the figures of a run."""
        return self._part("evaluation")

    @property
    def report(self) -> "ReportPart":
        """Its words for any evaluation, and its answers to `score` and `audit`."""
        return self._part("report")

    @property
    def prediction(self) -> "PredictionPart":
        """Its answers for new audio."""
        return self._part("prediction")

    @property
    def validation(self) -> "ValidationPart":
        """Its figures on a second site."""
        return self._part("validation")

    @property
    def review(self) -> "ReviewPart":
        """What the page for listening shows of a case."""
        return self._part("review")

    def _part(self, name: str) -> Any:
        return import_module(f"respira.tasks.{self.name}.{name}")
