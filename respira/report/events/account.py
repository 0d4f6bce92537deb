"""What is said of one evaluation of events, whether of the folds, a test set or `validate`."""

from collections.abc import Mapping
from dataclasses import dataclass

from downstream.evaluation.events import EventEvaluation, Matches
from downstream.evaluation.intervals import Estimate, Value, value_of
from downstream.evaluation.phrases import joined
from respira.report.account import Account, Opening
from respira.report.events import plots
from respira.report.events.results import written_events
from respira.report.section import Cell, Figure, Section, Table

MOSTLY = 0.5
RELIABLE = 0.8
"""Precision and recall must both reach this before the report lets counts stand without a caution."""
MATCH_COLUMNS = ("marked", "found", "hits", "precision (95%)", "recall (95%)", "F1 (95%)", "false alarms an hour (95%)")
LIMITS = (
    "A model of events is not audited for shortcuts. If the recordings with events were made in another way than "
    "those without, the figures may reflect that.",
    "The model learnt where these marks were put. Other listeners would start and end the events elsewhere.",
    "Each window of 20 seconds is scaled by itself, so the model does not know how loud a sound is, or whose it is.",
)


@dataclass(frozen=True)
class Cohort:
    """`context` says where the figures are from, such as "On the test set"."""

    evaluation: EventEvaluation
    context: str
    has_person_ids: bool


def title(classes: Mapping[str, object]) -> str:
    return f"timed events: {joined(list(classes), 5)}"


def _percent(rate: Value) -> str:
    return "too few" if (share := value_of(rate)) is None else f"{share:.0%}"


def _per_hour(rate: Value) -> Figure:
    return Figure(rate, digits=0 if (value_of(rate) or 0) >= 20 else 1)


def match_cells(matches: Matches) -> list[Cell]:
    counts = matches.counts
    rates = [Figure(matches.precision), Figure(matches.recall), Figure(matches.f1)]
    return [counts.marked, counts.found, counts.hits, *rates, _per_hour(matches.false_alarms_per_hour)]


def _studied(cohort: Cohort) -> str:
    evaluation = cohort.evaluation
    whose = f"of {evaluation.people:,} people" if cohort.has_person_ids else "without person ids"
    length = f"{evaluation.hours:.1f} hours" if evaluation.hours >= 2 else f"{evaluation.hours * 60:.1f} minutes"
    return (
        f"The figures are from {evaluation.recordings:,} recordings {whose}, "
        f"which last {length} and hold {evaluation.matches.counts.marked:,} marked events."
    )


def verdict(evaluation: EventEvaluation) -> tuple[str, str]:
    """A word and a sentence on how far the events can be trusted."""
    matches = evaluation.matches
    if not matches.counts.marked:
        return "undecided", "No event is marked, so only the false alarms can be counted."
    f1 = f"an event F1 of {Figure(matches.f1)}"
    if not isinstance(matches.f1, Estimate):
        return "undecided", f"Undecided: {f1} rests on too few subjects to be trusted."
    if matches.f1.low <= (evaluation.chance_f1 or 0):
        return (
            "chance",
            f"No better than chance: {f1}, and its events get {Figure(evaluation.chance_f1)} at random places.",
        )
    weakest = min(value_of(matches.precision) or 0, value_of(matches.recall) or 0)
    if weakest < MOSTLY:
        return (
            "reduced",
            f"With {f1}, the model can show where to listen, but its events and counts cannot stand unchecked.",
        )
    if weakest < RELIABLE:
        return "reduced", f"With {f1}, the model gives a draft of the marks, which a listener must correct."
    return "holds", f"With {f1}, the model's events mostly agree with the marks."


def _matching(evaluation: EventEvaluation) -> str:
    counts = evaluation.matches.counts
    return (
        f"A hit needs {evaluation.collars}: the model hits {counts.hits:,} of the {counts.marked:,} marks, "
        f"and its other {counts.false_alarms:,} events count as false alarms."
    )


def _on_marks(evaluation: EventEvaluation) -> list[str]:
    if (on_marks := evaluation.on_marks) is None or not evaluation.matches.counts.marked:
        return []
    return [
        f"An unmarked stretch may hold an event too: without the false alarms there the F1 is "
        f"{Figure(on_marks.matches.f1)}, and something is found in {_percent(on_marks.events_flagged)} of the marked "
        f"events and in {_percent(on_marks.background_flagged)} of the stretches marked as having none."
    ]


def _counting(evaluation: EventEvaluation) -> str:
    agreement = evaluation.agreement
    low, high = (Figure(limit, digits=1, signed=True) for limit in agreement.limits)
    said = f"A recording's count is off by {Figure(agreement.bias, 1, signed=True)} on average (limits {low} to {high})"
    if agreement.eventless:
        said += f", and {_percent(agreement.clear)} of the {agreement.eventless:,} recordings without an event get none"
    return f"{said}."


