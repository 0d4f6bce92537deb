"""The rows of an evaluation: one for each case."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from manifests.clip import Case, Clip
from manifests.recording import Label

UNLABELLED = -(2**62)
"""No class has this number, and nothing measures it."""


def label_array(labels: Sequence[Label | None]) -> np.ndarray:
    """Classes as whole numbers, with `UNLABELLED` for none. Measured values as floats, with NaN for none.

    Several labels on a case stay one object.
    """
    if any(isinstance(label, tuple) for label in labels):
        return np.fromiter((UNLABELLED if label is None else label for label in labels), object)
    if any(isinstance(label, float) for label in labels):
        return np.array(labels, float)
    return np.array([UNLABELLED if label is None else label for label in labels], int)


@dataclass(frozen=True)
class CaseTable:
    """Arrays in the order of `names`. A case whose recordings differ in a covariate takes the first value.

    `groups` are the people: a subject, or the subjects that share a recording. `seconds` is the length of a case that
    is a span, and NaN for any other. Without `people_known`, two groups may be one person.
    """

    names: list[str]
    labels: np.ndarray
    folds: np.ndarray
    groups: np.ndarray
    sources: np.ndarray
    seconds: np.ndarray
    columns: dict[str, list[str]]
    people_known: bool = True

    @classmethod
    def of(cls, clips: Sequence[Clip], source: str | None) -> "CaseTable":
        first = {clip.case.id: clip for clip in reversed(clips)}
        rows = [first[name] for name in sorted(first)]
        seconds = [np.nan if row.origin.end is None else row.origin.end - (row.origin.start or 0) for row in rows]
        columns = dict.fromkeys(column for clip in clips for column in clip.case.covariates)
        return cls.of_cases([row.case for row in rows], seconds, columns, source)

    @classmethod
    def of_cases(
        cls, cases: Sequence[Case], seconds: Sequence[float], columns: Iterable[str], source: str | None
    ) -> "CaseTable":
        return cls(
            names=[case.id for case in cases],
            labels=label_array([case.label for case in cases]),
            folds=np.array([case.fold or 0 for case in cases], int),
            groups=np.array([case.group for case in cases]),
            sources=np.array([case.source(source) for case in cases]),
            seconds=np.array(seconds, float),
            columns={column: [case.covariates.get(column, "") for case in cases] for column in columns},
            people_known=all(case.people_known for case in cases),
        )

    @classmethod
    def from_arrays(
        cls,
        labels: ArrayLike,
        *,
        names: Sequence[str] | None = None,
        groups: ArrayLike | None = None,
        folds: ArrayLike | None = None,
        sources: ArrayLike | None = None,
        seconds: ArrayLike | None = None,
        columns: Mapping[str, Sequence[str]] | None = None,
    ) -> "CaseTable":
        """By default the cases are named by their place, and each is a person, in one fold and without a source."""
        labels = np.asarray(labels)
        count = len(labels)
        return cls(
            names=[str(row) for row in range(count)] if names is None else list(names),
            labels=labels,
            folds=np.zeros(count, int) if folds is None else np.asarray(folds),
            groups=np.arange(count) if groups is None else np.asarray(groups),
            sources=np.full(count, "") if sources is None else np.asarray(sources),
            seconds=np.full(count, np.nan) if seconds is None else np.asarray(seconds),
            columns={name: list(cells) for name, cells in (columns or {}).items()},
        )

    @property
    def is_labelled(self) -> np.ndarray:
        return (self.labels == self.labels) & (self.labels != UNLABELLED)  # NaN is not itself

    def against_reference(self) -> "CaseTable":
        """The same cases, with every class but the reference as positive."""
        return replace(self, labels=np.minimum(self.labels, 1))

    def select(self, kept: np.ndarray) -> "CaseTable":
        """The cases for which `kept` is true."""
        arrays = {name: getattr(self, name)[kept] for name in ("labels", "folds", "groups", "sources", "seconds")}
        columns = {name: list(compress(cells, kept)) for name, cells in self.columns.items()}
        return replace(self, names=list(compress(self.names, kept)), columns=columns, **arrays)

    def array(self, scores: Mapping[str, float]) -> np.ndarray:
        return np.array([scores.get(name, np.nan) for name in self.names], float)

    def mapping(self, scores: np.ndarray) -> dict[str, float]:
        return {name: score for name, score in zip(self.names, scores.tolist(), strict=True) if not np.isnan(score)}
