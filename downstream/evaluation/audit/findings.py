"""Every check that needs only scores, labels and a table, gathered in `Findings`."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Annotated

import numpy as np

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import Range
from downstream.evaluation.audit import shortcuts
from downstream.evaluation.audit.concordance import plain_concordance
from downstream.evaluation.audit.shortcuts import ColumnCheck, ControlCheck, CovariateModel, Matched
from downstream.evaluation.audit.study import CONTROL_NAMES, Roles, Study
from downstream.evaluation.audit.verdict import Verdict, Word
from downstream.evaluation.intervals import Difference, Estimate, estimate_difference
from downstream.evaluation.json_form import Bare, Hidden, Inline, Key, Nullable, Omitted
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
    tolerance: Annotated[float, Range(0)] | None = None

    def roles(self, corpus: Conventions) -> Roles:
        """These settings' roles, and the corpus's for the columns that they do not name."""
        ignore, symptoms = ({name.lower() for name in names} for names in (self.ignore, self.symptoms))
        return Roles(ignore | (set(corpus.ignore) - symptoms), symptoms | (set(corpus.symptoms) - ignore))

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
    """Cases of each class. For a number, those of its upper and its lower half."""

    positive: int
    negative: int

    @classmethod
    def of(cls, sides: np.ndarray) -> "Counts":
        return cls(int(sides.sum()), int(len(sides) - sides.sum()))

    @property
    def all(self) -> int:
        return self.positive + self.negative


@dataclass(frozen=True)
class People:
    """People of each class. One with cases of both classes is in both, and once in `all`."""

    all: int
    positive: int
    negative: int


@dataclass(frozen=True)
class Symptoms:
    """The verdict among people alike in their symptoms too, beside a model on the symptoms `alone`."""

    columns: list[str]
    verdict: Word
    adjusted_auc: Estimate | None
    adjusted_subjects: int
    alone: Omitted[Estimate | None] = None
    audio_adds: Omitted[Difference | None] = None


@dataclass(frozen=True)
class Separation:
    """A `column` that tells two classes apart without any audio, with this AUC."""

    first: str
    second: str
    column: str
    auc: float


@dataclass(frozen=True)
class Retrained:
    """The AUC of models that were trained again, on `tested` cases. `column` holds the dates that split them."""

    auc: Bare = None
    tested: Omitted[int | None] = None
    column: Omitted[str | None] = None


@dataclass(frozen=True)
class Shifts:
    """Models trained without each of the `sources`, on the earlier dates, and on shuffled labels."""

    sources: dict[str, Retrained] = field(default_factory=dict)
    later: Omitted[Retrained | None] = None
    shuffled: Omitted[Retrained | None] = None


@dataclass(frozen=True)
class Comparison:
    """These scores' figure minus another system's. With anything to adjust for, the `answer` is `adjusted`."""

    answer: Inline[Difference | None]
    adjusted: bool
    plain: Difference | None


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What an audit found, in the shape of `audit --json`.

    `auc` counts cases, while the verdict weighs people equally. `shortcuts` names the flagged `covariates`, the
    strongest first. `left_out` gives the reason for each column that could not be read. Only a run has `shifts`.
    `divided_by` are the columns whose subgroups deserve figures of their own. With three classes or more,
    `by_class` has each one's verdict against the reference. `more_people` would settle or narrow the verdict.
    """

    format_version: int = 1
    verdict: Inline[Verdict]
    cases: Inline[Counts]
    people: Annotated[People, Key("subjects")]
    auc: Estimate | None
    source: Nullable[str | None] = None
    columns: Hidden[list[str]]
    covariates: dict[str, ColumnCheck] = field(default_factory=dict)
    shortcuts: list[str] = field(default_factory=list)
    ignored: list[str]
    left_out: dict[str, str]
    blanks: dict[str, Counts]
    controls: Omitted[dict[str, ControlCheck]] = field(default_factory=dict)
    all_covariates: Omitted[CovariateModel | None] = None
    symptoms: Omitted[Symptoms | None]
    matched: Omitted[Matched | None] = None
    shifts: Annotated[Omitted[Shifts | None], Key("shift")] = None
    against: Omitted[Comparison | None] = None
    divided_by: Hidden[list[str]] = field(default_factory=list)
    by_class: Annotated[Omitted[dict[str, Verdict]], Key("classes")] = field(default_factory=dict)
    separations: Omitted[list[Separation]] = field(default_factory=list)
    more_people: Annotated[Omitted[People | None], Key("more_subjects")]

    @property
    def measure(self) -> str:
        return self.verdict.outcome.measure


