"""A frozen model on new labelled recordings. Nothing is fitted."""

from collections.abc import Set
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.estimates import evaluate_estimates
from downstream.evaluation.evaluate import AuditPlan, Clinical, evaluate
from downstream.evaluation.events import evaluate_events
from downstream.targets.base import Spread
from respira.bundle.format import ALONE, COMBINED, Bundle, read_any_bundle
from respira.bundle.training import Labelling, TrainingData
from respira.inference.events import EventDetector
from respira.inference.input_files import check_outputs
from respira.inference.labelled_table import LabelledTable, read_labelled
from respira.inference.marked_table import detect_in_table
from respira.inference.prediction import Predictor
from respira.inference.scored_table import ScoredTable, score_table
from respira.inference.seen import find_training
from respira.inference.settings import InferenceSettings
from respira.report.account import Account, Report
from respira.report.classes import scores
from respira.report.classes.cohort import Cohort
from respira.report.classes.errors import HEADER, errors_csv
from respira.report.events import account as events
from respira.report.number import account as number
from respira.report.outcome import Outcome, Terms, outcome_of, terms_of
from respira.report.page import write_page
from respira.report.validation import CONTEXT, Validation, report_validation

ERRORS = "errors"


@dataclass(frozen=True)
class ValidationRequest:
    """`path` is the table or the corpus. `given` names the `data.*` settings that the user gave."""

    path: Path
    given: Set[str]
    audit: Audit
    sound: str | None = None
    html: Path | None = None
    errors: Path | None = None


def validate(model: Path, settings: InferenceSettings, request: ValidationRequest) -> Report:
    """Every mistake that needs no audio is refused before any is decoded."""
    folder, bundle = read_any_bundle(model)
    _check_options(request, bundle)
    training = find_training(folder)
    labelling = training.labelling if training else Labelling()
    table = read_labelled(request.path, bundle.target, labelling, settings, request.given)
    request.audit.check({column for recording in table.recordings for column in recording.covariates})
    _check_outputs(request, folder, settings, table)

    names = _model_name(folder.resolve()), request.path.resolve().name
    validation = Validation(*names, _outcome(labelling, table), bundle.sounds, len(table.recordings))
    if bundle.target.scores_cases:
        report = _of_cases(Predictor(folder, settings), request, table, training, validation)
    else:
        report = _of_events(EventDetector(folder, settings), table, training, validation)
    if request.html:
        write_page(request.html, report)
    if request.errors:
        write_text(request.errors, report.account.private[ERRORS])
    return report


def _check_options(request: ValidationRequest, bundle: Bundle) -> None:
    target, audit = bundle.target, request.audit
    given: dict[str, object] = (
        {} if target.has_threshold else {"--match": audit.match, "--prevalence": audit.prevalence}
    )
    if not target.scores_cases:
        given |= {"--subgroups": audit.subgroups, "--ignore": audit.ignore, "--symptoms": audit.symptoms}
        given |= {"--errors": request.errors, "--sound": request.sound}
    if unused := next((option for option, value in given.items() if value), None):
        raise UserError(f"The model's label {target.description}, so {unused} has no use. Remove it.")


def _check_outputs(request: ValidationRequest, folder: Path, settings: InferenceSettings, table: LabelledTable) -> None:
    outputs = {option: path for option, path in {"--html": request.html, "--errors": request.errors}.items() if path}
    for option, path in outputs.items():
        check_outputs(
            [path],
            option,
            arguments=[request.path, folder],
            recordings=(Path(recording.path) for recording in table.recordings),
            settings=settings,
            is_earlier_output=_is_page_or_errors,
        )
    if len({path.resolve() for path in outputs.values()}) < len(outputs):
        raise UserError("--html and --errors name one file. Give two.")


def _is_page_or_errors(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline().lower().startswith((b"<!doctype html", ",".join(HEADER[:5]).encode()))


def _outcome(labelling: Labelling, table: LabelledTable) -> Outcome:
    """The model's own names, unless it has none or the table has better ones."""
    of_table = outcome_of(table.data, table.conventions)
    if of_table != Outcome() or labelling.outcome is None:
        return of_table
    return Outcome(labelling.outcome, labelling.class_names)


def _of_cases(
    predictor: Predictor,
    request: ValidationRequest,
    table: LabelledTable,
    training: TrainingData | None,
    validation: Validation,
) -> Report:
    """The figures come from the code that gives those of a run's test set."""
    scored = score_table(predictor, table, training, request.sound)
    terms = terms_of(validation.outcome, scored.cases, has_person_ids=table.has_person_ids)
    plan = AuditPlan(request.audit, table.source, scored.channels)
    if spread := predictor.bundle.spread:
        account = _number_account(predictor, spread, table, scored, terms, plan)
        validation = replace(validation, outcome=replace(validation.outcome, classes=()))
    else:
        account = _class_account(predictor, table, scored, terms, plan)
    size = "" if terms.unit == "recordings" else terms.size(scored.cases)
    validation = replace(validation, left_out=scored.left_out, seen=scored.seen, warnings=scored.warnings, size=size)
    return report_validation(validation, account)


def _class_account(
    predictor: Predictor, table: LabelledTable, scored: ScoredTable, terms: Terms, plan: AuditPlan
) -> Account:
    bundle, cases = predictor.bundle, scored.cases
    rule = bundle.decision.rule(bundle.threshold)
    evaluation = evaluate(scored.scores, cases, rule, conventions=table.conventions, audit=plan)
    clinical = None
    if scored.clinical:
        alone, combined = (
            evaluate(scored.clinical[name], cases, bundle.decision.rule(bundle.clinical[name].threshold))
            for name in (ALONE, COMBINED)
        )
        clinical = Clinical(predictor.clinical[COMBINED].names, alone, combined)
    how = "" if scored.seen is None else ", and the model was trained on none of these recordings"
    note = bundle.rate_reached.note if bundle.rate_reached else ""
    account = scores.account(Cohort(evaluation, terms, CONTEXT, how, clinical, threshold_note=note))
    return replace(account, private={ERRORS: errors_csv({"": evaluation}, terms.outcome, scored.files)})


def _number_account(
    predictor: Predictor, spread: Spread, table: LabelledTable, scored: ScoredTable, terms: Terms, plan: AuditPlan
) -> Account:
    cases = scored.cases
    margins = np.array([spread.margin(scored.sounds[name]) for name in cases.names])
    final = evaluate_estimates(
        scored.scores[:, 0], cases, spread.median, margins=margins, conventions=table.conventions, plan=plan
    )
    clinical = {name: evaluate_estimates(x[:, 0], cases, spread.median) for name, x in scored.clinical.items()}
    columns = predictor.clinical[COMBINED].names if clinical else []
    account = number.account(number.Cohort(final, terms, CONTEXT, columns=columns, clinical=clinical))
    return replace(account, private={ERRORS: number.errors_csv({"": final}, scored.files)})


def _of_events(
    detector: EventDetector, table: LabelledTable, training: TrainingData | None, validation: Validation
) -> Report:
    found = detect_in_table(detector, table, training)
    evaluation = evaluate_events(found.recordings, found.events, found.tracks, detector.finder)
    outcome = Outcome("events", detector.finder.classes)
    validation = replace(validation, outcome=outcome, left_out=found.left_out, seen=found.seen, warnings=found.warnings)
    return report_validation(validation, events.account(events.Cohort(evaluation, CONTEXT, table.has_person_ids)))


def _model_name(folder: Path) -> str:
    return folder.parent.name if folder.name == "model" else folder.name
