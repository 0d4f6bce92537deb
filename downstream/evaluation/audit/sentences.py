"""The plain sentences that open a report: the verdict, what it rests on, and the other findings."""

import re
from collections.abc import Sequence

from downstream.evaluation.audit.covariates import MISSING, ONE_VALUE
from downstream.evaluation.audit.findings import Counts, Findings, Shifts
from downstream.evaluation.audit.overlap import Unjudged
from downstream.evaluation.audit.study import BY_ROLE, CONTROL_NAMES
from downstream.evaluation.audit.verdict import TOO_FEW_TO_FIT, Verdict
from downstream.evaluation.metrics import TOO_FEW
from downstream.evaluation.phrases import joined, shown, shown_difference, shown_value

CONTROLS = {
    "background": "the background between the sounds",
    "trivia": "file trivia (rate, codec, length, level)",
    "length": "the span's length",
    "subject": "who the person is",
}
NO_SYMPTOM = re.compile(r"(\b|_)(age|sex|gender|site|source|date|time|phone|device|hospital|clinic|room)(\b|_)")
MOST_NAMED = 4
ENOUGH_TO_FIND = 30
"""With fewer people than this in a class, finding no shortcut says little."""


def is_control(name: str, found: Findings) -> bool:
    return name.strip("()") in CONTROLS and name not in found.columns


def named(names: Sequence[str], found: Findings, most: int | None = MOST_NAMED, last: str = "and") -> str:
    """Columns in quotes, and controls in words."""
    return joined([CONTROLS[n.strip("()")] if is_control(n, found) else f"'{n}'" for n in names], most, last)


def _who(unit: str) -> str:
    """Without person ids, nothing is known of people."""
    return "recordings" if unit in ("recordings", "clips") else "people"


def _measure(found: Findings) -> str:
    return "concordance" if found.verdict.is_number else "AUC"


def unadjusted(verdict: Verdict, found: Findings) -> list[str]:
    """The circumstances that could differ between people, and that the model lacks."""
    reasons = verdict.not_adjusted
    lacking = [name for name in reasons if reasons[name] not in (ONE_VALUE, TOO_FEW_TO_FIT, *BY_ROLE.values())]
    return lacking + [name for name in reasons if is_control(name, found) and reasons[name] == BY_ROLE["ignored"]]


def _alike(verdict: Verdict, found: Findings, who: str) -> str:
    """The adjusted figure, with whatever it is not adjusted for."""
    exceptions = [named(lacking, found, None)] if (lacking := unadjusted(verdict, found)) else []
    if verdict.too_rare:
        exceptions.append(f"the rarest values of {named(verdict.too_rare, found, None)}")
    alike = "alike in everything recorded"
    if exceptions:
        alike = f"alike in what was recorded (not adjusted for {joined(exceptions, last='or')})"
    who = "cases of one person" if verdict.person else who
    if verdict.adjusted is None:
        return f"too few {who} are {alike} to compare"
    return f"among {who} {alike}, the {_measure(found)} is {shown(verdict.adjusted)}"


def _stated(verdict: Verdict, found: Findings, who: str) -> str:
    measure, plain, alike = _measure(found), shown_value(verdict.plain), _alike(verdict, found, who)
    causes = named(verdict.explanations, found) if verdict.explanations else "what was recorded"
    one = len(verdict.explanations) < 2
    match verdict.word:
        case "holds":
            return f"Holds: {alike}, against a plain {plain}."
        case "reduced":
            return f"Reduced: {alike}; {causes} {'raises' if one else 'raise'} it to a plain {plain}."
        case "explained" if verdict.adjusted:
            return (
                f"Explained: {alike}; {causes} {'accounts' if one else 'account'} for the plain {plain}, "
                f"and at most {max(verdict.adjusted.high, 0.5):.2f} could remain."
            )
        case "inseparable":
            return (
                f"Inseparable: {causes} all but {'fixes' if one else 'fix'} the label, so no one is left to compare, "
                f"and the plain {measure} of {plain} may be due to that alone."
            )
        case "chance":
            return f"Chance: the {measure} is {shown(verdict.plain)}, which cannot be told from chance."
        case "inverted":
            return (
                f"Inverted: the {measure} is {shown(verdict.plain)}, clearly under 0.5, "
                "so the scores point the wrong way."
            )
        case "unchecked":
            cause = "nothing was recorded to adjust for"
            if lacking := unadjusted(verdict, found):
                cause = f"the figure is not adjusted for {named(lacking, found, None, 'or')}, and nothing else varies"
            return f"Unchecked: {cause}, so the plain {measure} of {plain} may be a shortcut's."
    return f"Undecided: {alike}, so this study is too small to tell whether the plain {plain} is real."


