"""Every check that needs only scores, labels and a table, gathered in `Findings`."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import Range
from downstream.evaluation.audit import matching, shortcuts
from downstream.evaluation.audit.by_class import Separation, class_verdicts, separations
from downstream.evaluation.audit.matching import Matched
from downstream.evaluation.audit.shortcuts import ColumnCheck, ControlCheck, CovariateModel
from downstream.evaluation.audit.study import CONTROL_NAMES, Roles, Study
from downstream.evaluation.audit.verdict import Verdict, plain_figure
from downstream.evaluation.intervals import Difference, Estimate, estimate_difference
from downstream.ranking import MIN_CASES, Ranking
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
        ignored = [name for name in self.ignore if name.lower().strip("()") not in CONTROL_NAMES]
        for name in filter(None, (*self.match, *self.subgroups, self.date, *ignored, *self.symptoms)):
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
    model: CovariateModel | None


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
    """These scores' AUC minus another system's. With anything to adjust for, the `adjusted` one is the answer."""

    plain: Difference | None
    adjusted: Difference | None
    is_adjusted: bool

    @property
    def answer(self) -> Difference | None:
        return self.adjusted if self.is_adjusted else self.plain


@dataclass(frozen=True)
class Findings:
    """What an audit found. A figure is None where there are too few people for it.

    `auc` counts cases, while the verdict weighs people equally. `shortcuts` names the flagged `covariates`, the
    strongest first. `left_out` gives the reason for each column that could not be read. Only a run has `shifts`.
    `divided_by` are the columns whose subgroups deserve figures of their own. With three classes or more,
    `by_class` has each one's verdict against the reference.

    For a label that is a number, `auc` is the concordance, the counts' sides are the upper and the lower half, and
    the checks of single columns are not made.
    """

    verdict: Verdict
    cases: Counts
    people: Counts
    auc: Estimate | None
    columns: list[str]
    ignored: list[str]
    left_out: dict[str, str]
    blanks: dict[str, Counts]
    symptoms: Symptoms | None
    source: str | None = None
    covariates: dict[str, ColumnCheck] = field(default_factory=dict)
    shortcuts: list[str] = field(default_factory=list)
    controls: dict[str, ControlCheck] = field(default_factory=dict)
    all_covariates: CovariateModel | None = None
    matched: Matched | None = None
    divided_by: list[str] = field(default_factory=list)
    by_class: dict[str, Verdict] = field(default_factory=dict)
    separations: list[Separation] = field(default_factory=list)
    shifts: Shifts | None = None
    against: Comparison | None = None

    @property
    def more_people(self) -> Counts | None:
        """How many more people of each class would settle an undecided verdict, or narrow a wide interval."""
        if (growth := self.verdict.growth_needed) is None:
            return None
        positive, negative = (
            _rounded_up((growth - 1) * count) for count in (self.people.positive, self.people.negative)
        )
        return Counts(_rounded_up((growth - 1) * self.people.all), positive, negative)


def _rounded_up(count: float) -> int:
    """To two digits."""
    step = 10 ** max(len(str(math.ceil(count))) - 2, 0)
    return math.ceil(count / step) * step


def _counts(labels: np.ndarray) -> Counts:
    positive = int(labels.sum())
    return Counts(len(labels), positive, len(labels) - positive)


def _symptoms(scores: np.ndarray, study: Study) -> Symptoms | None:
    if not (symptoms := study.with_role("symptom")):
        return None
    model = None if study.cases.is_number else shortcuts.covariate_model(list(symptoms.values()), scores, study.drawn)
    return Symptoms(list(symptoms), study.verdict(scores, symptoms=True), model)


def _blanks(study: Study) -> dict[str, Counts]:
    """For each column that has any, its blank cells in each class."""
    counts = {}
    for name, cells in study.columns.items():
        covariate = study.covariates.get(name)
        is_blank = covariate.is_blank if covariate else np.array([is_missing(cell.strip()) for cell in cells])
        if is_blank.any():
            counts[name] = _counts(study.cases.sides[is_blank])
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


def _with_column_checks(found: Findings, scores: np.ndarray, study: Study, settings: Audit) -> Findings:
    cases, covariates = study.cases, study.covariates
    checks = _check_columns(scores, study)
    flagged = sorted((name for name in checks if checks[name].shortcut), key=lambda name: -(checks[name].alone or 0))
    source = study.source if study.source in checks else None
    counted = [covariate for name, covariate in covariates.items() if name not in found.ignored]
    controls = shortcuts.controls(study.controls, scores, cases, covariates[source].strata if source else None)

    def chosen(names: Sequence[str]) -> list[str]:
        return [name.lower() for name in names or (source or "", *DEMOGRAPHICS) if name.lower() in covariates]

    matched_on = {name: covariates[name] for name in chosen(settings.match)}
    divided_by = chosen(settings.subgroups) + ([] if settings.subgroups else flagged[:2])
    return replace(
        found,
        source=source,
        covariates=checks,
        shortcuts=flagged,
        controls={name: replace(check, role=study.roles.of(study.named(name))) for name, check in controls.items()},
        all_covariates=shortcuts.covariate_model(counted, scores, study.drawn) if found.auc and counted else None,
        matched=matching.matched(matched_on, scores, cases) if matched_on else None,
        divided_by=list(dict.fromkeys(divided_by)),
    )


def _compared(verdict: Verdict, scores: np.ndarray, others: np.ndarray, study: Study) -> Comparison:
    cases, ours, theirs = study.cases, verdict.concordance, study.verdict(others).concordance
    return Comparison(
        plain=estimate_difference(Ranking(scores, cases.labels), Ranking(others, cases.labels), cases),
        adjusted=ours.minus(theirs) if ours and theirs else None,
        is_adjusted=bool(study.circumstances or verdict.person),
    )


def audit(
    scores: np.ndarray,
    study: Study,
    settings: Audit,
    *,
    by_class: np.ndarray | None = None,
    class_names: Sequence[str] = (),
    against: np.ndarray | None = None,
) -> Findings:
    """Audit (cases,) scores, in which higher means positive, or a larger number.

    With three classes or more, `by_class` are the (cases, classes - 1) probabilities of all `class_names` but the
    first. Without them, `scores` stand for every class. `against` are another system's scores for two classes.
    """
    cases = study.cases
    found = Findings(
        verdict=study.verdict(scores),
        cases=_counts(cases.sides),
        people=Counts(cases.people, cases.people_with(1), cases.people_with(0)),
        auc=plain_figure(scores, cases),
        columns=list(study.columns),
        ignored=list(study.with_role("ignored")),
        left_out=study.left_out,
        blanks=_blanks(study),
        symptoms=_symptoms(scores, study) if cases.fewest() >= MIN_CASES else None,
    )
    if cases.is_number:
        return found
    if study.classes is not None:
        names = class_names or [str(number) for number in range(study.classes.max() + 1)]
        verdicts = class_verdicts(scores[:, None] if by_class is None else by_class, study, names)
        found = replace(found, by_class=verdicts, separations=separations(study, names))
    if against is not None:
        found = replace(found, against=_compared(found.verdict, scores, against, study))
    return _with_column_checks(found, scores, study, settings)
