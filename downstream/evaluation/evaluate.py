"""The one evaluation of classes, for folds, a test set, `validate`, `audit` and `score`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.findings import audit
from downstream.evaluation.confusion import (
    Challenge,
    ChallengeScore,
    MulticlassMetrics,
    challenge_score,
    multiclass_metrics,
)
from downstream.evaluation.decisions import Rule
from downstream.evaluation.discrimination import Metrics, contrast, metrics, point_metrics, sensitivity_at_95
from downstream.evaluation.intervals import Estimate, Resampling
from downstream.evaluation.json_form import Hidden, Inline, Omitted
from downstream.evaluation.operating_point import Accuracy, OperatingPoint, Subgroup, operating_point
from downstream.evaluation.participants import subgroups
from downstream.evaluation.results import NO_CONVENTIONS, AuditPlan, AuditResult, Contrast, Evaluation
from downstream.targets.probabilities import as_columns, not_reference, with_reference
from manifests.corpora.reading import Conventions


@dataclass(frozen=True, kw_only=True)
class ClassificationAudit(AuditResult):
    """An audit, with the figures at the threshold. At a fixed `threshold`, their `accuracy` is also at the top.

    `use` is None if there are too few people to choose a threshold on some and test it on the others.
    """

    auc: Estimate | None
    positive: int
    negative: int
    sensitivity_at_95_specificity: Estimate | None
    use: OperatingPoint | None
    subgroups: dict[str, dict[str, Subgroup]]
    threshold: Omitted[float | None]
    accuracy: Inline[Accuracy | None]
    covariates: Hidden[Mapping[str, Covariate]]


@dataclass(frozen=True, kw_only=True)
class ClassificationEvaluation(Evaluation[Metrics]):
    """The figures of a classifier. "Positive" is any class but the reference.

    `by_class` are the (cases, classes - 1) scores. `called` says whether a case's score reached the threshold, and
    `decisions` gives its class: of three or more, the most probable. `classes` is there with three or more, and
    `challenge` where the corpus has one.
    """

    by_class: Hidden[np.ndarray]
    rule: Hidden[Rule]
    called: Hidden[np.ndarray]
    decisions: Hidden[np.ndarray]
    audit: Omitted[ClassificationAudit | None] = None
    classes: Omitted[MulticlassMetrics | None] = None
    challenge: Omitted[ChallengeScore | None] = None

    @property
    def use(self) -> OperatingPoint | None:
        return self.audit.use if self.audit else None

    def against(self, other: "ClassificationEvaluation") -> Contrast:
        return contrast(self.scores, other.scores_of(self.cases), self.cases)


def evaluate(
    scores: np.ndarray,
    cases: CaseTable,
    rule: Rule,
    *,
    conventions: Conventions = NO_CONVENTIONS,
    audit: AuditPlan | None = None,
    intervals: bool = True,
    by_fold: bool = False,
) -> ClassificationEvaluation:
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
    by_fold
        Adds the metrics of each fold.

    >>> cases = CaseTable.from_arrays([0, 0, 1, 1])
    >>> final = evaluate(np.array([0.1, 0.4, 0.35, 0.8]), cases, Rule(threshold=0.3)).final
    >>> final.auc, final.counts
    (0.75, TwoByTwo(tp=2, fp=1, fn=0, tn=1))
    """
    by_class = as_columns(np.asarray(scores, float))
    kept = cases.is_labelled & ~np.isnan(by_class[:, 0])
    by_class, cases = by_class[kept], cases.select(kept)
    has_several = by_class.shape[1] > 1
    overall = not_reference(by_class) if has_several else by_class[:, 0]  # one column need not be a probability
    sides = cases.against_reference()
    called = rule.decide(overall, sides if rule.is_fixed else _in_folds(sides))
    decisions = with_reference(by_class).argmax(axis=1) if has_several else called.astype(int)

    final, classes, challenge = Metrics(**vars(point_metrics(overall, called, sides.labels))), None, None
    if intervals and kept.any():
        final = metrics(overall, called, sides, by_fold=by_fold)
        if has_several and conventions.classes:
            classes = multiclass_metrics(conventions.classes, with_reference(by_class), decisions, cases)
        if conventions.challenge and final.counts.has_both_classes:
            challenge = challenge_score(Challenge.of(conventions, cases.labels, decisions), cases)
    evaluation = ClassificationEvaluation(
        cases=cases,
        scores=overall,
        by_class=by_class,
        rule=rule,
        called=called,
        decisions=decisions,
        final=replace(final, threshold=rule.threshold),
        classes=classes,
        challenge=challenge,
    )
    if audit and kept.any():
        return replace(evaluation, audit=_audit(evaluation, audit.select(kept), conventions))
    return evaluation


def _in_folds(cases: CaseTable) -> CaseTable:
    return replace(cases, folds=Resampling.from_table(cases).folds) if cases.names else cases


def _audit(evaluation: ClassificationEvaluation, plan: AuditPlan, conventions: Conventions) -> ClassificationAudit:
    scores, final, rule = evaluation.scores, evaluation.final, evaluation.rule
    sides, study = evaluation.cases.against_reference(), plan.study(evaluation.cases, conventions)
    divided_by = [plan.source] if plan.source in study.covariates else []
    findings = None
    if final.counts.has_both_classes:
        by_class, names = evaluation.by_class, conventions.classes
        findings = audit(scores, study, plan.settings, by_class=by_class, class_names=names, against=plan.against)
        divided_by += findings.divided_by
    use = operating_point(
        scores,
        evaluation.called,
        sides,
        threshold=rule.threshold_from(scores, sides),
        prevalence=plan.settings.prevalence,
        subgroups={name: subgroups(study.covariates[name], is_source=name == plan.source) for name in divided_by},
    )
    has_decisions = rule.is_fixed or final.auc_interval is not None
    return ClassificationAudit(
        findings=findings,
        gaps=use.gaps if has_decisions else (),
        auc=findings.auc if findings else None,
        positive=final.positive,
        negative=final.negative,
        sensitivity_at_95_specificity=sensitivity_at_95(scores, study.cases) if findings else None,
        use=use if has_decisions else None,
        subgroups=use.subgroups,
        threshold=rule.threshold,
        accuracy=use.accuracy if rule.is_fixed else None,
        covariates=study.covariates,
    )