def _counted(counts: Counts, found: Findings, unit: str) -> str:
    if found.verdict.is_number:
        return f"{counts.all} {unit}"
    return f"{counts.positive} positive and {counts.negative} negative {unit}"


def verdict_sentence(found: Findings, unit: str = "people") -> str:
    """The answer, in one sentence that begins with the verdict."""
    if found.verdict.plain is None:
        return f"Undecided: {_counted(found.people, found, _who(unit))} are too few to judge."
    return _stated(found.verdict, found, _who(unit))


def _within_person(found: Findings) -> list[str]:
    if within := found.verdict.within_person:
        return [f"Within a person, over pairs of their own cases, the {_measure(found)} is {shown(within)}."]
    return []


def _by_class(found: Findings) -> list[str]:
    said = []
    if found.separations:
        listed = [
            f"{named([each.column], found)} tells '{each.first}' from '{each.second}' (AUC {each.auc:.2f})"
            for each in found.separations
        ]
        said.append(f"Without any audio, {joined(listed, 3)}, so a model may tell those classes apart by that alone.")
    if found.by_class:
        listed = [
            f"'{name}' {verdict.word}" + (f" at {shown(verdict.adjusted)}" if verdict.adjusted else "")
            for name, verdict in found.by_class.items()
        ]
        said.append(f"Each class against the reference, adjusted: {'; '.join(listed)}.")
    return said


def _more_people(found: Findings, unit: str) -> list[str]:
    if not (more := found.more_people):
        return []
    aim = "settle it" if found.verdict.word in ("undecided", "chance") else "make the figure more precise"
    needed = (
        f"{more.all} more"
        if found.verdict.is_number
        else f"{more.positive} more positive and {more.negative} more negative"
    )
    return [
        f"About {needed} {_who(unit)}, recruited like these, would {aim}: "
        f"the interval would be about {found.verdict.width_needed:.2f} wide."
    ]


def _values(values: Sequence[str], last: str = "or") -> str:
    return joined(["blank" if value == MISSING else f"'{value}'" for value in values], 3, last)


def _unjudged(group: Unjudged, found: Findings, unit: str) -> str:
    opening = f"The {group.positive + group.negative} {unit} whose '{group.column}' is "
    opening += f"{_values([group.value])} cannot be judged"
    if not group.apart_in:
        return f"{opening}, since all of them are {'positive' if group.positive else 'negative'}."
    cause = named([group.apart_in], found)
    if not group.wholly:
        return f"{opening}, since nearly all their negatives differ from their positives in {cause}."
    return (
        f"{opening}, since all their negatives differ from their positives in {cause}: it is "
        f"{_values(group.negative_values)} for the negatives, and {_values(group.positive_values)} for the positives."
    )


def _basis(found: Findings, unit: str) -> list[str]:
    """Who the adjusted figure rests on, and what it cannot undo."""
    verdict, measure, said = found.verdict, _measure(found), []
    if verdict.banded and verdict.word in ("holds", "reduced"):
        said.append(
            f"Only coarse bands of {named(verdict.banded, found)} were recorded: within a band people still differ, "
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
            f"{verdict.set_aside} {unit} are set aside because {named(verdict.blank_in, found, last='or')} is blank: "
            f"it moves the {measure} where it is known, and cannot be adjusted for where it is not."
        )
    if verdict.adjusted:
        said.append(
            f"The figure is adjusted for {named(verdict.adjusted_for, found, 6)} together, and in effect compares "
            f"{verdict.people} of {found.people.all} {_who(unit)}. What was not recorded cannot be checked."
        )
    return said


def _remedy(found: Findings) -> list[str]:
    verdict, said = found.verdict, []
    if verdict.word == "inverted" and not verdict.is_number:
        return ["Check whether the labels are swapped, or the scores are those of the negative class."]
    if verdict.word == "unchecked":
        return ["Add columns such as the site, the date, the device, age and sex to the table."]
    columns = [name for name in verdict.explanations if name in found.columns]
    restating = [name for name, check in found.covariates.items() if check.restates_label and check.role != "ignored"]
    if suspects := (columns if verdict.word == "inseparable" else []) or restating:
        said.append(
            f"If {named(suspects, found, last='or')} follows from the label, as a test result does, set it aside with "
            f"--ignore or audit.ignore={','.join(suspects)}."
        )
    if verdict.word == "inseparable":
        return [*said, "A circumstance that fixes the label cannot be adjusted for: record all kinds of case in each."]
    return said


