"""The plain sentences that open a report: the verdict, what it rests on, and the other findings."""

import re
from collections.abc import Sequence

from downstream.evaluation.audit.covariates import MISSING, ONE_VALUE
from downstream.evaluation.audit.findings import Findings, Shifts
from downstream.evaluation.audit.overlap import NonOverlapStratum
from downstream.evaluation.audit.study import BY_ROLE, CONTROL_NAMES
from downstream.evaluation.audit.verdict import TOO_FEW_TO_FIT, Verdict
from downstream.evaluation.intervals import Estimate
from downstream.evaluation.json_form import TOO_FEW
from downstream.evaluation.phrases import joined, shown, shown_difference

CONTROLS = {
    "background": "the background between the sounds",
    "trivia": "file trivia (such as rate, codec and length)",
    "length": "the span's length",
    "subject": "who the person is",
}
NO_SYMPTOM = re.compile(r"(\b|_)(age|sex|gender|site|source|date|time|phone|device|hospital|clinic|room)(\b|_)")
NAME_THE_PEOPLE = "Give the column of people as data.subject, or data.subject=file if each file is another person."
MOST_NAMED = 4
ENOUGH_TO_FIND = 30
"""With fewer people than this in a class, finding no shortcut says little."""


def is_control(name: str, findings: Findings) -> bool:
    return name.strip("()") in CONTROLS and name not in findings.columns


def named(names: Sequence[str], findings: Findings, most: int | None = MOST_NAMED, last: str = "and") -> str:
    """Columns in quotes, and controls in words."""
    return joined([CONTROLS[n.strip("()")] if is_control(n, findings) else f"'{n}'" for n in names], most, last)


def _who(unit: str) -> str:
    """Without person ids, nothing is known of people."""
    return "recordings" if unit in ("recordings", "clips") else "people"


def unadjusted(verdict: Verdict, findings: Findings) -> list[str]:
    """The circumstances that could differ between people, and that the model lacks."""
    reasons = verdict.not_adjusted
    lacking = [name for name in reasons if reasons[name] not in (ONE_VALUE, TOO_FEW_TO_FIT, *BY_ROLE.values())]
    return lacking + [name for name in reasons if is_control(name, findings) and reasons[name] == BY_ROLE["ignored"]]


def _alike(verdict: Verdict, findings: Findings, who: str) -> str:
    """The adjusted figure, with whatever it is not adjusted for."""
    exceptions = [named(lacking, findings, None)] if (lacking := unadjusted(verdict, findings)) else []
    if verdict.too_rare:
        exceptions.append(f"the rarest values of {named(verdict.too_rare, findings, None)}")
    alike = "alike in everything recorded"
    if exceptions:
        alike = f"alike in what was recorded (not adjusted for {joined(exceptions, last='or')})"
    who = "cases of one person" if verdict.person else who
    if verdict.adjusted is None:
        return f"too few {who} are {alike} to compare"
    return f"among {who} {alike}, the {findings.measure} is {shown(verdict.adjusted)}"


def _stated(findings: Findings, unadjusted_figure: Estimate, who: str) -> str:
    verdict = findings.verdict
    measure, plain, alike = findings.measure, f"{unadjusted_figure.value:.2f}", _alike(verdict, findings, who)
    causes = named(verdict.explanations, findings) if verdict.explanations else "what was recorded"
    ending = "s" if len(verdict.explanations) < 2 else ""
    match verdict.word:
        case "reduced":
            return f"{alike}; {causes} raise{ending} it to a plain {plain}"
        case "explained" if verdict.adjusted:
            most = max(verdict.adjusted.high, 0.5)
            return f"{alike}; {causes} account{ending} for the plain {plain}, and at most {most:.2f} could remain"
        case "inseparable":
            return (
                f"{causes} all but {'fixes' if ending else 'fix'} the label, so no one is left to compare, "
                f"and the plain {measure} of {plain} may be due to that alone"
            )
        case "chance" if unadjusted_figure.low <= 0.5:
            return f"the {measure} is {shown(verdict.plain)}, which cannot be told from chance"
        case "holds" | "chance":
            return f"{alike}, against a plain {plain}"
        case "inverted":
            return f"the {measure} is {shown(verdict.plain)}, clearly under 0.5, so the scores point the wrong way"
        case "unchecked":
            cause = "nothing was recorded to adjust for"
            if lacking := unadjusted(verdict, findings):
                cause = (
                    f"the figure is not adjusted for {named(lacking, findings, None, 'or')}, and nothing else varies"
                )
            return f"{cause}, so the plain {measure} of {plain} may be a shortcut's"
    return f"{alike}, so this study is too small to tell whether the plain {plain} is real"


