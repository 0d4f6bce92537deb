"""`Findings` as `audit --json` and results.json hold them, with `too few` for a figure that is None."""

from dataclasses import asdict
from typing import Any

from downstream.evaluation.audit.findings import Comparison, Findings, Retrained, Shifts, Symptoms
from downstream.evaluation.audit.matching import Matched
from downstream.evaluation.audit.shortcuts import ColumnCheck, ControlCheck, CovariateModel
from downstream.evaluation.audit.verdict import Verdict
from downstream.evaluation.intervals import Estimate, written, written_difference
from downstream.evaluation.metrics import TOO_FEW

FORMAT_VERSION = 1
Json = dict[str, Any]


def _figure(estimate: Estimate | None, value: str = "auc", interval: str = "interval") -> Json:
    return dict(zip((value, interval), written(estimate), strict=True))


def _number(value: float | None) -> float | str:
    return TOO_FEW if value is None else value


def _adjusted(verdict: Verdict) -> Json:
    figure = _figure(verdict.adjusted, "adjusted_auc", "adjusted_interval")
    return {"verdict": verdict.word, **figure, "adjusted_subjects": verdict.people}


def _within_subject(verdict: Verdict) -> Json:
    if verdict.within_person is None:
        return dict.fromkeys(("within_subject_auc", "within_subject_interval"))
    return _figure(verdict.within_person, "within_subject_auc", "within_subject_interval")


def verdict_as_json(verdict: Verdict) -> Json:
    rest = verdict.rest
    return {
        **_adjusted(verdict),
        **_figure(verdict.plain, "subject_auc", "subject_interval"),
        **_within_subject(verdict),
        "adjusted_for": verdict.adjusted_for,
        "not_adjusted": verdict.not_adjusted,
        "explanations": verdict.explanations,
        "steps": [{"columns": step.columns, **_figure(step.auc)} for step in verdict.steps],
        "unjudged": [asdict(group) for group in verdict.unjudged],
        "rest": rest and asdict(rest) | _figure(rest.auc),
        "blank_in": verdict.blank_in,
        "set_aside": verdict.set_aside,
    }


def _column(check: ColumnCheck) -> Json:
    return asdict(check) | {"alone": _number(check.alone)} | _figure(check.within, "within", "within_interval")


def _control(check: ControlCheck, has_source: bool) -> Json:
    fields = _figure(check.estimate, "alone") | _figure(check.within, "within", "within_interval")
    fields |= {"shortcut": check.shortcut, "used": check.used}
    if has_source:
        fields["alone_within_source"] = written(check.alone_within_source)[0]
    return fields


def _covariate_model(model: CovariateModel) -> Json:
    together = _figure(model.with_audio, "with_audio", "with_audio_interval")
    return {**_figure(model.auc), **together, "audio_adds": written_difference(model.audio_adds)}


def _symptoms(symptoms: Symptoms) -> Json:
    model = symptoms.model
    return {
        "columns": symptoms.columns,
        **_adjusted(symptoms.verdict),
        **(_figure(model.auc, "alone", "alone_interval") if model else {}),
        **({"audio_adds": written_difference(model.audio_adds)} if model else {}),
    }


def _matched(matched: Matched) -> Json:
    balance = {
        name: {"before": _number(before), "after": _number(after)} for name, (before, after) in matched.balance.items()
    }
    return {"on": list(balance), "kept": matched.kept, "of": matched.of, **_figure(matched.auc), "balance": balance}


def _retrained(check: Retrained) -> Json:
    return _figure(check.auc) | ({} if check.tested is None else {"tested": check.tested})


def _shifts(shifts: Shifts) -> Json:
    fields: Json = {"sources": {name: _retrained(check) for name, check in shifts.sources.items()}}
    if shifts.later:
        fields["later"] = {"column": shifts.date_column, **_retrained(shifts.later)}
    if shifts.shuffled:
        fields["shuffled"] = _retrained(shifts.shuffled)
    return fields


def _comparison(against: Comparison) -> Json:
    return {
        **written_difference(against.answer),
        "adjusted": against.is_adjusted,
        "plain": written_difference(against.plain),
    }


def as_json(found: Findings) -> Json:
    """Without the sentences. A check that was not made has no field."""
    more = found.more_people
    optional = {
        "controls": {name: _control(check, bool(found.source)) for name, check in found.controls.items()},
        "all_covariates": found.all_covariates and _covariate_model(found.all_covariates),
        "symptoms": found.symptoms and _symptoms(found.symptoms),
        "matched": found.matched and _matched(found.matched),
        "shift": found.shifts and _shifts(found.shifts),
        "against": found.against and _comparison(found.against),
        "classes": {name: verdict_as_json(verdict) for name, verdict in found.by_class.items()},
        "separations": [asdict(each) for each in found.separations],
        "more_subjects": more and asdict(more),
    }
    return {
        "format_version": FORMAT_VERSION,
        **verdict_as_json(found.verdict),
        "positive": found.cases.positive,
        "negative": found.cases.negative,
        "subjects": asdict(found.people),
        **_figure(found.auc, "auc", "auc_interval"),
        "source": found.source,
        "covariates": {name: _column(check) for name, check in found.covariates.items()},
        "shortcuts": found.shortcuts,
        "ignored": found.ignored,
        "left_out": found.left_out,
        "blanks": {name: {"positive": n.positive, "negative": n.negative} for name, n in found.blanks.items()},
        **{name: fields for name, fields in optional.items() if fields},
    }
