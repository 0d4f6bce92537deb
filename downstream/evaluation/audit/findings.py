"""Every check that needs only scores, labels and a table, gathered in `Findings`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import Range
from downstream.evaluation.audit import matching, shortcuts
from downstream.evaluation.audit.matching import Matched
from downstream.evaluation.audit.shortcuts import ColumnCheck, ControlCheck, CovariateModel
from downstream.evaluation.audit.study import Roles, Study
from downstream.evaluation.audit.verdict import Verdict
from downstream.evaluation.intervals import Difference, Estimate, estimate_auc
from downstream.ranking import MIN_CASES
from manifests.corpora.reading import Conventions
from manifests.merge import SOURCE_COLUMNS
from manifests.values import is_missing

DEMOGRAPHICS = ("age", "gender", "sex")


@dataclass(frozen=True)
class Audit:
    """The `audit` section of a recipe. Without `match`, the source, age and sex are matched where they are known."""

    match: tuple[str, ...] = ()
    subgroups: tuple[str, ...] = ()
    prevalence: Annotated[float, Range(1e-6, 1 - 1e-6)] | None = None
    shift: bool = True
    date: str | None = None
    shuffle: bool = False
    ignore: tuple[str, ...] = ()
    symptoms: tuple[str, ...] = ()

    def roles(self, corpus: Conventions) -> Roles:
        return Roles(self.ignore, self.symptoms).over(Roles(corpus.ignore, corpus.symptoms))

    def check(self, columns: Collection[str]) -> None:
        for name in filter(None, (*self.match, *self.subgroups, self.date, *self.ignore, *self.symptoms)):
            if name.lower() not in columns:
                remedy = suggest(name.lower(), columns) if columns else "Add it to the table."
                raise UserError(f"There is no covariate '{name}' to audit by. {remedy}")
        if both := set(map(str.lower, self.ignore)) & set(map(str.lower, self.symptoms)):
            raise UserError(f"'{min(both)}' is both to be ignored and a symptom. Name it in one of the two.")


@dataclass(frozen=True)
class Counts:
    """Of cases or of people. A person with cases of both classes is in both, and once in `all`."""

    all: int
    positive: int
    negative: int


@dataclass(frozen=True)
class Symptoms:
    """The verdict among people alike in their symptoms too, beside a model on the symptoms alone."""

    columns: list[str]
    verdict: Verdict
    model: CovariateModel


@dataclass(frozen=True)
class Retrained:
    """The AUC of models that were trained again, on `tested` cases. Both are None if too few were there to train."""

    auc: Estimate | None = None
    tested: int | None = None


@dataclass(frozen=True)
class Shifts:
    """Trained without each of the `sources`, on the earlier dates of `date_column`, and on shuffled labels."""

    sources: dict[str, Retrained] = field(default_factory=dict)
    date_column: str | None = None
    later: Retrained | None = None
    shuffled: Retrained | None = None


@dataclass(frozen=True)
class Comparison:
    """These scores minus another system's."""

    plain: Difference | None


@dataclass(frozen=True)
class Findings:
    """What an audit found. A figure is None where there are too few people for it.

    `auc` counts cases, while the verdict weighs people equally. `shortcuts` names the flagged `covariates`, the
    strongest first. `left_out` gives the reason for each column that could not be read. Only a run has `shifts`.
    `divided_by` are the columns whose subgroups deserve figures of their own.
    """

    verdict: Verdict
    cases: Counts
    people: Counts
    auc: Estimate | None
    source: str | None
    covariates: dict[str, ColumnCheck]
    shortcuts: list[str]
    ignored: list[str]
    left_out: dict[str, str]
    blanks: dict[str, Counts]
    controls: dict[str, ControlCheck]
    all_covariates: CovariateModel | None
    symptoms: Symptoms | None
    matched: Matched | None
    divided_by: list[str]
    shifts: Shifts | None = None
    against: Comparison | None = None


def _counts(labels: np.ndarray) -> Counts:
    positive = int(labels.sum())
    return Counts(len(labels), positive, len(labels) - positive)


def _symptoms(scores: np.ndarray, study: Study) -> Symptoms | None:
    if not (symptoms := study.with_role("symptom")):
        return None
    model = shortcuts.covariate_model(list(symptoms.values()), scores, study.drawn)
    return Symptoms(list(symptoms), study.verdict(scores, symptoms=True), model)


def _blanks(study: Study) -> dict[str, Counts]:
    """For each column that has any, its blank cells in each class."""
    counts = {}
    for name, cells in study.columns.items():
        covariate = study.covariates.get(name)
        is_blank = covariate.is_blank if covariate else np.array([is_missing(cell.strip()) for cell in cells])
        if is_blank.any():
            counts[name] = _counts(study.cases.labels[is_blank])
    return counts


def _check_columns(scores: np.ndarray, study: Study) -> dict[str, ColumnCheck]:
    return {
        name: shortcuts.examine(
            covariate,
            scores,
            study.drawn,
            tests=len(study.covariates),
            role=study.roles.of(name),
            is_source=name in (study.source, *SOURCE_COLUMNS),
        )
        for name, covariate in study.covariates.items()
    }


def audit(scores: np.ndarray, study: Study, settings: Audit) -> Findings:
    """Audit (cases,) scores, in which higher means positive."""
    cases, covariates = study.cases, study.covariates
    checks = _check_columns(scores, study)
    flagged = sorted((name for name in checks if checks[name].shortcut), key=lambda name: -(checks[name].alone or 0))
    source = study.source if study.source in checks else None
    ignored = list(study.with_role("ignored"))
    counted = [covariate for name, covariate in covariates.items() if name not in ignored]
    has_enough = cases.fewest() >= MIN_CASES

    def chosen(names: Sequence[str]) -> list[str]:
        return [name.lower() for name in names or (source or "", *DEMOGRAPHICS) if name.lower() in covariates]

    matched_on = {name: covariates[name] for name in chosen(settings.match)}
    divided_by = chosen(settings.subgroups) + ([] if settings.subgroups else flagged[:2])
    return Findings(
        verdict=study.verdict(scores),
        cases=_counts(cases.labels),
        people=Counts(cases.people, cases.people_with(1), cases.people_with(0)),
        auc=estimate_auc(scores, cases),
        source=source,
        covariates=checks,
        shortcuts=flagged,
        ignored=ignored,
        left_out=study.left_out,
        blanks=_blanks(study),
        controls=shortcuts.controls(study.controls, scores, cases, covariates[source].strata if source else None),
        all_covariates=shortcuts.covariate_model(counted, scores, study.drawn) if has_enough and counted else None,
        symptoms=_symptoms(scores, study) if has_enough else None,
        matched=matching.matched(matched_on, scores, cases) if matched_on else None,
        divided_by=list(dict.fromkeys(divided_by)),
    )
