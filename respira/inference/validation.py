"""A frozen model on new labelled recordings. Nothing is fitted."""

from collections.abc import Set
from dataclasses import dataclass
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.evaluate import AuditPlan, Clinical, evaluate
from respira.bundle.format import ALONE, COMBINED
from respira.bundle.training import Labelling
from respira.inference.input_files import check_outputs
from respira.inference.labelled_table import LabelledTable, read_labelled
from respira.inference.prediction import Predictor
from respira.inference.scored_table import ScoredTable, score_table
from respira.inference.seen import find_training
from respira.report.account import Report
from respira.report.classes.errors import HEADER, errors_csv
from respira.report.outcome import Outcome, outcome_of
from respira.report.page import write_page
from respira.report.validation import Validation, report_validation


@dataclass(frozen=True)
class ValidationRequest:
    """`path` is the table or the corpus. `given` names the `data.*` settings that the user gave."""

    path: Path
    given: Set[str]
    audit: Audit
    sound: str | None = None
    html: Path | None = None
    errors: Path | None = None


def validate(predictor: Predictor, request: ValidationRequest) -> Report:
    """Every mistake that needs no audio is refused before any is decoded."""
    training = find_training(predictor.folder)
    labelling = training.labelling if training else Labelling()
    table = read_labelled(request.path, predictor.bundle.target, labelling, predictor.settings, request.given)
    request.audit.check({column for recording in table.recordings for column in recording.covariates})
    _check_outputs(request, predictor, table)

    scored = score_table(predictor, table, training, request.sound)
    validation = _measured(predictor, request, table, scored, _outcome(labelling, table))
    report = report_validation(validation)
    if request.html:
        write_page(request.html, report)
    if request.errors:
        write_text(request.errors, errors_csv({"": validation.evaluation}, validation.outcome, scored.files))
    return report


def _check_outputs(request: ValidationRequest, predictor: Predictor, table: LabelledTable) -> None:
    outputs = {option: path for option, path in {"--html": request.html, "--errors": request.errors}.items() if path}
    for option, path in outputs.items():
        check_outputs(
            [path],
            option,
            arguments=[request.path, predictor.folder],
            recordings=(Path(recording.path) for recording in table.recordings),
            settings=predictor.settings,
            is_earlier_output=_is_page_or_errors,
        )
    if len({path.resolve() for path in outputs.values()}) < len(outputs):
        raise UserError("--html and --errors name one file. Give two.")


def _is_page_or_errors(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline().lower().startswith((b"<!doctype html", ",".join(HEADER).encode()))


def _outcome(labelling: Labelling, table: LabelledTable) -> Outcome:
    """The model's own names, unless it has none or the table has better ones."""
    of_table = outcome_of(table.data, table.conventions)
    if of_table != Outcome() or labelling.outcome is None:
        return of_table
    return Outcome(labelling.outcome, labelling.class_names)


def _measured(
    predictor: Predictor, request: ValidationRequest, table: LabelledTable, scored: ScoredTable, outcome: Outcome
) -> Validation:
    """The figures of a model of classes, by the code that gives those of a run's test set."""
    bundle, cases = predictor.bundle, scored.cases
    rule = bundle.decision.rule(bundle.threshold)
    plan = AuditPlan(request.audit, table.source, scored.channels)
    evaluation = evaluate(scored.scores, cases, rule, conventions=table.conventions, audit=plan)
    clinical = None
    if scored.clinical:
        alone, combined = (
            evaluate(scored.clinical[name], cases, bundle.decision.rule(bundle.clinical[name].threshold))
            for name in (ALONE, COMBINED)
        )
        clinical = Clinical(predictor.clinical[COMBINED].names, alone, combined)
    return Validation(
        model=_model_name(predictor.folder.resolve()),
        table=request.path.resolve().name,
        outcome=outcome,
        sounds=bundle.sounds,
        evaluation=evaluation,
        has_person_ids=all(recording.is_person for recording in table.recordings),
        recordings=len(table.recordings),
        left_out=scored.left_out,
        seen=scored.seen,
        warnings=scored.warnings,
        threshold_note=bundle.rate_reached.note if bundle.rate_reached else "",
        clinical=clinical,
    )


def _model_name(folder: Path) -> str:
    return folder.parent.name if folder.name == "model" else folder.name
