"""All that an audit knows before it sees the scores: the cases, their columns with their roles, and the controls."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from downstream.evaluation.audit.covariates import Covariate, binned, read_covariates
from downstream.evaluation.audit.shortcuts import FALSE_ALARM_RATE, association, logistic_out_of_fold
from downstream.evaluation.audit.verdict import Verdict, judge
from downstream.evaluation.intervals import Resampling
from downstream.ranking import logit

LENGTH, FOLD = "length", "fold"
PEOPLE_PER_BIN = 4
"""Of the smaller class."""
CONTROL_PENALTY = 0.1


@dataclass(frozen=True)
class Roles:
    """`ignore` are the columns that follow from the label, and `symptoms` those that the disease may cause."""

    ignore: Collection[str] = ()
    symptoms: Collection[str] = ()

    def over(self, declared: "Roles") -> "Roles":
        """These roles, and the `declared` ones for the columns that they do not name."""
        named = {name.lower() for name in (*self.ignore, *self.symptoms)}
        return Roles(
            ignore={name.lower() for name in self.ignore} | (set(declared.ignore) - named),
            symptoms={name.lower() for name in self.symptoms} | (set(declared.symptoms) - named),
        )

    def of(self, column: str) -> str:
        if column in self.ignore:
            return "ignored"
        return "symptom" if column in self.symptoms else "circumstance"


@dataclass(frozen=True)
class Study:
    """`channels` are the inputs of the controls, each (cases, values), and `seconds` the lengths of spans, or NaN.

    Given folds may be sites, and across those a site predicts nothing. So with `has_given_folds` the audit's own models
    are cross-fitted on drawn folds, and the given ones are adjusted for if they predict the label.
    """

    cases: Resampling
    columns: Mapping[str, Sequence[str]]
    roles: Roles = Roles()
    source: str | None = None
    channels: Mapping[str, np.ndarray] = field(default_factory=dict)
    seconds: np.ndarray | None = None
    has_given_folds: bool = False

    @cached_property
    def drawn(self) -> Resampling:
        return self.cases.with_drawn_folds() if self.has_given_folds else self.cases

    @cached_property
    def _bins(self) -> int:
        return self.cases.fewest() // PEOPLE_PER_BIN

    @cached_property
    def _read(self) -> tuple[dict[str, Covariate], dict[str, str]]:
        return read_covariates(self.columns, self.cases.subjects, self._bins)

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

    @cached_property
    def circumstances(self) -> dict[str, Covariate]:
        """What is adjusted for. A control is put in brackets if a column has its name."""
        numbers = {name: logit(output).round(6) for name, output in self.controls.items()}
        if self._log_lengths is not None:
            numbers[LENGTH] = self._log_lengths
        varying = {name: values for name, values in numbers.items() if np.nanmin(values) < np.nanmax(values)}
        added = {name: binned("number", values, 5) for name, values in varying.items()} | self._telling_folds()
        named = {f"({name})" if name in self.columns else name: covariate for name, covariate in added.items()}
        return self.with_role("circumstance") | named

    def verdict(self, scores: np.ndarray, *, only: Collection[str] | None = None, symptoms: bool = False) -> Verdict:
        """Of any (cases,) scores, given all the circumstances or `only` some, and perhaps the `symptoms` too."""
        covariates = self.circumstances if only is None else {name: self.circumstances[name] for name in only}
        if symptoms:
            covariates = covariates | self.with_role("symptom")
        return judge(covariates, scores, replace(self.cases, per_person=True))