def verdict_sentence(findings: Findings, unit: str = "people") -> str:
    """The answer, in one sentence that begins with the verdict, and ends with how many people it rests on."""
    verdict, who = findings.verdict, _who(unit)
    if not verdict.people_known:
        return (
            "Unchecked: nothing says who is who, so recordings of one person may count as several people, "
            f"and the {findings.measure} may come from recognising them."
        )
    if verdict.plain is None:
        return f"Undecided: {verdict.outcome.counted.format(findings.people, '')} {who} are too few to judge."
    opening = f"{verdict.word.capitalize()}:"
    if not verdict.beats_median:
        opening = "No better than the median: the estimates are not clearly closer to the truth than that guess;"
    basis = ""
    if verdict.adjusted and verdict.word not in ("chance", "inverted"):
        basis = f"; this rests on {verdict.people:,} of the {findings.people.all:,} {who}"
    return f"{opening} {_stated(findings, verdict.plain, who)}{basis}."


def _within_person(findings: Findings) -> list[str]:
    if within := findings.verdict.within_person:
        return [f"Within a person, over pairs of their own cases, the {findings.measure} is {shown(within)}."]
    return []


def _by_class(findings: Findings) -> list[str]:
    said = []
    if findings.separations:
        listed = [
            f"{named([each.column], findings)} tells '{each.first}' from '{each.second}' (AUC {each.auc:.2f})"
            for each in findings.separations
        ]
        said.append(f"Without any audio, {joined(listed, 3)}, so a model may tell those classes apart by that alone.")
    if findings.by_class:
        listed = [
            f"'{name}' {verdict.word}" + (f" at {shown(verdict.adjusted)}" if verdict.adjusted else "")
            for name, verdict in findings.by_class.items()
        ]
        said.append(f"Each class against the reference, adjusted: {'; '.join(listed)}.")
    return said


def _more_people(findings: Findings, unit: str) -> list[str]:
    if not (more := findings.more_people):
        return []
    aim = "settle it" if findings.verdict.word in ("undecided", "chance") else "make the figure more precise"
    needed = findings.verdict.outcome.counted.format(more, " more")
    return [
        f"About {needed} {_who(unit)}, recruited like these, would {aim}: "
        f"the interval would be about {findings.verdict.width_needed:.2f} wide."
    ]


def _values(values: Sequence[str], last: str = "or") -> str:
    return joined(["blank" if value == MISSING else f"'{value}'" for value in values], 3, last)


def _unjudged(group: NonOverlapStratum, findings: Findings, unit: str) -> str:
    opening = f"The {group.positive + group.negative} {unit} whose '{group.column}' is "
    opening += f"{_values([group.value])} cannot be judged"
    if not group.apart_in:
        return f"{opening}, since all of them are {'positive' if group.positive else 'negative'}."
    cause = named([group.apart_in], findings)
    if not group.wholly:
        return f"{opening}, since nearly all their negatives differ from their positives in {cause}."
    return (
        f"{opening}, since all their negatives differ from their positives in {cause}: it is "
        f"{_values(group.negative_values)} for the negatives, and {_values(group.positive_values)} for the positives."
    )


def _narrow_group(findings: Findings, unit: str) -> list[str]:
    if not (group := findings.verdict.narrow_group):
        return []
    values = joined([f"{named([column], findings)} is {_values(each)}" for column, each in group.values.items()])
    return [
        f"The {group.side}s are a narrow group, in which {values}: it holds {group.positive} positive and "
        f"{group.negative} negative {unit}, and the other {group.set_aside} have no counterpart."
    ]


