"""The plain sentences that open a report: the verdict, what it rests on, and the other findings."""

from collections.abc import Sequence
from typing import Any

from downstream.evaluation.audit.covariates import MISSING
from downstream.evaluation.audit.findings import Findings, Shifts
from downstream.evaluation.audit.overlap import Unjudged
from downstream.evaluation.intervals import Difference, Estimate, written
from downstream.evaluation.metrics import TOO_FEW

CONTROLS = {
    "background": "the background between the sounds",
    "trivia": "file trivia (rate, codec, length, level)",
    "length": "the span's length",
}
MOST_NAMED = 4
ENOUGH_TO_FIND = 30
"""With fewer people than this in a class, finding no shortcut says little."""


def figure(value: Any, interval: Any = None, digits: int = 2, sign: str = "") -> str:
    """`0.84 (0.80 to 0.88)`. What is not a number stays as it is."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    form = f"{sign}.{digits}f"
    ends = f"{interval[0]:{form}} to {interval[1]:{form}}" if isinstance(interval, list) else interval
    return f"{value:{form}}" + (f" ({ends})" if ends else "")


def shown(estimate: Estimate | None, digits: int = 2) -> str:
    """`0.84 (0.80 to 0.88)`, or `too few`."""
    return figure(*written(estimate), digits)


def shown_value(value: Estimate | float | None) -> str:
    """`0.84`, or `too few`."""
    if value is None:
        return TOO_FEW
    return f"{value.value if isinstance(value, Estimate) else value:.2f}"


def shown_difference(difference: Difference | None) -> str:
    return figure(*written(difference.estimate if difference else None), 3, "+")


def joined(parts: Sequence[str], most: int | None = None, last: str = "and") -> str:
    """`a, b and c`, or with more than `most` of them, `a, b and 3 more`."""
    if most and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def is_control(name: str, found: Findings) -> bool:
    return name.strip("()") in CONTROLS and name not in found.covariates


def named(names: Sequence[str], found: Findings, most: int | None = MOST_NAMED, last: str = "and") -> str:
    """Columns in quotes, and controls in words."""
    return joined([CONTROLS[n.strip("()")] if is_control(n, found) else f"'{n}'" for n in names], most, last)


def verdict_sentence(found: Findings) -> str:
    """The answer, in one sentence that begins with the verdict."""
    word, plain = found.verdict.word, shown_value(found.verdict.plain)
    if plain == TOO_FEW:
        people = found.people
        return f"Undecided: {people.positive} positive and {people.negative} negative people are too few to judge."
    adjusted = shown(found.verdict.adjusted)
    alike = f"among people alike in everything recorded, the AUC is {adjusted}"
    if adjusted == TOO_FEW:
        alike = "too few people are alike in everything recorded to compare"
    causes = named(found.verdict.explanations, found) if found.verdict.explanations else "what was recorded"
    one = len(found.verdict.explanations) < 2
    with_interval = shown(found.verdict.plain)
    return {
        "holds": f"Holds: {alike}, against a plain {plain}.",
        "reduced": f"Reduced: {alike}; {causes} raise{'s' * one} it to a plain {plain}.",
        "explained": f"Explained: {alike}, not above chance; {causes} account{'s' * one} for the plain {plain}.",
        "inseparable": f"Inseparable: {causes} all but fix{'es' * one} the label, so no one is left to compare, and "
        f"the plain AUC of {plain} may be due to that alone.",
        "undecided": f"Undecided: {alike}, so this study is too small to tell whether the plain {plain} is real.",
        "chance": f"Chance: the AUC is {with_interval}, which cannot be told from chance.",
        "inverted": f"Inverted: the AUC is {with_interval}, clearly under 0.5, so the scores point the wrong way.",
        "unchecked": f"Unchecked: nothing was recorded to adjust for, so the plain AUC of {plain} may be a shortcut's.",
    }[word]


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
        f"{_values(group.negative_values)} for the negatives, "
        f"and {_values(group.positive_values)} for the positives."
    )


def basis(found: Findings, unit: str) -> list[str]:
    """Who the adjusted AUC says nothing of, and who it rests on."""
    said = [_unjudged(group, found, unit) for group in found.verdict.unjudged]
    if rest := found.verdict.rest:
        alike = "".join(f", whose '{column}' is {_values([value])}" for column, value in rest.alike.items())
        said.append(
            f"The adjusted AUC rests on the other {rest.positive} positive and {rest.negative} negative {unit}"
            f"{alike}. Their plain AUC is {shown(rest.auc)}."
        )
    if found.verdict.blank_in:
        said.append(
            f"{found.verdict.set_aside} {unit} are set aside because "
            f"{named(found.verdict.blank_in, found, last='or')} is blank: "
            "it moves the AUC where it is known, and cannot be adjusted for where it is not."
        )
    if found.verdict.adjusted:
        said.append(
            f"The figure is adjusted for {named(found.verdict.adjusted_for, found, 6)} together, and in effect "
            f"compares {found.verdict.people} of {found.people.all} people. "
            "What was not recorded cannot be checked."
        )
    return said


def _remedy(found: Findings) -> list[str]:
    word = found.verdict.word
    if word == "inverted":
        return ["Check whether the labels are swapped, or the scores are those of the negative class."]
    if word == "unchecked":
        return ["Add columns such as the site, the date, the device, age and sex to the table."]
    restating = [name for name, c in found.covariates.items() if c.restates_label and c.role != "ignored"]
    fixing = [name for name in found.verdict.explanations if word == "inseparable" and name in found.covariates]
    said = []
    if suspects := fixing or restating:
        said.append(
            f"If {named(suspects, found, last='or')} follows from the label, as a test result does, set it aside with "
            f"--ignore or audit.ignore={','.join(suspects)}."
        )
    if word == "inseparable":
        said.append("A circumstance that fixes the label cannot be adjusted for: record both classes under each.")
    return said


def _plain(found: Findings, unit: str) -> list[str]:
    counts = f"{found.cases.positive} positive and {found.cases.negative} negative {unit}"
    if found.auc is None:
        return [f"There are {counts}: too few for an AUC with an interval."]
    low, high = found.auc.low, found.auc.high
    said = [
        f"The AUC is {found.auc.value:.2f} (95% interval {low:.2f} to {high:.2f}) on {counts}, before any adjustment."
    ]
    if shown_value(found.auc) != shown_value(found.verdict.plain):
        said.append(
            f"That counts a person once for each of their {unit}. With people weighing equally, as in the verdict, "
            f"it is {shown(found.verdict.plain)}."
        )
    return said


def _roles(found: Findings) -> list[str]:
    said = []
    if symptoms := found.symptoms:
        adjusted = shown(symptoms.verdict.adjusted)
        result = "too few are left to compare" if adjusted == TOO_FEW else f"the AUC is {adjusted}"
        said.append(
            f"Among people also alike in their symptoms ({named(symptoms.columns, found, 3)}), {result}. "
            f"The symptoms alone give {shown(symptoms.model.auc)}."
        )
    if found.ignored:
        said.append(f"Set aside, as following from the label: {named(found.ignored, found, None)}.")
    return said


def _shortcuts(found: Findings) -> list[str]:
    alone = {f"'{name}'": found.covariates[name].alone or 0 for name in found.shortcuts}
    alone |= {CONTROLS[name]: c.alone or 0 for name, c in found.controls.items() if c.shortcut}
    if alone:
        ranked = sorted(alone, key=lambda name: -alone[name])
        listed = joined([f"{name} gives {alone[name]:.2f}" for name in ranked[: MOST_NAMED + 1]])
        more = f" So do {len(ranked) - MOST_NAMED - 1} more." if len(ranked) > MOST_NAMED + 1 else ""
        return [f"Shortcuts predict the label by themselves: {listed}.{more}"]
    has_enough = min(found.people.positive, found.people.negative) >= ENOUGH_TO_FIND
    is_unmoved = found.verdict.word == "holds" and not found.verdict.unjudged
    return ["No shortcut was found among what was checked."] if has_enough and is_unmoved else []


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
        tested = shown(later.auc)
        said.append(f"Trained on earlier dates and tested on later ones, the AUC is {tested}.")
    return said


def sentences(found: Findings, unit: str = "subjects") -> list[str]:
    """The verdict comes first. `unit` is what a row is, in the plural."""
    if found.auc is None:
        return [verdict_sentence(found), *_plain(found, unit)]
    return [
        verdict_sentence(found),
        *basis(found, unit),
        *_remedy(found),
        *_plain(found, unit),
        *_roles(found),
        *_shortcuts(found),
        *_shifts(found),
    ]


def with_test_set(found: Findings, test: Findings, unit: str) -> list[str]:
    """The test set's verdict leads, unless it has too few people for one."""
    verdict, *others = sentences(found, unit)
    tested = [
        f"On the test set: {_lower(verdict_sentence(test))}",
        *(f"On the test set, {_lower(sentence)}" for sentence in _plain(test, unit)[:1]),
    ]
    developed = f"Out of fold: {_lower(verdict)}"
    if test.auc is None:
        return [developed, tested[1], *others]
    unjudged = [f"On the test set, {_lower(_unjudged(group, test, unit))}" for group in test.verdict.unjudged]
    return [*tested, *unjudged, developed, *others]


def _lower(sentence: str) -> str:
    """To follow an opening: `Holds: among` becomes `holds. Among`."""
    word, colon, rest = sentence.partition(": ")
    if colon and " " not in word:
        return f"{word.lower()}. {rest[0].upper()}{rest[1:]}"
    return sentence[0].lower() + sentence[1:]
