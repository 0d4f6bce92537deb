"""Anyone's scores, as `score` and `audit` hand them to a task."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from audio_frontend.errors import UserError
from downstream.cases import CaseTable
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.results import AuditPlan
from manifests.corpora.reading import Conventions, Data


@dataclass(frozen=True)
class GivenScores:
    """The (cases,) `scores` of a table's labelled `cases`, and how the table at `path` was read.

    `against` are a second system's. Only a run's own scores have `channels` for the controls.
    """

    scores: np.ndarray
    cases: CaseTable
    path: Path
    data: Data
    conventions: Conventions
    source: str | None
    has_person_ids: bool
    is_from_predict: bool
    against: np.ndarray | None = None
    channels: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_given_folds: bool = True

    def plan(self, settings: Audit) -> AuditPlan:
        return AuditPlan(settings, self.source, self.channels, self.has_given_folds, self.against)


def check_threshold(threshold: float, scores: np.ndarray) -> None:
    if isinstance(threshold, str | bool) or not math.isfinite(threshold):
        raise UserError(f"The threshold is {threshold!r}. Give a number on the scale of the scores, such as 0.5.")
    if scores.min() >= 0 and scores.max() <= 1 and not 0 <= threshold <= 1:
        raise UserError(f"The threshold is {threshold:g}, but every score is from 0 to 1. Give it on that scale.")