def _basis(findings: Findings, unit: str) -> list[str]:
    """Who the adjusted figure rests on, and what it cannot undo."""
    verdict, measure, said = findings.verdict, findings.measure, []
    if verdict.banded and verdict.word in ("holds", "reduced"):
        said.append(
            f"Only coarse bands of {named(verdict.banded, findings)} were recorded: within a band people still differ, "
            f"so part of the adjusted {measure} may be due to that."
        )
    if rest := verdict.rest:
        alike = "".join(f", whose '{column}' is {_values([value])}" for column, value in rest.alike.items())
        said.append(
            f"The adjusted AUC rests on the other {rest.positive} positive and {rest.negative} negative {unit}"
            f"{alike}. Their plain AUC is {shown(rest.auc)}."
        )
    if verdict.blank_in:
        said.append(
            f"{verdict.set_aside} {unit} are set aside because {named(verdict.blank_in, findings, last='or')} is "
            f"blank: it moves the {measure} where it is known, and cannot be adjusted for where it is not."
        )
    if verdict.adjusted:
        said.append(
            f"The figure is adjusted for {named(verdict.adjusted_for, findings, 6)} together. "
            "What was not recorded cannot be checked."
        )
    return said


def _remedy(findings: Findings) -> list[str]:
    verdict, said = findings.verdict, []
    if verdict.word == "inverted":
        return list(verdict.outcome.if_inverted)
    if verdict.word == "unchecked" and not verdict.adjusted_for:
        return ["Add columns such as the site, the date, the device, age and sex to the table."]
    columns = [name for name in verdict.explanations if name in findings.columns]
    restating = [
        name for name, check in findings.covariates.items() if check.restates_label and check.role != "ignored"
    ]
    if suspects := (columns if verdict.word == "inseparable" and not verdict.narrow_group else []) or restating:
        said.append(
            f"If {named(suspects, findings, last='or')} follows from the label, as a test result does, set it aside "
            f"with --ignore or audit.ignore={','.join(suspects)}."
        )
    if verdict.word == "inseparable":
        return [*said, "A circumstance that fixes the label cannot be adjusted for: record all kinds of case in each."]
    return said


def _mediators(findings: Findings) -> list[str]:
    """Adjusting for what the disease changes takes real signal away."""
    verdict, said = findings.verdict, []
    causes = verdict.explanations if verdict.word != "inseparable" or verdict.narrow_group else []
    if columns := [name for name in causes if name in findings.columns and not NO_SYMPTOM.search(name)]:
        said.append(
            f"If the disease itself changes {named(columns, findings, last='or')}, as it does FEV1, adjusting for "
            "that takes real signal away: name such a column in --symptoms or audit.symptoms."
        )
    if controls := [name for name in causes if is_control(name, findings) and name.strip("()") in CONTROL_NAMES]:
        said.append(
            f"If the disease itself changes {named(controls, findings, last='or')}, adjusting for that takes real "
            f"signal away: set it aside with audit.ignore={','.join(controls)}."
        )
    return said


def _plain(findings: Findings, unit: str) -> list[str]:
    auc, plain, outcome = findings.auc, findings.verdict.plain, findings.verdict.outcome
    counts, measure = f"{outcome.counted.format(findings.cases, '')} {unit}", outcome.measure
    if auc is None:
        return [f"There are {counts}: too few to give the {measure} with an interval."]
    interval = f"95% interval {auc.low:.2f} to {auc.high:.2f}"
    said = [f"The {measure} is {auc.value:.2f} ({interval}) on {counts}, before any adjustment."]
    if plain and round(auc.value, 2) != round(plain.value, 2):
        said.append(
            f"That counts a person once for each of their {unit}. With people weighing equally, as in the verdict, "
            f"it is {shown(plain)}."
        )
    return said


def _against(findings: Findings) -> list[str]:
    if not (against := findings.against):
        return []
    difference = f"{findings.measure} minus the others' is {shown_difference(against.answer)}."
    if not against.adjusted:
        return [f"With nothing to adjust for, these scores' {difference}"]
    if against.answer is None:
        return ["Too few are alike in what was recorded to compare these scores with the others."]
    return [f"These scores' adjusted {difference}"]


