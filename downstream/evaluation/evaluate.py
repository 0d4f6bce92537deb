"""The one evaluation of classes, for folds, a test set, `validate`, `audit` and `score`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.findings import Audit, Findings, audit
from downstream.evaluation.audit.study import Study
from downstream.evaluation.confusion import Challenge, ChallengeScore, ClassFigures, challenge_score, class_figures
from downstream.evaluation.decisions import Rule
from downstream.evaluation.discrimination import Contrast, Metrics, contrast, metrics, point_metrics, sensitivity_at_95
from downstream.evaluation.intervals import Estimate, Resampling
from downstream.evaluation.operating_point import OperatingPoint, operating_point
from downstream.evaluation.participants import subgroups
from downstream.targets.probabilities import as_columns, not_reference, with_reference
from manifests.corpora.reading import Conventions

NO_CONVENTIONS = Conventions()


@dataclass(frozen=True)
class AuditPlan:
    """`source` is the column that says where a case came from. `channels` feed the controls, each (cases, values).

    `has_given_folds` says that the folds may truly differ, as sites do. `against` are another system's scores.
    """

    settings: Audit = field(default_factory=Audit)
    source: str | None = None
    channels: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_given_folds: bool = False
    against: np.ndarray | None = None

    def select(self, kept: np.ndarray) -> "AuditPlan":
        channels = {name: inputs[kept] for name, inputs in self.channels.items()}
        return replace(self, channels=channels, against=None if self.against is None else self.against[kept])

    def study(self, cases: CaseTable, conventions: Conventions) -> Study:
        roles = self.settings.roles(conventions)
        return Study.of(
            cases, roles=roles, source=self.source, channels=self.channels, has_given_folds=self.has_given_folds
        )


@dataclass(frozen=True)
class Evaluation:
    """The labelled and scored `cases`, and their figures. "Positive" is any class but the reference.

    `by_class` are the (cases, classes - 1) scores. `called` says whether a case's score reached the threshold, and
    `decisions` gives its class: of three or more, the most probable.

    `classes` is there with three or more, and `challenge` where the corpus has one. What follows those comes with an
    audit, whose `findings` need cases of both sides.
    """

    cases: CaseTable
    by_class: np.ndarray
    rule: Rule
    called: np.ndarray
    decisions: np.ndarray
    metrics: Metrics
    classes: ClassFigures | None = None
    challenge: ChallengeScore | None = None
    use: OperatingPoint | None = None
    findings: Findings | None = None
    sensitivity_at_95: Estimate | None = None
    covariates: Mapping[str, Covariate] = field(default_factory=dict)

    @cached_property
    def scores(self) -> np.ndarray:
        return _overall(self.by_class)

    @property
    def has_decisions(self) -> bool:
        """False if there are too few people to choose a threshold on some and test it on the others."""
        return self.rule.is_fixed or self.metrics.auc_estimate is not None

    def scores_of(self, cases: CaseTable) -> np.ndarray:
        """In the order of another table, with NaN for its other cases."""
        return cases.array(self.cases.mapping(self.scores))


@dataclass(frozen=True)
class Clinical:
    """A model on the `columns` alone, and one that has the audio's score too."""

    columns: Sequence[str]
    alone: Evaluation
    combined: Evaluation

    @cached_property
    def audio_adds(self) -> Contrast:
        cases = self.combined.cases
        return contrast(self.combined.scores, self.alone.scores_of(cases), cases)


def _overall(by_class: np.ndarray) -> np.ndarray:
    """One column may hold any numbers that rise with the label. Several are probabilities."""
    return by_class[:, 0] if by_class.shape[1] == 1 else not_reference(by_class)


def evaluate(
    scores: np.ndarray,
    cases: CaseTable,
    rule: Rule,
    *,
    conventions: Conventions = NO_CONVENTIONS,
    audit: AuditPlan | None = None,
    intervals: bool = True,
) -> Evaluation:
    """Measure scores against the labels of `cases`. Cases without a label, or with a score of NaN, are left out.

    Parameters
    ----------
    scores : (cases,) or (cases, classes - 1)
        Of the positive class, or the probabilities of each class but the reference.
    cases
        If they are in several folds, the scores are taken to be out of fold.
    rule
        With a threshold, no label has a say in any decision. Without one, cases in one fold are dealt into five.
    conventions
        The names of the classes, the corpus's challenge, and the roles of its columns.
    audit
        Adds the verdict, and the figures at the threshold for everyone and for each subgroup.
    intervals
        False stops at the plain metrics, and resamples nothing.

    >>> cases = CaseTable.from_arrays([0, 0, 1, 1])
    >>> found = evaluate(np.array([0.1, 0.4, 0.35, 0.8]), cases, Rule(threshold=0.3))
    >>> found.metrics.auc, found.metrics.counts
    (0.75, TwoByTwo(tp=2, fp=1, fn=0, tn=1))
    """
    by_class = as_columns(np.asarray(scores, float))
    kept = cases.is_labelled & ~np.isnan(by_class[:, 0])
    by_class, cases = by_class[kept], cases.select(kept)
    overall, sides = _overall(by_class), cases.against_reference()

    called = rule.decide(overall, sides if rule.is_fixed else _in_folds(sides))
    has_several = by_class.shape[1] > 1
    decisions = with_reference(by_class).argmax(axis=1) if has_several else called.astype(int)
    if not intervals or not kept.any():
        return Evaluation(cases, by_class, rule, called, decisions, point_metrics(overall, called, sides.labels))

    found = Evaluation(cases, by_class, rule, called, decisions, metrics(overall, called, sides))
    if has_several and conventions.classes:
        found = replace(found, classes=class_figures(conventions.classes, with_reference(by_class), decisions, cases))
    if conventions.challenge and found.metrics.counts.has_both_classes:
        found = replace(found, challenge=challenge_score(Challenge.of(conventions, cases.labels, decisions), cases))
    return _audited(found, audit.select(kept), conventions) if audit else found


def _in_folds(cases: CaseTable) -> CaseTable:
    return replace(cases, folds=Resampling.from_table(cases).folds) if cases.names else cases


def _audited(found: Evaluation, plan: AuditPlan, conventions: Conventions) -> Evaluation:
    scores, sides = found.scores, found.cases.against_reference()
    study = plan.study(found.cases, conventions)
    covariates = study.covariates
    divided_by = [plan.source] if plan.source in covariates else []
    if found.metrics.counts.has_both_classes:
        findings = audit(
            scores, study, plan.settings, by_class=found.by_class, class_names=conventions.classes, against=plan.against
        )
        found = replace(found, findings=findings, sensitivity_at_95=sensitivity_at_95(scores, study.cases))
        divided_by += findings.divided_by
    use = operating_point(
        scores,
        found.called,
        sides,
        threshold=found.rule.threshold_from(scores, sides),
        prevalence=plan.settings.prevalence,
        subgroups={name: subgroups(covariates[name], is_source=name == plan.source) for name in divided_by},
    )
    return replace(found, use=use, covariates=covariates)
