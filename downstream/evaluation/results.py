"""What the evaluations of scored cases share. Each is a dataclass in the shape of its JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, Self, TypeVar

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.audit.adjustment import Outcome
from downstream.evaluation.audit.findings import Audit, Findings
from downstream.evaluation.audit.outcomes import BINARY
from downstream.evaluation.audit.study import Study
from downstream.evaluation.gaps import Gap
from downstream.evaluation.intervals import Difference
from downstream.evaluation.json_form import Hidden, Inline, Omitted
from manifests.corpora.reading import Conventions

NO_CONVENTIONS = Conventions()
M = TypeVar("M")
"""A task's metrics."""


@dataclass(frozen=True)
class AuditPlan:
    """What to audit by. `source` is the column that says where a case came from.

    `channels` feed the controls, each (cases, values). `has_given_folds` says that the folds may truly differ, as
    sites do. `against` are another system's scores.
    """

    settings: Audit = field(default_factory=Audit)
    source: str | None = None
    channels: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_given_folds: bool = False
    against: np.ndarray | None = None

    def select(self, kept: np.ndarray) -> "AuditPlan":
        channels = {name: inputs[kept] for name, inputs in self.channels.items()}
        return replace(self, channels=channels, against=None if self.against is None else self.against[kept])

    def study(self, cases: CaseTable, conventions: Conventions, outcome: Outcome = BINARY) -> Study:
        study = partial(Study.of, source=self.source, channels=self.channels, has_given_folds=self.has_given_folds)
        return study(cases, outcome=outcome, roles=self.settings.roles(conventions))


@dataclass(frozen=True, kw_only=True)
class AuditResult:
    """An audit's `findings`, and the `gaps` between subgroups. Labels that are all alike give no findings."""

    verdict: str = "undecided"
    findings: Inline[Findings | None] = None
    gaps: Omitted[Sequence[Gap]] = ()


@dataclass(frozen=True)
class Contrast:
    """A paired comparison: two systems' figures on the same cases, and by how much the first is the better."""

    first: Hidden[float | None] = None
    second: Hidden[float | None] = None
    difference: Inline[Difference | None] = None


@dataclass(frozen=True)
class ClinicalComparison(Generic[M]):
    """A model on the `columns` alone, against one that has the audio's score too."""

    columns: Sequence[str]
    alone: M
    combined: M
    audio_adds: Contrast


@dataclass(frozen=True, kw_only=True)
class Evaluation(Generic[M]):
    """The figures of one set of labelled and scored `cases`. `final` are the metrics of their (cases,) `scores`.

    A run adds those of its `systems`, by name and sound.
    """

    cases: Hidden[CaseTable]
    scores: Hidden[np.ndarray]
    final: M
    systems: Omitted[Mapping[str, Mapping[str, M]]] = field(default_factory=dict)
    audit: Omitted[AuditResult | None] = None
    clinical: Omitted[ClinicalComparison[M] | None] = None

    @property
    def findings(self) -> Findings | None:
        return self.audit.findings if self.audit else None

    def scores_of(self, cases: CaseTable) -> np.ndarray:
        """In the order of another table, with NaN for its other cases."""
        return cases.array(self.cases.mapping(self.scores))

    def against(self, other: Self) -> Contrast:
        """These scores against the other's, on the cases that both have."""
        raise NotImplementedError

    def with_clinical(self, columns: Sequence[str], alone: Self, combined: Self) -> Self:
        return replace(self, clinical=ClinicalComparison(columns, alone.final, combined.final, combined.against(alone)))

    def with_systems(self, rows: Mapping[tuple[str, str], Self]) -> Self:
        systems: dict[str, dict[str, M]] = {}
        for (name, sound), evaluation in rows.items():
            systems.setdefault(name, {})[sound] = evaluation.final
        return replace(self, systems=systems)
