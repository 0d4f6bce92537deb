"""The plain sentences that open a report: the verdict, what it rests on, and the other findings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from downstream.evaluation.audit.covariates import MISSING, ONE_VALUE
from downstream.evaluation.audit.findings import Findings, Shifts
from downstream.evaluation.audit.study import BY_ROLE, CONTROL_NAMES
from downstream.evaluation.audit.verdict import TOO_FEW_TO_FIT, Verdict
from downstream.evaluation.intervals import Estimate
from downstream.evaluation.phrases import joined, shown, shown_difference

CONTROLS = {
    "background": "the background between the sounds",
    "trivia": "file trivia (such as rate, codec and length)",
    "length": "the span's length",
    "subject": "who the person is",
}
NO_SYMPTOM = re.compile(r"(\b|_)(age|sex|gender|site|source|date|time|phone|device|hospital|clinic|room)(\b|_)")
NO_BETTER = "No better than the median: the estimates are not clearly closer to the truth than that guess;"
NO_PEOPLE = "nothing says who is who, so recordings of one person may count as several people"
NAME_THE_PEOPLE = "Give the column of people as data.subject, or data.subject=file if each file is another person."
MOST_NAMED = 4
ENOUGH_TO_FIND = 30
"""With fewer people than this in a class, finding no shortcut says little."""


def is_control(name: str, findings: Findings) -> bool:
    return name.strip("()") in CONTROLS and name not in findings.columns


def named(names: Sequence[str], findings: Findings, most: int | None = MOST_NAMED, last: str = "and") -> str:
    """Columns in quotes, and controls in words."""
    return joined([CONTROLS[n.strip("()")] if is_control(n, findings) else f"'{n}'" for n in names], most, last)


def unadjusted(verdict: Verdict, findings: Findings) -> list[str]:
    """The circumstances that could differ between people, and that the model lacks."""
    reasons = verdict.not_adjusted
    lacking = [name for name in reasons if reasons[name] not in (ONE_VALUE, TOO_FEW_TO_FIT, *BY_ROLE.values())]
    return lacking + [name for name in reasons if is_control(name, findings) and reasons[name] == BY_ROLE["ignored"]]


def _values(values: Sequence[str]) -> str:
    return joined(["blank" if value == MISSING else f"'{value}'" for value in values], 3, "or")


@dataclass(frozen=True)
class _Summary:
    """The sentences of one audit, by subject. `unit` is what a row is, in the plural."""

    findings: Findings
    verdict: Verdict
    unit: str

    @property
    def who(self) -> str:
        """Without person ids, nothing is known of people."""
        return "recordings" if self.unit in ("recordings", "clips") else "people"

    def named(self, names: Sequence[str], most: int | None = MOST_NAMED, last: str = "and") -> str:
        return named(names, self.findings, most, last)

    def _alike(self) -> str:
        """The adjusted figure, with whatever it is not adjusted for."""
        verdict, alike = self.verdict, "alike in everything recorded"
        exceptions = [self.named(lacking, None)] if (lacking := unadjusted(verdict, self.findings)) else []
        if verdict.too_rare:
            exceptions.append(f"the rarest values of {self.named(verdict.too_rare, None)}")
        if exceptions:
            alike = f"alike in what was recorded (not adjusted for {joined(exceptions, last='or')})"
        who = "cases of one person" if verdict.person else self.who
        if verdict.adjusted is None:
            return f"too few {who} are {alike} to compare"
        return f"among {who} {alike}, the {self.findings.measure} is {shown(verdict.adjusted)}"

    def _reason(self, figure: Estimate) -> str:
        """For the verdict's word, from the plain `figure`."""
        verdict, measure, plain, alike = self.verdict, self.findings.measure, f"{figure.value:.2f}", self._alike()
        causes = self.named(verdict.explanations) if verdict.explanations else "what was recorded"
        ending = "s" if len(verdict.explanations) < 2 else ""
        match verdict.word:
            case "reduced":
                return f"{alike}; {causes} raise{ending} it to a plain {plain}"
            case "explained" if verdict.adjusted:
                most = max(verdict.adjusted.high, 0.5)
                return f"{alike}; {causes} account{ending} for the plain {plain}, and at most {most:.2f} could remain"
            case "inseparable":
                cause = f"{causes} all but {'fixes' if ending else 'fix'} the label, so no one is left to compare"
                return f"{cause}, and the plain {measure} of {plain} may be due to that alone"
            case "chance" if figure.low <= 0.5:
                return f"the {measure} is {shown(figure)}, which cannot be told from chance"
            case "holds" | "chance":
                return f"{alike}, against a plain {plain}"
            case "inverted":
                return f"the {measure} is {shown(figure)}, clearly under 0.5, so the scores point the wrong way"
            case "unchecked":
                cause = "nothing was recorded to adjust for"
                if lacking := unadjusted(verdict, self.findings):
                    cause = f"the figure is not adjusted for {self.named(lacking, None, 'or')}, and nothing else varies"
                return f"{cause}, so the plain {measure} of {plain} may be a shortcut's"
        return f"{alike}, so this study is too small to tell whether the plain {plain} is real"

    def answer(self) -> str:
        """One sentence that begins with the verdict, and ends with how many people it rests on."""
        verdict, people = self.verdict, self.findings.people
        if not verdict.people_known:
            figure = f"the {self.findings.measure}, {shown(verdict.plain)},"
            return f"Unchecked: {NO_PEOPLE}; {figure} may come from recognising them, and be less sure than it seems."
        if verdict.plain is None:
            return f"Undecided: {verdict.outcome.counted.format(people, '')} {self.who} are too few to judge."
        opening = f"{verdict.word.capitalize()}:" if verdict.beats_median else NO_BETTER
        has_basis = verdict.adjusted and verdict.word not in ("chance", "inverted")
        whom = "people" if self.who == "people" else "recordings, with copies counted once"
        basis = f"; this rests on {verdict.people:,} of the {people.all:,} {whom}" if has_basis else ""
        return f"{opening} {self._reason(verdict.plain)}{basis}."

    def compared(self) -> Iterator[str]:
        """Where the verdict compares other people than one would think."""
        if group := self.verdict.narrow_group:
            values = joined([f"{self.named([column])} is {_values(each)}" for column, each in group.values.items()])
            cases = self.findings.cases
            yield (
                f"The {group.side}s are a narrow group, in which {values}: it holds {group.negative} of the "
                f"{cases.negative} negatives and {group.positive} of the {cases.positive} positives, and those outside "
                "it have no counterpart."
            )
        if within := self.verdict.within_person:
            yield f"Within a person, over pairs of their own cases, the {self.findings.measure} is {shown(within)}."

    def comparisons(self) -> Iterator[str]:
        """With another system, and between classes."""
        findings = self.findings
        if against := findings.against:
            difference = f"{findings.measure} minus the others' is {shown_difference(against.answer)}."
            if not against.adjusted:
                yield f"With nothing to adjust for, these scores' {difference}"
            elif against.answer:
                yield f"These scores' adjusted {difference}"
            else:
                yield "Too few are alike in what was recorded to compare these scores with the others."
        if listed := [
            f"{self.named([each.column])} tells '{each.first}' from '{each.second}' (AUC {each.auc:.2f})"
            for each in findings.separations
        ]:
            yield f"Without any audio, {joined(listed, 3)}, so a model may tell those classes apart by that alone."
        if listed := [
            f"'{name}' {verdict.word}" + (f" at {shown(verdict.adjusted)}" if verdict.adjusted else "")
            for name, verdict in findings.by_class.items()
        ]:
            yield f"Each class against the reference, adjusted: {'; '.join(listed)}."

    def remedies(self) -> Iterator[str]:
        verdict, checks = self.verdict, self.findings.covariates
        suspects = [name for name, check in checks.items() if check.restates_label and check.role != "ignored"]
        if verdict.word == "inseparable" and not verdict.narrow_group:
            suspects = [name for name in verdict.explanations if name in self.findings.columns] or suspects
        if verdict.word == "inverted":
            yield from verdict.outcome.if_inverted
        elif verdict.word == "unchecked" and not verdict.adjusted_for:
            yield "Add columns such as the site, the date, the device, age and sex to the table."
        elif suspects:
            remedy = f"set it aside with --ignore or audit.ignore={','.join(suspects)}"
            yield f"If {self.named(suspects, last='or')} follows from the label, as a test result does, {remedy}."
        if verdict.word == "inseparable":
            yield "A circumstance that fixes the label cannot be adjusted for: record all kinds of case in each."
        if more := self.findings.more_people:
            aim = "settle it" if verdict.word in ("undecided", "chance") else "make the figure more precise"
            yield (
                f"About {verdict.outcome.counted.format(more, ' more')} {self.who}, recruited like these, would {aim}: "
                f"the interval would be about {verdict.width_needed:.2f} wide."
            )

    def unjudged(self) -> Iterator[str]:
        for group in self.verdict.unjudged:
            reason = f"all of them are {'positive' if group.positive else 'negative'}"
            if group.apart_in:
                reason = f"all their negatives differ from their positives in {self.named([group.apart_in])}"
                negative, positive = _values(group.negative_values), _values(group.positive_values)
                values = f"it is {negative} for the negatives, and {positive} for the positives"
                reason = f"{reason}: {values}" if group.wholly else f"nearly {reason}"
            who = f"{group.positive + group.negative} {self.unit} whose '{group.column}' is {_values([group.value])}"
            yield f"The {who} cannot be judged, since {reason}."

    def basis(self) -> Iterator[str]:
        """Who the adjusted figure rests on, and what it cannot undo."""
        verdict, measure = self.verdict, self.findings.measure
        if verdict.banded and verdict.word in ("holds", "reduced"):
            yield (
                f"Only coarse bands of {self.named(verdict.banded)} were recorded: within a band people still differ, "
                f"so part of the adjusted {measure} may be due to that."
            )
        if rest := verdict.rest:
            alike = "".join(f", whose '{column}' is {_values([value])}" for column, value in rest.alike.items())
            others = f"{rest.positive} positive and {rest.negative} negative {self.unit}{alike}"
            yield f"The adjusted AUC rests on the other {others}. Their plain AUC is {shown(rest.auc)}."
        if verdict.blank_in:
            yield (
                f"{verdict.set_aside} {self.unit} are set aside because {self.named(verdict.blank_in, last='or')} is "
                f"blank: it moves the {measure} where it is known, and cannot be adjusted for where it is not."
            )
        if verdict.adjusted:
            columns = self.named(verdict.adjusted_for, 6)
            yield f"The figure is adjusted for {columns} together. What was not recorded cannot be checked."

    def mediators(self) -> Iterator[str]:
        """Adjusting for what the disease changes takes real signal away."""
        findings, verdict = self.findings, self.verdict
        causes = verdict.explanations if verdict.word != "inseparable" or verdict.narrow_group else []
        warning = "If the disease itself changes {}, adjusting for that takes real signal away: {}."
        if columns := [name for name in causes if name in findings.columns and not NO_SYMPTOM.search(name)]:
            remedy = "name such a column in --symptoms or audit.symptoms"
            yield warning.format(f"{self.named(columns, last='or')}, as it does FEV1", remedy)
        if others := [name for name in causes if is_control(name, findings) and name.strip("()") in CONTROL_NAMES]:
            yield warning.format(self.named(others, last="or"), f"set it aside with audit.ignore={','.join(others)}")

    def plain(self) -> Iterator[str]:
        auc, plain, measure = self.findings.auc, self.verdict.plain, self.findings.measure
        counts = f"{self.verdict.outcome.counted.format(self.findings.cases, '')} {self.unit}"
        if auc is None:
            yield f"There are {counts}: too few to give the {measure} with an interval."
            return
        interval = f"95% interval {auc.low:.2f} to {auc.high:.2f}"
        yield f"The {measure} is {auc.value:.2f} ({interval}) on {counts}, before any adjustment."
        if plain and round(auc.value, 2) != round(plain.value, 2):
            equally = f"With people weighing equally, as in the verdict, it is {shown(plain)}."
            yield f"That counts a person once for each of their {self.unit}. {equally}"

    def columns(self) -> Iterator[str]:
        """The symptoms, what was set aside, and the shortcuts."""
        findings, verdict = self.findings, self.verdict
        if symptoms := findings.symptoms:
            adjusted = symptoms.adjusted_auc
            result = f"the {findings.measure} is {shown(adjusted)}" if adjusted else "too few are left to compare"
            model = f" The symptoms alone give {shown(symptoms.alone)}." if symptoms.alone else ""
            yield f"Among {self.who} also alike in their symptoms ({self.named(symptoms.columns, 3)}), {result}.{model}"
        if findings.ignored:
            yield f"Set aside, as following from the label: {self.named(findings.ignored, None)}."
        alone = {f"'{name}'": findings.covariates[name].alone or 0 for name in findings.shortcuts}
        alone |= {CONTROLS[name]: check.alone or 0 for name, check in findings.controls.items() if check.shortcut}
        has_enough = findings.covariates and min(findings.people.positive, findings.people.negative) >= ENOUGH_TO_FIND
        has_doubts = verdict.unjudged or findings.separations or unadjusted(verdict, findings)
        if ranked := sorted(alone, key=lambda name: -alone[name]):
            listed = joined([f"{name} gives {alone[name]:.2f}" for name in ranked[: MOST_NAMED + 1]])
            more = f" So do {len(ranked) - MOST_NAMED - 1} more." if len(ranked) > MOST_NAMED + 1 else ""
            yield f"Shortcuts predict the label by themselves: {listed}.{more}"
        elif has_enough and verdict.word == "holds" and not has_doubts:
            yield "No shortcut was found among what was checked."

    def shifts(self) -> Iterator[str]:
        shifts = self.findings.shifts or Shifts()
        if source := self.findings.source:
            within = shown(self.findings.covariates[source].within)
            yield f"The within-source AUC, over pairs with the same '{source}' and adjusted for no more, is {within}."
        if listed := [f"{shown(shift.auc)} on '{name}'" for name, shift in shifts.sources.items() if shift.auc]:
            yield f"Cross-source, trained without the source it is tested on, the AUC is {joined(listed)}."
        elif shifts.sources:
            yield "There are too few cases for a cross-source figure."
        if (later := shifts.later) and later.auc:
            yield f"Trained on earlier dates and tested on later ones, the AUC is {shown(later.auc)}."


