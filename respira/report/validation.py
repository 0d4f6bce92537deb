"""The report of a frozen model on new labelled recordings: what its task says, in a frame that holds for any."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from downstream.evaluation.phrases import joined
from respira.report.content import Report, ReportContent, capitalised
from respira.report.section import FLOW, Cell, Section, Stage, Table

CONTEXT = "Validation of a frozen model"
SEEN = "the model was trained on it"


@dataclass(frozen=True)
class Validation:
    """The recordings of a validation. `model` and `table` are names, and `size` counts cases that are not recordings.

    Of the table's `recordings`, some are `left_out` for a reason, and some `seen`, which is None for a model that
    cannot tell. `unfamiliar` is the share of the scored ones that are unlike its training audio, and `unknown_marks`
    counts those of each label that it has no class for.
    """

    model: str
    table: str
    sounds: Sequence[str]
    recordings: int
    left_out: Mapping[str, int] = field(default_factory=dict)
    seen: int | None = None
    unfamiliar: float | None = None
    unknown_marks: Mapping[str, int] = field(default_factory=dict)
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
    if validation.unfamiliar is not None:
        text += f" Of those, {validation.unfamiliar:.0%} are unfamiliar to the model."
    return Section(FLOW, text, {"data": Table("The counts", [validation.table, "count"], rows)}, flow=stages)


def _cautions(validation: Validation) -> list[str]:
    said = []
    if left_out := validation.left_out:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in left_out.items())
        said.append(f"The figures leave out {sum(left_out.values()):,} of the recordings ({reasons}).")
    if validation.unfamiliar:
        said.append(
            f"{100 * validation.unfamiliar:.3g}% of the recordings are unfamiliar: they are unlike the model's "
            "training audio. They count in these figures, and respira predict would give them no score."
        )
    if marks := validation.unknown_marks:
        labels = "; ".join(f"'{label}': {count:,}" for label, count in marks.items())
        said.append(
            f"{sum(marks.values()):,} marks have a label that the model does not know ({labels}). "
            "An event that is found at one counts as a false alarm."
        )
    return said


def report_validation(validation: Validation, content: ReportContent) -> Report:
    frame = ReportContent(
        sections=[_flow(validation)],
        methods="The model was frozen, with any threshold, and nothing was fitted to change a score or a decision.",
        fields={
            "seen": validation.seen,
            "not_scored": dict(validation.left_out),
            "unfamiliar": validation.unfamiliar,
            "unknown_marks": dict(validation.unknown_marks),
        },
    )
    overlap = ", and the model was trained on none of these recordings"
    if validation.seen is None:
        overlap = "; these people were not checked against the training data, and any overlap flatters the figures"
    subtitle = f"A model of {joined(validation.sounds)} recordings ({validation.model}), tested on {validation.table}"
    warnings = [*validation.warnings, *_cautions(validation)]
    return Report(capitalised(content.title), subtitle, frame + content.qualified(overlap), warnings)