def _mediators(found: Findings) -> list[str]:
    """Adjusting for what the disease changes takes real signal away."""
    said = []
    causes = [name for name in found.verdict.explanations if found.verdict.word != "inseparable"]
    if columns := [name for name in causes if name in found.columns and not NO_SYMPTOM.search(name)]:
        said.append(
            f"If the disease itself changes {named(columns, found, last='or')}, as it does FEV1, adjusting for that "
            "takes real signal away: name such a column in --symptoms or audit.symptoms."
        )
    if controls := [name for name in causes if is_control(name, found) and name.strip("()") in CONTROL_NAMES]:
        said.append(
            f"If the disease itself changes {named(controls, found, last='or')}, adjusting for that takes real signal "
            f"away: set it aside with audit.ignore={','.join(controls)}."
        )
    return said


def _plain(found: Findings, unit: str) -> list[str]:
    counts, measure, auc = _counted(found.cases, found, unit), _measure(found), found.auc
    if auc is None:
        return [f"There are {counts}: too few for {'an AUC' if measure == 'AUC' else 'a ' + measure} with an interval."]
    interval = f"95% interval {auc.low:.2f} to {auc.high:.2f}"
    said = [f"The {measure} is {auc.value:.2f} ({interval}) on {counts}, before any adjustment."]
    if shown_value(auc) != shown_value(found.verdict.plain):
        said.append(
            f"That counts a person once for each of their {unit}. With people weighing equally, as in the verdict, "
            f"it is {shown(found.verdict.plain)}."
        )
    return said


def _against(found: Findings) -> list[str]:
    if not (against := found.against):
        return []
    if not against.is_adjusted:
        return [
            f"With nothing to adjust for, these scores' AUC minus the others' is {shown_difference(against.plain)}."
        ]
    if against.adjusted is None:
        return ["Too few are alike in what was recorded to compare these scores with the others."]
    return [f"These scores' adjusted AUC minus the others' is {shown_difference(against.adjusted)}."]


def _roles(found: Findings, unit: str) -> list[str]:
    said = []
    if symptoms := found.symptoms:
        adjusted = symptoms.verdict.adjusted
        result = f"the {_measure(found)} is {shown(adjusted)}" if adjusted else "too few are left to compare"
        alone = f" The symptoms alone give {shown(symptoms.model.auc)}." if symptoms.model else ""
        columns = named(symptoms.columns, found, 3)
        said.append(f"Among {_who(unit)} also alike in their symptoms ({columns}), {result}.{alone}")
    if found.ignored:
        said.append(f"Set aside, as following from the label: {named(found.ignored, found, None)}.")
    return said


def _shortcuts(found: Findings) -> list[str]:
    alone = {f"'{name}'": found.covariates[name].alone or 0 for name in found.shortcuts}
    alone |= {CONTROLS[name]: check.alone or 0 for name, check in found.controls.items() if check.shortcut}
    if alone:
        ranked = sorted(alone, key=lambda name: -alone[name])
        listed = joined([f"{name} gives {alone[name]:.2f}" for name in ranked[: MOST_NAMED + 1]])
        more = f" So do {len(ranked) - MOST_NAMED - 1} more." if len(ranked) > MOST_NAMED + 1 else ""
        return [f"Shortcuts predict the label by themselves: {listed}.{more}"]
    verdict = found.verdict
    has_enough = bool(found.covariates) and min(found.people.positive, found.people.negative) >= ENOUGH_TO_FIND
    has_doubts = verdict.unjudged or found.separations or unadjusted(verdict, found)
    is_clear = has_enough and verdict.word == "holds" and not has_doubts
    return ["No shortcut was found among what was checked."] if is_clear else []


def _shifts(found: Findings) -> list[str]:
    said, shifts = [], found.shifts or Shifts()
    if source := found.source:
        within = shown(found.covariates[source].within)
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


def sentences(found: Findings, unit: str = "subjects") -> list[str]:
    """The verdict, and then the rest by how much it matters. `unit` is what a row is, in the plural."""
    if found.auc is None:
        return [verdict_sentence(found, unit), *_plain(found, unit)]
    return [
        verdict_sentence(found, unit),
        *_within_person(found),
        *_against(found),
        *_by_class(found),
        *_remedy(found),
        *_more_people(found, unit),
        *(_unjudged(group, found, unit) for group in found.verdict.unjudged),
        *_basis(found, unit),
        *_mediators(found),
        *_plain(found, unit),
        *_roles(found, unit),
        *_shortcuts(found),
        *_shifts(found),
    ]


def with_test_set(found: Findings, test: Findings, unit: str) -> list[str]:
    """The test set's verdict leads, unless it has too few people for one."""
    verdict, *others = sentences(found, unit)
    developed = f"Out of fold: {_lower(verdict)}"
    details = [*_within_person(test), *_plain(test, unit)[:1]]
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
