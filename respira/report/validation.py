"""The report of a frozen model on new labelled recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

from downstream.evaluation.audit.sentences import joined
from downstream.evaluation.evaluate import Clinical, Evaluation
from respira.report import flow
from respira.report.account import Report, capitalised
from respira.report.classes import scores
from respira.report.classes.cohort import Cohort
from respira.report.classes.opening import size
from respira.report.outcome import Outcome, terms_of
from respira.report.section import Cell, Section, Stage, Table

SEEN = "the model was trained on it"


@dataclass(frozen=True)
class Validation:
    """`model` and `table` are names. Of the table's `recordings`, some are `left_out` for a reason, and some `seen`.

    `seen` is None for a model that cannot tell. `threshold_note` says how its threshold was fixed.
    """

    model: str
    table: str
    outcome: Outcome
    sounds: Sequence[str]
    evaluation: Evaluation
    has_person_ids: bool
    recordings: int
    left_out: Mapping[str, int] = field(default_factory=dict)
    seen: int | None = None
    warnings: Sequence[str] = ()
    threshold_note: str = ""
    clinical: Clinical | None = None


def _flow(validation: Validation, cohort: Cohort) -> Section:
    reasons = {**validation.left_out, SEEN: validation.seen or 0}
    left_out = {reason: count for reason, count in reasons.items() if count}
    scored = validation.recordings - sum(left_out.values())
    stages = [Stage([f"{validation.recordings:,} recordings"]), Stage([f"{scored:,} scored recordings"], left_out)]
    if cohort.terms.unit != "recordings":
        stages.append(Stage([size(cohort)]))
    rows: list[list[Cell]] = [["recordings", validation.recordings], ["scored", scored]]
    rows += [[f"left out: {reason}", count] for reason, count in left_out.items()]
    text = f"The figures rest on {scored / max(validation.recordings, 1):.0%} of the recordings."
    return Section(flow.TITLE, text, {"data": Table("The counts", [validation.table, "count"], rows)}, flow=stages)


def report_validation(validation: Validation) -> Report:
    evaluation = validation.evaluation
    terms = terms_of(validation.outcome, evaluation.cases, has_person_ids=validation.has_person_ids)
    how = "" if validation.seen is None else ", and the model was trained on none of these recordings"
    cohort = Cohort(
        evaluation,
        terms,
        "Validation of a frozen model",
        how,
        validation.clinical,
        threshold_note=validation.threshold_note,
    )
    account = scores.account(cohort)
    frozen = "The model and its threshold were frozen, and nothing was fitted to change a score or a decision."
    account = replace(
        account,
        sections=[_flow(validation, cohort), *account.sections],
        methods=f"{frozen} {account.methods}",
        fields={**account.fields, "outcome": asdict(validation.outcome), "seen": validation.seen},
    )
    subtitle = f"A model of {joined(validation.sounds)} recordings ({validation.model}), tested on {validation.table}"
    return Report(capitalised(validation.outcome.title), subtitle, account, validation.warnings)
