"""A task's part `validation`: its figures for a frozen model on a second site's labelled recordings."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode
from typing import Any, Protocol

import numpy as np

from audio_frontend.events.event import Event
from downstream.cases import CaseTable
from downstream.evaluation.results import AuditPlan
from downstream.targets import LabelType
from manifests.corpora.reading import Conventions, Data
from manifests.marked import Marked
from manifests.recording import Recording
from respira.report.content import ReportContent
from respira.report.outcome import Terms


@dataclass(frozen=True)
class ScoredCases:
    """A site's new cases, each with its (outputs,) `scores` and the name of its unit.

    `clinical` has the scores of the models on the `clinical_columns`, if the table has any of those.
    """

    cases: CaseTable
    scores: np.ndarray
    units: list[str]
    clinical: dict[str, np.ndarray]
    clinical_columns: Sequence[str]
    plan: AuditPlan
    terms: Terms

    @property
    def usual_unit(self) -> str:
        return mode(self.units)


@dataclass(frozen=True)
class Detections:
    """Marked recordings, each with the `tracks` and the `events` that a model gives it."""

    recordings: list[Marked]
    tracks: list[np.ndarray]
    events: list[list[Event]]


class Site(Protocol):
    """A labelled table, whose audio the model hears on request. It leaves out the people that it was trained on."""

    name: str
    recordings: list[Recording]
    data: Data
    conventions: Conventions
    target: LabelType
    allowed: set[str]
    warnings: list[str]

    def score_cases(self) -> ScoredCases: ...

    def detect_events(self) -> Detections: ...


class ValidationPart(Protocol):
    """`head` is the task's own. `UNUSED` are the options and `audit.*` settings that it has no use for."""

    UNUSED: tuple[str, ...]

    def label_settings(self, head: Any, data: Data) -> dict[str, Any]:
        """What to add to `data`, for a table that brings no classes of its own, so that its labels are the model's."""

    def check(self, head: Any, site: Site) -> None:
        """Raise `UserError` if the site's labels are not the model's. No audio is heard."""

    def evaluate(self, head: Any, site: Site) -> ReportContent: ...