def _rounded_up(count: float) -> int:
    """To two digits."""
    step = 10 ** max(len(str(math.ceil(count))) - 2, 0)
    return math.ceil(count / step) * step


def _findings(verdict: Verdict, scores: np.ndarray, study: Study) -> Findings:
    """What every kind of outcome has."""
    cases, growth, symptoms = study.cases, verdict.growth_needed, None
    people = cases.people, cases.people_with(1), cases.people_with(0)
    if (columns := list(study.with_role("symptom"))) and cases.fewest() >= MIN_CASES:
        alike = study.verdict(scores, symptoms=True)
        symptoms = Symptoms(columns, alike.word, alike.adjusted, alike.people)
    blanks = {name: np.array([is_missing(cell.strip()) for cell in study.columns[name]]) for name in study.left_out}
    blanks |= {name: covariate.is_blank for name, covariate in study.covariates.items()}
    return Findings(
        verdict=verdict,
        cases=Counts.of(cases.sides),
        people=People(*people),
        auc=study.outcome.plain_figure(scores, cases),
        columns=list(study.columns),
        ignored=list(study.with_role("ignored")),
        left_out=study.left_out,
        blanks={name: Counts.of(cases.sides[blanks[name]]) for name in study.columns if blanks[name].any()},
        symptoms=symptoms,
        more_people=People(*(_rounded_up((growth - 1) * count) for count in people)) if growth else None,
    )


def _compared(verdict: Verdict, others: np.ndarray, plain: Difference | None, study: Study) -> Comparison:
    if not (study.circumstances or verdict.person):
        return Comparison(plain, False, plain)
    ours, theirs = verdict.concordance, study.verdict(others).concordance
    return Comparison(ours.minus(theirs) if ours and theirs else None, True, plain)


def audit_number(
    estimates: np.ndarray, study: Study, *, against: np.ndarray | None = None, gain: Difference | None = None
) -> Findings:
    """Audit (cases,) estimates of a `CONTINUOUS` outcome, perhaps `against` another system's.

    `gain` is by how much their error is under that of guessing the median. Without a clear one, nothing is cleared.
    """
    verdict, cases = study.verdict(estimates), study.cases
    if gain and gain.estimate.low <= 0:
        word = "chance" if verdict.word in ("holds", "reduced") else verdict.word
        verdict = replace(verdict, word=word, beats_median=False)
    findings = _findings(verdict, estimates, study)
    if against is None:
        return findings
    plain = plain_concordance(estimates, cases).minus(plain_concordance(against, cases)) if findings.auc else None
    return replace(findings, against=_compared(verdict, against, plain, study))