def sentences(findings: Findings, unit: str = "subjects") -> list[str]:
    """The verdict, and then the rest by how much it matters. `unit` is what a row is, in the plural."""
    said = _Summary(findings, findings.verdict, unit)
    opening = [said.answer(), *([] if findings.verdict.people_known else [NAME_THE_PEOPLE])]
    if findings.auc is None:
        return [*opening, *said.plain()]
    of_verdict = said.compared, said.comparisons, said.remedies, said.unjudged, said.basis, said.mediators
    return opening + [sentence for part in (*of_verdict, said.plain, said.columns, said.shifts) for sentence in part()]


def with_test_set(findings: Findings, test: Findings, unit: str) -> list[str]:
    """The test set's verdict leads, unless it has too few people for one."""
    (verdict, *others), said = sentences(findings, unit), _Summary(test, test.verdict, unit)
    developed = f"Out of fold: {_lower(verdict)}"
    tested = [f"On the test set, {_lower(each)}" for each in (*said.compared(), next(said.plain()), *said.unjudged())]
    if test.auc is None:
        return [developed, *tested, *others]
    return [f"On the test set: {_lower(said.answer())}", *tested, developed, *others]


def _lower(sentence: str) -> str:
    """To follow an opening: `Holds: among` becomes `holds. Among`."""
    word, colon, rest = sentence.partition(": ")
    if colon and " " not in word:
        return f"{word.lower()}. {rest[0].upper()}{rest[1:]}"
    return sentence[0].lower() + sentence[1:]