def _key_figures(evaluation: EventEvaluation) -> dict[str, Figure]:
    matches = evaluation.matches
    return {
        "event F1": Figure(matches.f1),
        "precision": Figure(matches.precision),
        "recall": Figure(matches.recall),
        "false alarms an hour": _per_hour(matches.false_alarms_per_hour),
    }


def opening(cohort: Cohort) -> Opening:
    evaluation = cohort.evaluation
    word, sentence = verdict(evaluation)
    rows = {"all events": evaluation.matches.f1}
    if evaluation.on_marks:
        rows["on marked stretches"] = evaluation.on_marks.matches.f1
    if len(evaluation.by_class) > 1:
        rows |= {f" {label}": matches.f1 for label, matches in evaluation.by_class.items()}
    counts = evaluation.matches.counts
    cells: list[list[Cell]] = [["found", counts.hits, counts.false_alarms], ["missed", counts.marked - counts.hits, ""]]
    return Opening(
        context=cohort.context,
        studied=_studied(cohort),
        word=word,
        verdict=sentence,
        sentences=[_matching(evaluation), *_on_marks(evaluation), _counting(evaluation)],
        picture=plots.f1_scores(rows, evaluation.chance_f1) if counts.marked else None,
        picture_caption="F1: the share of marked and found events that match",
        table=Table("Events", ["", "marked there", "not marked there"], cells),
        figures=_key_figures(evaluation),
    )


def card(cohort: Cohort) -> dict[str, str]:
    evaluation = cohort.evaluation
    figures = _key_figures(evaluation) | {"event F1 by chance": Figure(evaluation.chance_f1)}
    if evaluation.on_marks:
        figures["event F1 on marked stretches"] = Figure(evaluation.on_marks.matches.f1)
    return {f"{cohort.context}, {name}": str(figure) for name, figure in figures.items()}


def match_table(cohort: Cohort) -> Table:
    evaluation = cohort.evaluation
    rows = {"all events": evaluation.matches}
    if len(evaluation.by_class) > 1:
        rows |= {f"'{label}'": matches for label, matches in evaluation.by_class.items()}
    if evaluation.on_marks:
        rows["on marked stretches"] = evaluation.on_marks.matches
    note = (
        f"At random places in their recordings, the same events get an F1 of {Figure(evaluation.chance_f1)}. "
        f"The AUC of single frames is {Figure(evaluation.frame_auc, 3)}."
    )
    cells = [[name, *match_cells(matches)] for name, matches in rows.items()]
    return Table(f"Events. {cohort.context}", ["events", *MATCH_COLUMNS], cells, note, emphasised="all events")


def sections(cohort: Cohort, prefix: str = "") -> list[Section]:
    """`prefix` keeps the files of a second cohort apart."""
    evaluation, agreement = cohort.evaluation, cohort.evaluation.agreement
    suffix = f". {cohort.context}" if prefix else ""
    matching = Section(
        f"Events against marks{suffix}",
        f"A found event is a hit if it has the class of a mark, {evaluation.collars}. No mark is used twice.",
        {f"{prefix}events": match_table(cohort)},
        notes=_on_marks(evaluation),
        shown=[f"{prefix}events"],
    )
    rows: list[list[Cell]] = [
        ["found minus marked, mean", Figure(agreement.bias, signed=True)],
        ["lower limit of agreement", Figure(agreement.limits[0], signed=True)],
        ["upper limit of agreement", Figure(agreement.limits[1], signed=True)],
        ["mean absolute error", Figure(agreement.mean_absolute_error)],
        ["Lin's concordance", Figure(agreement.concordance)],
        ["recordings without an event that get none", Figure(agreement.clear)],
    ]
    counting = Section(
        f"Counts{suffix}",
        f"{_counting(evaluation)} A count can be right while its events are wrong, since misses offset false alarms.",
        {f"{prefix}counts": Table("Events in each recording", ["figure", "value"], rows)},
        {f"{prefix}counts": plots.counts(agreement)},
        shown=[f"{prefix}counts"],
    )
    return [matching, counting]


def methods(cohort: Cohort) -> str:
    resampled = "people" if cohort.has_person_ids else "recordings"
    return (
        f"Found events were matched one to one with marks of their class, given {cohort.evaluation.collars} "
        "(Mesaros et al. 2016). Precision, recall and F1 were pooled over recordings and classes, with 95% intervals "
        f"from resampling {resampled}. Counts were compared by Bland and Altman's limits of agreement."
    )


def account(cohort: Cohort) -> Account:
    """Of a frozen model on new recordings."""
    first_screen = opening(cohort)
    return Account(
        opening=first_screen,
        findings=first_screen.all_sentences,
        sections=sections(cohort),
        methods=methods(cohort),
        fields={"target": "events", **written_events(cohort.evaluation)},
        printed=[match_table(cohort)],
        title=title(cohort.evaluation.by_class),
    )
