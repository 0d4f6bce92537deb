"""What is said of a detector of events."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn

from audio_frontend.errors import UserError
from downstream.evaluation.events import CountAgreement, EventEvaluation, EventMetrics, Matches
from downstream.evaluation.intervals import Estimate
from downstream.evaluation.phrases import joined
from respira.report.content import Opening, ReportContent
from respira.report.outcome import Cohort, Outcome
from respira.report.plots import BLUE, GREY, PALE, canvas, plot, short
from respira.report.section import Cell, Figure, Section, Table
from respira.tasks.report import flat_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

NO_GIVEN_SCORES = "Events have no score to judge. Measure a model of events with respira validate."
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


@plot()
def f1_scores(rows: Mapping[str, Estimate | None], chance: float | None) -> "Drawing":
    figure = canvas(0.9 + 0.36 * len(rows))
    axes = figure.subplots()
    for place, rate in enumerate(rows.values()):
        if rate:
            axes.hlines(place, rate.low, rate.high, color=BLUE, lw=2)
            axes.plot(rate.value, place, "o", color=BLUE, clip_on=False)
            axes.annotate(
                f"{rate.value:.2f}", (rate.value, place), (0, 5), textcoords="offset points", ha="center", size=8
            )
    if chance is not None:
        axes.axvline(chance, color=GREY, ls=":")
        axes.annotate("chance", (chance, len(rows) - 0.5), (3, 2), textcoords="offset points", color=GREY, size=8)
    axes.set_yticks(range(len(rows)), [short(name, 20) for name in rows])
    axes.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.7), xlabel="event F1")
    axes.grid(axis="x", color=PALE)
    axes.set_axisbelow(True)
    return figure


@plot("A larger dot stands for more recordings. On the line, the counts agree.")
def count_plot(agreement: CountAgreement) -> "Drawing":
    from matplotlib.ticker import MaxNLocator

    figure = canvas(3.3)
    axes = figure.subplots()
    pairs = Counter(zip(agreement.marked, agreement.found, strict=True))
    top = max(1, *agreement.marked, *agreement.found)
    axes.plot([0, top], [0, top], color=GREY, ls=":")
    sizes = [14 * count**0.5 for count in pairs.values()]
    marked, found = zip(*pairs, strict=True)
    axes.scatter(marked, found, s=sizes, color=BLUE, alpha=0.55, lw=0, clip_on=False)
    axes.set(xlabel="events marked in a recording", ylabel="events found in it", aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _percent(rate: Estimate | None) -> str:
    return f"{rate.value:.0%}" if rate else "too few"


def _per_hour(rate: Estimate | None) -> Figure:
    return Figure(rate, digits=0 if rate and rate.value >= 20 else 1)


def match_table(caption: str, heading: str, rows: Mapping[str, Matches], emphasised: str | None = None) -> Table:
    cells: list[list[Cell]] = []
    for name, matches in rows.items():
        counts, rates = matches.counts, map(Figure, (matches.precision, matches.recall, matches.f1))
        cells.append([name, counts.marked, counts.found, counts.hits, *rates, _per_hour(matches.false_alarms_per_hour)])
    return Table(caption, [heading, *MATCH_COLUMNS], cells, emphasised=emphasised)


def _studied(final: EventMetrics, has_person_ids: bool) -> str:
    whose = f"of {final.subjects:,} people" if has_person_ids else "without person ids"
    length = f"{final.hours:.1f} hours" if final.hours >= 2 else f"{final.hours * 60:.1f} minutes"
    marks = f"{final.matches.counts.marked:,} marked events in {length}"
    return f"The figures are from {final.recordings:,} recordings {whose} ({marks})."


def _verdict(final: EventMetrics) -> tuple[str, str]:
    """A word and a sentence on how far the events can be trusted."""
    matches = final.matches
    if not matches.counts.marked:
        return "undecided", "No event is marked, so only the false alarms can be counted."
    f1 = f"an event F1 of {Figure(matches.f1)}"
    if not matches.f1 or not matches.f1.has_interval:
        return "undecided", f"Undecided: {f1} rests on too few subjects to be trusted."
    if matches.f1.low <= (final.chance_f1 or 0):
        return (
            "chance",
            f"No better than chance: {f1}, and its events get {Figure(final.chance_f1)} at random places.",
        )
    weakest = min(matches.counts.precision or 0, matches.counts.recall or 0)
    if weakest < MOSTLY:
        return (
            "reduced",
            f"With {f1}, the model can show where to listen, but its events and counts cannot stand unchecked.",
        )
    if weakest < RELIABLE:
        return "reduced", f"With {f1}, the model gives a draft of the marks, which a listener must correct."
    return "holds", f"With {f1}, the model's events mostly agree with the marks."


def _matching(final: EventMetrics) -> str:
    counts = final.matches.counts
    return (
        f"A hit needs {final.collars}: the model hits {counts.hits:,} of the {counts.marked:,} marks, "
        f"and its other {counts.false_alarms:,} events count as false alarms."
    )


def _on_marks(final: EventMetrics) -> list[str]:
    if (on_marks := final.on_marks) is None or not final.matches.counts.marked:
        return []
    return [
        f"An unmarked stretch may hold an event too: without the false alarms there the F1 is "
        f"{Figure(on_marks.matches.f1)}, and something is found in {_percent(on_marks.events_flagged)} of the marked "
        f"events and in {_percent(on_marks.background_flagged)} of the stretches marked as having none."
    ]


def _counting(final: EventMetrics) -> str:
    agreement = final.count_agreement
    low, high = (Figure(limit, digits=1, signed=True) for limit in agreement.limits)
    said = f"A recording's count is off by {Figure(agreement.bias, 1, signed=True)} on average (limits {low} to {high})"
    if agreement.eventless:
        said += f", and {_percent(agreement.clear)} of the {agreement.eventless:,} recordings without an event get none"
    return f"{said}."


def _key_figures(final: EventMetrics) -> dict[str, Figure]:
    matches = final.matches
    return {
        "event F1": Figure(matches.f1),
        "precision": Figure(matches.precision),
        "recall": Figure(matches.recall),
        "false alarms an hour": _per_hour(matches.false_alarms_per_hour),
    }


def _opening(cohort: Cohort[EventEvaluation]) -> Opening:
    final = cohort.evaluation.final
    word, verdict = _verdict(final)
    counts = final.matches.counts
    cells: list[list[Cell]] = [["found", counts.hits, counts.false_alarms], ["missed", counts.marked - counts.hits, ""]]
    f1s = {name: matches.f1 for name, matches in _rows(final).items()}
    return Opening(
        context=cohort.context,
        studied=_studied(final, cohort.terms.has_person_ids),
        word=word,
        verdict=verdict,
        sentences=[_matching(final), *_on_marks(final), _counting(final)],
        picture=f1_scores(f1s, final.chance_f1) if counts.marked else None,
        picture_caption="F1: the share of marked and found events that match",
        table=Table("Events", ["", "marked there", "not marked there"], cells),
        figures=_key_figures(final),
    )


def _rows(final: EventMetrics) -> dict[str, Matches]:
    by_class = {f"'{label}'": matches for label, matches in final.by_class.items() if len(final.by_class) > 1}
    on_marks = {"on marked stretches": final.on_marks.matches} if final.on_marks else {}
    return {"all events": final.matches} | by_class | on_marks


def _count_section(final: EventMetrics) -> Section:
    agreement = final.count_agreement
    rows: list[list[Cell]] = [
        ["found minus marked, mean", Figure(agreement.bias, signed=True)],
        ["lower limit of agreement", Figure(agreement.limits[0], signed=True)],
        ["upper limit of agreement", Figure(agreement.limits[1], signed=True)],
        ["mean absolute error", Figure(agreement.mean_absolute_error)],
        ["Lin's concordance", Figure(agreement.concordance)],
        ["recordings without an event that get none", Figure(agreement.clear)],
    ]
    return Section(
        "Counts",
        f"{_counting(final)} A count can be right while its events are wrong, since misses offset false alarms.",
        {"counts": Table("Events in each recording", ["figure", "value"], rows)},
        {"counts": count_plot(agreement)},
        shown=["counts"],
    )


def describe(cohort: Cohort[EventEvaluation]) -> ReportContent:
    final, opening = cohort.evaluation.final, _opening(cohort)
    note = (
        f"At random places in their recordings, the same events get an F1 of {Figure(final.chance_f1)}. "
        f"The AUC of single frames is {Figure(final.frame_auc, 3)}."
    )
    table = replace(match_table(f"Events. {cohort.context}", "events", _rows(final), "all events"), note=note)
    hit = f"A found event is a hit if it has the class of a mark, {final.collars}. No mark is used twice."
    card = _key_figures(final) | {"event F1 by chance": Figure(final.chance_f1)}
    if final.on_marks:
        card["event F1 on marked stretches"] = Figure(final.on_marks.matches.f1)
    methods = (
        f"Found events were matched one to one with marks of their class, given {final.collars} "
        "(Mesaros et al. 2016). Precision, recall and F1 were pooled over recordings and classes, with 95% intervals "
        f"from resampling {cohort.terms.people}. Counts were compared by Bland and Altman's limits of agreement."
    )
    return ReportContent(
        title=f"timed events: {joined(list(final.by_class), 5)}",
        opening=opening,
        findings=[opening.verdict, opening.studied, *opening.sentences],
        sections=[
            Section("Events against marks", hit, {"events": table}, notes=_on_marks(final), shown=["events"]),
            _count_section(final),
        ],
        methods=methods,
        fields={"target": "events"} | flat_json(cohort.evaluation, Outcome("events", tuple(final.by_class)), "final"),
        printed=[table],
        card=card,
        limits=LIMITS,
    )


def score(*given: object) -> NoReturn:
    raise UserError(NO_GIVEN_SCORES)


audit = score
