"""The figures of several labels, in the shape of their JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from downstream.cases import CaseTable
from downstream.evaluation.discrimination import Metrics, mean_of_known
from downstream.evaluation.evaluate import ClassificationAudit, ClassificationEvaluation
from downstream.evaluation.intervals import Estimate
from downstream.evaluation.json_form import Hidden, Inline, Omitted


@dataclass(frozen=True)
class LabelFigures:
    """One label's `evaluation`, with its metrics and its verdict at the top. `threshold` is the model's."""

    evaluation: Hidden[ClassificationEvaluation]
    final: Inline[Metrics]
    verdict: str
    adjusted_auc: Estimate | None
    threshold: float
    systems: Omitted[Mapping[str, Mapping[str, Metrics]]]
    audit: Omitted[ClassificationAudit | None]

    @classmethod
    def of(cls, evaluation: ClassificationEvaluation, threshold: float) -> Self:
        verdict = evaluation.findings.verdict if evaluation.findings else None
        word, adjusted = (verdict.word, verdict.adjusted) if verdict else ("undecided", None)
        return cls(evaluation, evaluation.final, word, adjusted, threshold, evaluation.systems, evaluation.audit)


@dataclass(frozen=True)
class ByLabel:
    """`mean_auc` is over the labels that have cases on both sides."""

    mean_auc: float | None
    by_label: Mapping[str, LabelFigures]


@dataclass(frozen=True)
class MultiLabelEvaluation:
    """The figures of some `cases`, each label's from those where it is known."""

    cases: Hidden[CaseTable]
    labels: ByLabel

    @classmethod
    def of(cls, cases: CaseTable, by_label: Mapping[str, LabelFigures]) -> Self:
        mean_auc = mean_of_known([figures.final.auc for figures in by_label.values()])
        return cls(cases.select(cases.is_labelled), ByLabel(mean_auc, by_label))
