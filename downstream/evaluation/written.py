"""An evaluation as JSON. A figure that is None becomes `too few`, and an infinite one null."""

import math
from dataclasses import asdict
from typing import Any

from downstream.evaluation.audit.as_json import as_json
from downstream.evaluation.confusion import ChallengeScore, ClassFigures
from downstream.evaluation.discrimination import Metrics
from downstream.evaluation.evaluate import Clinical, Evaluation
from downstream.evaluation.intervals import Estimate, written, written_difference
from downstream.evaluation.metrics import TOO_FEW
from downstream.evaluation.operating_point import Accuracy, OperatingPoint, Subgroup
from downstream.evaluation.risk import Calibration

Json = dict[str, Any]
RATES = (
    "sensitivity",
    "specificity",
    "unweighted_accuracy",
    "ppv",
    "npv",
    "positive_likelihood_ratio",
    "negative_likelihood_ratio",
)
AT_95 = "sensitivity_at_95_specificity"


def number(value: float | None) -> float | str:
    return TOO_FEW if value is None else value


def _figure(name: str, estimate: Estimate | None, interval: str | None = None) -> Json:
    interval = interval or f"{name}_interval"
    if estimate is None:
        return {name: TOO_FEW, interval: TOO_FEW}
    value, low, high = (None if math.isinf(x) else x for x in (estimate.value, estimate.low, estimate.high))
    return {name: value, interval: [low, high]}


def written_points(metrics: Metrics) -> Json:
    """What `score --json` prints."""
    return {
        "auc": number(metrics.auc),
        AT_95: number(metrics.sensitivity_at_95),
        "positive": metrics.counts.positive,
        "negative": metrics.counts.negative,
    }


def _with_rates(metrics: Metrics) -> Json:
    return written_points(metrics) | {name: number(rate) for name, rate in metrics.counts.rates().items()}


def written_metrics(metrics: Metrics, *, by_fold: bool) -> Json:
    """What `final` holds in results.json."""
    fields = _with_rates(metrics) | {"auc_interval": written(metrics.auc_estimate)[1]}
    if metrics.has_source:
        fields |= _figure("within_source_auc", metrics.within_source, "within_source_interval")
    if by_fold:
        fields["folds"] = {name: _with_rates(fold) for name, fold in metrics.folds.items()}
        fields["mean_fold_auc"] = number(metrics.mean_fold_auc)
    return fields


def _classes(classes: ClassFigures) -> Json:
    by_class = {
        name: {
            "cases": own.cases,
            "auc": number(own.auc),
            "auc_interval": written(own.auc_estimate)[1],
            **_figure("recall", own.recall),
            **_figure("precision", own.precision),
        }
        for name, own in classes.by_class.items()
    }
    means = {"mean_auc": number(classes.mean_auc), "mean_recall": number(classes.mean_recall)}
    return {"by_class": by_class, **means, "confusion": classes.confusion}


def _challenge(challenge: ChallengeScore) -> Json:
    return {
        "name": challenge.name,
        "score": challenge.score,
        "score_interval": written(challenge.estimate)[1],
        "sensitivity": challenge.sensitivity,
        "specificity": challenge.specificity,
    }


def written_classes(evaluation: Evaluation) -> Json:
    """`classes` and `challenge`, where there are any."""
    fields = {}
    if evaluation.classes:
        fields["classes"] = _classes(evaluation.classes)
    if evaluation.challenge:
        fields["challenge"] = _challenge(evaluation.challenge)
    return fields


def _accuracy(accuracy: Accuracy) -> Json:
    fields = {"counts": asdict(accuracy.counts), "prevalence": accuracy.prevalence}
    for name in RATES:
        fields |= _figure(name, getattr(accuracy, name))
    return fields


def _subgroup(group: Subgroup) -> Json:
    counts = group.accuracy.counts
    sizes = {"positive": counts.positive, "negative": counts.negative}
    return sizes | _figure("auc", group.auc, "interval") | _accuracy(group.accuracy)


def _calibration(calibration: Calibration) -> Json:
    return asdict(calibration) | _figure("slope", calibration.slope) | _figure("intercept", calibration.intercept)


def _use(use: OperatingPoint) -> Json:
    fields = {"threshold": use.threshold, **_accuracy(use.accuracy)}
    if use.calibration:
        fields["calibration"] = _calibration(use.calibration)
    if use.decision_curve:
        fields["decision_curve"] = asdict(use.decision_curve)
    return fields


def written_audit(evaluation: Evaluation) -> Json:
    """What `audit --json` prints, without its sentences. The figures at a fixed threshold are also at the top."""
    fields = written_points(evaluation.metrics) | {"verdict": "undecided", "auc_interval": TOO_FEW}
    if evaluation.findings:
        fields |= as_json(evaluation.findings)
    fields |= _figure(AT_95, evaluation.sensitivity_at_95)
    if use := evaluation.use:
        fields["use"] = _use(use) if evaluation.has_decisions else TOO_FEW
        fields["subgroups"] = {
            column: {value: _subgroup(group) for value, group in groups.items()}
            for column, groups in use.subgroups.items()
        }
        if evaluation.rule.is_fixed:
            fields |= {"threshold": use.threshold, **_accuracy(use.accuracy)}
    return fields


def written_clinical(clinical: Clinical, *, by_fold: bool) -> Json:
    def model(evaluation: Evaluation) -> Json:
        fields = written_metrics(evaluation.metrics, by_fold=by_fold) | {"counts": asdict(evaluation.metrics.counts)}
        return fields | written_classes(evaluation)

    return {
        "columns": list(clinical.columns),
        "alone": model(clinical.alone),
        "combined": model(clinical.combined),
        "audio_adds": written_difference(clinical.audio_adds.difference),
    }