def _with_column_checks(findings: Findings, scores: np.ndarray, study: Study, settings: Audit) -> Findings:
    cases, covariates, sources = study.cases, study.covariates, (study.source, *SOURCE_COLUMNS)
    checks = {
        name: shortcuts.examine(
            covariate, scores, study.drawn, tests=len(covariates), role=study.roles.of(name), is_source=name in sources
        )
        for name, covariate in covariates.items()
    }
    flagged = sorted((name for name in checks if checks[name].shortcut), key=lambda name: -(checks[name].alone or 0))
    source = study.source if study.source in checks else None
    counted = [covariate for name, covariate in covariates.items() if name not in findings.ignored]
    controls = shortcuts.controls(study.controls, scores, cases, covariates[source].strata if source else None)
    if symptoms := findings.symptoms:
        model = shortcuts.covariate_model([covariates[name] for name in symptoms.columns], scores, study.drawn)
        symptoms = replace(symptoms, alone=model.auc, audio_adds=model.audio_adds)

    def chosen(names: Sequence[str]) -> list[str]:
        return [name.lower() for name in names or (source or "", *DEMOGRAPHICS) if name.lower() in covariates]

    matched_on = {name: covariates[name] for name in chosen(settings.match)}
    return replace(
        findings,
        source=source,
        covariates=checks,
        shortcuts=flagged,
        symptoms=symptoms,
        controls={name: replace(check, role=study.roles.of(study.named(name))) for name, check in controls.items()},
        all_covariates=shortcuts.covariate_model(counted, scores, study.drawn) if findings.auc and counted else None,
        matched=shortcuts.matched(matched_on, scores, cases) if matched_on else None,
        divided_by=list(dict.fromkeys(chosen(settings.subgroups) + ([] if settings.subgroups else flagged[:2]))),
    )


def _class_verdicts(scores: np.ndarray, study: Study, classes: np.ndarray, names: Sequence[str]) -> dict[str, Verdict]:
    """`scores` are the probabilities of each class but the reference, (cases, classes - 1), or one column for all."""
    if scores.shape[1] > 1:
        scores = scores / np.maximum(1 - scores.sum(axis=1, keepdims=True), 1e-9)
    verdicts = {}
    for disease in np.unique(classes[classes > 0]):
        rows = np.isin(classes, (0, disease))
        verdicts[names[disease]] = study.select(rows).verdict(scores[rows, min(disease, scores.shape[1]) - 1])
    return verdicts


def _separations(study: Study, classes: np.ndarray, names: Sequence[str]) -> list[Separation]:
    """For each pair of diseases, the circumstance that separates them best, if any does. The strongest come first."""
    pairs, separations = list(combinations(np.unique(classes[classes > 0]), 2)), []
    for first, second in pairs:
        relabelled = replace(study, cases=replace(study.cases, labels=(classes == second).astype(int)))
        pair = relabelled.select(np.isin(classes, (first, second)))
        if pair.cases.fewest() < MIN_CASES:
            continue
        cases, columns = pair.cases.with_drawn_folds(), pair.circumstances
        level = shortcuts.FALSE_ALARM_RATE / len(pairs) / max(len(columns), 1)
        linked = [name for name, covariate in columns.items() if shortcuts.association(covariate.strata, cases) < level]
        auc, column = max(((shortcuts.auc_alone(columns[name], cases) or 0, name) for name in linked), default=(0, ""))
        if auc >= shortcuts.MIN_SHORTCUT_AUC:
            separations.append(Separation(names[first], names[second], column, auc))
    return sorted(separations, key=lambda each: -each.auc)


def audit(
    scores: np.ndarray,
    study: Study,
    settings: Audit,
    *,
    by_class: np.ndarray | None = None,
    class_names: Sequence[str] = (),
    against: np.ndarray | None = None,
) -> Findings:
    """Audit (cases,) scores of classes, in which higher means positive, perhaps `against` another system's.

    With three classes or more, `by_class` are the (cases, classes - 1) probabilities of all `class_names` but the
    first. Without them, `scores` stand for every class.
    """
    findings, cases = _findings(study.verdict(scores), scores, study), study.cases
    if (classes := study.classes) is not None:
        names = class_names or [str(number) for number in range(classes.max() + 1)]
        verdicts = _class_verdicts(scores[:, None] if by_class is None else by_class, study, classes, names)
        findings = replace(findings, by_class=verdicts, separations=_separations(study, classes, names))
    if against is not None:
        plain = estimate_difference(Ranking(scores, cases.labels), Ranking(against, cases.labels), cases)
        findings = replace(findings, against=_compared(findings.verdict, against, plain, study))
    return _with_column_checks(findings, scores, study, settings)