def _roles(findings: Findings, unit: str) -> list[str]:
    said = []
    if symptoms := findings.symptoms:
        adjusted = symptoms.adjusted_auc
        result = f"the {findings.measure} is {shown(adjusted)}" if adjusted else "too few are left to compare"
        alone = f" The symptoms alone give {shown(symptoms.alone)}." if symptoms.alone else ""
        columns = named(symptoms.columns, findings, 3)
        said.append(f"Among {_who(unit)} also alike in their symptoms ({columns}), {result}.{alone}")
    if findings.ignored:
        said.append(f"Set aside, as following from the label: {named(findings.ignored, findings, None)}.")
    return said


def _shortcuts(findings: Findings) -> list[str]:
    alone = {f"'{name}'": findings.covariates[name].alone or 0 for name in findings.shortcuts}
    alone |= {CONTROLS[name]: check.alone or 0 for name, check in findings.controls.items() if check.shortcut}
    if alone:
        ranked = sorted(alone, key=lambda name: -alone[name])
        listed = joined([f"{name} gives {alone[name]:.2f}" for name in ranked[: MOST_NAMED + 1]])
        more = f" So do {len(ranked) - MOST_NAMED - 1} more." if len(ranked) > MOST_NAMED + 1 else ""
        return [f"Shortcuts predict the label by themselves: {listed}.{more}"]
    verdict = findings.verdict
    has_enough = bool(findings.covariates) and min(findings.people.positive, findings.people.negative) >= ENOUGH_TO_FIND
    has_doubts = verdict.unjudged or findings.separations or unadjusted(verdict, findings)
    is_clear = has_enough and verdict.word == "holds" and not has_doubts
    return ["No shortcut was found among what was checked."] if is_clear else []


def _shifts(findings: Findings) -> list[str]:
    said, shifts = [], findings.shifts or Shifts()
    if source := findings.source:
        within = shown(findings.covariates[source].within)
        said.append(
            f"The within-source AUC, over pairs with the same '{source}' and adjusted for no more, is {within}."
        )
    if held := {name: shift for name, shift in shifts.sources.items() if shift.auc}:
        listed = [f"{shown(shift.auc)} on '{name}'" for name, shift in held.items()]
        said.append(f"Cross-source, trained without the source it is tested on, the AUC is {joined(listed)}.")
    elif shifts.sources:
        said.append(f"There are {TOO_FEW} cases for a cross-source figure.")
    if (later := shifts.later) and later.auc:
        said.append(f"Trained on earlier dates and tested on later ones, the AUC is {shown(later.auc)}.")
    return said


def sentences(findings: Findings, unit: str = "subjects") -> list[str]:
    """The verdict, and then the rest by how much it matters. `unit` is what a row is, in the plural."""
    if findings.auc is None:
        return [verdict_sentence(findings, unit), *_plain(findings, unit)]
    return [
        verdict_sentence(findings, unit),
        *([] if findings.verdict.people_known else [NAME_THE_PEOPLE]),
        *_narrow_group(findings, unit),
        *_within_person(findings),
        *_against(findings),
        *_by_class(findings),
        *_remedy(findings),
        *_more_people(findings, unit),
        *(_unjudged(group, findings, unit) for group in findings.verdict.unjudged),
        *_basis(findings, unit),
        *_mediators(findings),
        *_plain(findings, unit),
        *_roles(findings, unit),
        *_shortcuts(findings),
        *_shifts(findings),
    ]


def with_test_set(findings: Findings, test: Findings, unit: str) -> list[str]:
    """The test set's verdict leads, unless it has too few people for one."""
    verdict, *others = sentences(findings, unit)
    developed = f"Out of fold: {_lower(verdict)}"
    details = [*_narrow_group(test, unit), *_within_person(test), *_plain(test, unit)[:1]]
    details += [_unjudged(group, test, unit) for group in test.verdict.unjudged]
    tested = [f"On the test set, {_lower(sentence)}" for sentence in details]
    if test.auc is None:
        return [developed, *tested, *others]
    return [f"On the test set: {_lower(verdict_sentence(test, unit))}", *tested, developed, *others]


def _lower(sentence: str) -> str:
    """To follow an opening: `Holds: among` becomes `holds. Among`."""
    word, colon, rest = sentence.partition(": ")
    if colon and " " not in word:
        return f"{word.lower()}. {rest[0].upper()}{rest[1:]}"
    return sentence[0].lower() + sentence[1:]
