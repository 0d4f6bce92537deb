"""All that an audit knows before it sees the scores: the cases, their columns with their roles, and the controls."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.audit.adjustment import Outcome
from downstream.evaluation.audit.covariates import LIKE_AN_ID, ONE_VALUE, SERIAL, Covariate, binned, read_covariates
from downstream.evaluation.audit.outcomes import BINARY
from downstream.evaluation.audit.shortcuts import FALSE_ALARM_RATE, association, logistic_out_of_fold
from downstream.evaluation.audit.verdict import Verdict, judge
from downstream.evaluation.intervals import Resampling
from downstream.ranking import logit

LENGTH, FOLD = "length", "fold"
CONTROL_NAMES = ("background", "trivia", LENGTH)
PEOPLE_PER_BIN = 4
"""Of the smaller class."""
CONTROL_PENALTY = 0.1
SERIAL_LEVEL = 0.05
BY_ROLE = {"ignored": "it is set aside", "symptom": "it is a symptom"}


@dataclass(frozen=True)
class Roles:
    """The columns that are no confounders: `ignore` follow from the label, and the disease may cause `symptoms`."""

    ignore: Collection[str] = ()
    symptoms: Collection[str] = ()

    def of(self, column: str) -> str:
        if column in self.ignore:
            return "ignored"
        return "symptom" if column in self.symptoms else "circumstance"


@dataclass(frozen=True)
class Study:
    """Cases and their columns. `channels` feed the controls, each (cases, values), and `seconds` are spans' lengths.

    Given folds may be sites, and across those a site predicts nothing. So with `has_given_folds` the audit's own models
    are cross-fitted on drawn folds, and the given ones are adjusted for if they predict the label.
    With several `classes`, the labels of `cases` are 1 for all but the reference.
    """

    cases: Resampling
    columns: Mapping[str, Sequence[str]]
    roles: Roles = Roles()
    source: str | None = None
    channels: Mapping[str, np.ndarray] = field(default_factory=dict)
    seconds: np.ndarray | None = None
    has_given_folds: bool = False
    classes: np.ndarray | None = None
    outcome: Outcome = BINARY
    people_known: bool = True

    @classmethod
    def of(cls, table: CaseTable, outcome: Outcome = BINARY, has_given_folds: bool = False, **fields: Any) -> "Study":
        """`table` holds labelled cases: of two classes, of several, or with a number. One fold is never given."""
        judged = outcome.judged(table)
        return cls(
            Resampling.from_table(judged),
            table.columns,
            seconds=table.seconds,
            has_given_folds=has_given_folds and len(np.unique(table.folds)) > 1,
            classes=None if np.array_equal(judged.labels, table.labels) else table.labels,
            outcome=outcome,
            people_known=table.people_known,
            **fields,
        )

    @cached_property
    def drawn(self) -> Resampling:
        return self.cases.with_drawn_folds() if self.has_given_folds else self.cases

    @cached_property
    def _read(self) -> tuple[dict[str, Covariate], dict[str, str]]:
        """A serial number such as P0042 is an id, unless the labels follow its order."""
        usable, left_out = read_covariates(self.columns, self.cases.subjects, self.cases.fewest() // PEOPLE_PER_BIN)
        serials = (name for name, covariate in usable.items() if covariate.kind == SERIAL)
        ids = [name for name in serials if association(usable[name].strata, self.cases) >= SERIAL_LEVEL]
        return {name: usable[name] for name in usable if name not in ids}, left_out | dict.fromkeys(ids, LIKE_AN_ID)

    @property
    def covariates(self) -> dict[str, Covariate]:
        return self._read[0]

    @property
    def left_out(self) -> dict[str, str]:
        return self._read[1]

    def with_role(self, role: str) -> dict[str, Covariate]:
        return {name: covariate for name, covariate in self.covariates.items() if self.roles.of(name) == role}

    @cached_property
    def _log_lengths(self) -> np.ndarray | None:
        if self.seconds is None or len(np.unique(self.seconds[np.isfinite(self.seconds)].round(6))) < 2:
            return None
        return np.log(self.seconds.round(6) + 1e-6)

    @cached_property
    def controls(self) -> dict[str, np.ndarray]:
        """The out-of-fold probabilities of models that never hear the person."""
        inputs = {name: x for name, x in self.channels.items() if np.isfinite(x).any()}
        if self._log_lengths is not None:
            inputs[LENGTH] = np.column_stack([self._log_lengths, self._log_lengths**2])
        return {name: logistic_out_of_fold(x, self.drawn, CONTROL_PENALTY) for name, x in inputs.items()}

    def _telling_folds(self) -> dict[str, Covariate]:
        if not self.has_given_folds:
            return {}
        names, strata = np.unique(self.cases.folds, return_inverse=True)
        categories = (covariate.strata for covariate in self.with_role("circumstance").values())
        is_a_column = any(len(set(zip(own, strata, strict=True))) == own.max() + 1 for own in categories)
        if is_a_column or association(strata, self.cases) >= FALSE_ALARM_RATE:
            return {}
        return {FOLD: Covariate("category", strata, [str(name) for name in names])}

    def named(self, name: str) -> str:
        """What is not a column is put in brackets if a column has its name."""
        return f"({name})" if name in self.columns else name

    @cached_property
    def circumstances(self) -> dict[str, Covariate]:
        """What is adjusted for."""
        numbers = {name: logit(output).round(6) for name, output in self.controls.items()}
        if self._log_lengths is not None:
            numbers[LENGTH] = self._log_lengths
        varying = {name: values for name, values in numbers.items() if np.nanmin(values) < np.nanmax(values)}
        added = {name: binned("number", values, 5) for name, values in varying.items()} | self._telling_folds()
        named = {self.named(name): covariate for name, covariate in added.items()}
        return self.with_role("circumstance") | {name: named[name] for name in named if name not in self.roles.ignore}

    def verdict(self, scores: np.ndarray, *, symptoms: bool = False) -> Verdict:
        """Of any (cases,) scores, given all the circumstances, and perhaps the `symptoms` too."""
        covariates = self.circumstances | (self.with_role("symptom") if symptoms else {})
        verdict = judge(covariates, scores, replace(self.cases, per_person=True), self.outcome, self.named("subject"))
        others = [name for name in (*self.columns, *map(self.named, self.controls)) if name not in covariates]
        reasons = {name: BY_ROLE.get(self.roles.of(name)) or self.left_out.get(name, ONE_VALUE) for name in others}
        verdict = replace(verdict, not_adjusted=verdict.not_adjusted | reasons)
        return verdict if self.people_known else replace(verdict, word="unchecked", people_known=False)

    def select(self, rows: np.ndarray) -> "Study":
        """The same study of the cases for which `rows` is true."""
        return replace(
            self,
            cases=self.cases.select(rows),
            columns={name: list(compress(cells, rows)) for name, cells in self.columns.items()},
            channels={name: values[rows] for name, values in self.channels.items()},
            seconds=None if self.seconds is None else self.seconds[rows],
            classes=None if self.classes is None else self.classes[rows],
        )
