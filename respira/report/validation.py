"""The report of a frozen model on new labelled recordings: what its target says, in a frame that holds for any."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

from downstream.evaluation.phrases import joined
from respira.report import flow
from respira.report.account import Account, Report, capitalised
from respira.report.outcome import Outcome
from respira.report.section import Cell, Section, Stage, Table

CONTEXT = "Validation of a frozen model"
SEEN = "the model was trained on it"


@dataclass(frozen=True)
class Validation:
    """`model` and `table` are names. Of the table's `recordings`, some are `left_out` for a reason, and some `seen`.

    `seen` is None for a model that cannot tell. `size` counts the cases, where they are not the recordings.
    """

    model: str
    table: str
    outcome: Outcome
    sounds: Sequence[str]
    recordings: int
    left_out: Mapping[str, int] = field(default_factory=dict)
    seen: int | None = None
    warnings: Sequence[str] = ()
    size: str = ""


def _flow(validation: Validation) -> Section:
    reasons = {**validation.left_out, SEEN: validation.seen or 0}
    left_out = {reason: count for reason, count in reasons.items() if count}
    scored = validation.recordings - sum(left_out.values())
    stages = [Stage([f"{validation.recordings:,} recordings"]), Stage([f"{scored:,} scored recordings"], left_out)]
    if validation.size:
        stages.append(Stage([validation.size]))
    rows: list[list[Cell]] = [["recordings", validation.recordings], ["scored", scored]]
    rows += [[f"left out: {reason}", count] for reason, count in left_out.items()]
    text = f"The figures rest on {scored / max(validation.recordings, 1):.0%} of the recordings."
    return Section(flow.TITLE, text, {"data": Table("The counts", [validation.table, "count"], rows)}, flow=stages)


def report_validation(validation: Validation, account: Account) -> Report:
    frozen = "The model was frozen, with any threshold, and nothing was fitted to change a score or a decision."
    counts = {"seen": validation.seen, "not_scored": dict(validation.left_out)}
    account = replace(
        account,
        sections=[_flow(validation), *account.sections],
        methods=f"{frozen} {account.methods}",
        fields={**account.fields, "outcome": asdict(validation.outcome), **counts},
    )
    subtitle = f"A model of {joined(validation.sounds)} recordings ({validation.model}), tested on {validation.table}"
    warnings = list(validation.warnings)
    if validation.left_out:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in validation.left_out.items())
        warnings.append(f"The figures leave out {sum(validation.left_out.values()):,} of the recordings ({reasons}).")
    return Report(capitalised(account.title or validation.outcome.title), subtitle, account, warnings)
