"""What a model tells, and of whom, in a reader's words."""

from dataclasses import dataclass

from downstream.cases import CaseTable
from downstream.evaluation.phrases import joined
from manifests.corpora.reading import Conventions, Data
from manifests.counts import BINARY
from manifests.labels import WORDS, label_key

UNNAMED = "label"


@dataclass(frozen=True)
class Outcome:
    """`name` is what the label stands for, or else its column. `classes` begin with the reference."""

    name: str = UNNAMED
    classes: tuple[str, ...] = BINARY

    @property
    def negative(self) -> str:
        return self.classes[0]

    @property
    def positive(self) -> str:
        """Every class but the reference."""
        return self.classes[1] if len(self.classes) == 2 else f"not {self.negative}"

    @property
    def title(self) -> str:
        """As a heading has it.

        >>> Outcome("COVID-19").title, Outcome("diagnosis", ("healthy", "asthma", "COPD")).title
        ('COVID-19', 'diagnosis: asthma and COPD against healthy')
        """
        if self.classes == BINARY and self.name != UNNAMED:
            return self.name
        classes = f"{joined(self.classes[1:], 5)} against {self.negative}"
        return classes if self.name == UNNAMED else f"{self.name}: {classes}"


def _sides(data: Data) -> tuple[str, ...]:
    """Words such as `1` and `yes` say no more than `positive`."""
    if all(WORDS.get(label_key(word)) == 1 for word in data.positive):
        return BINARY
    positive = joined(data.positive, 3, "or")
    return joined(data.negative, 3, "or") if data.negative else f"not {positive}", positive


def outcome_of(data: Data, conventions: Conventions) -> Outcome:
    """A corpus's name for its outcome holds only for its own label and its own classes."""
    classes = conventions.classes or conventions.sides or _sides(data)
    is_own = bool(conventions.outcome) and not data.label and classes == BINARY
    return Outcome(conventions.outcome if is_own else data.label or UNNAMED, classes)


@dataclass(frozen=True)
class Terms:
    """`unit` is what a case is, in the plural. Without person ids, nothing is said of people."""

    outcome: Outcome
    unit: str
    has_person_ids: bool

    @property
    def people(self) -> str:
        """What is resampled, in the plural."""
        return "people" if self.has_person_ids else self.unit

    def size(self, cases: CaseTable) -> str:
        """Such as "120 cases of 40 people"."""
        counted = f"{len(cases.names):,} {self.unit}"
        if not self.has_person_ids:
            return f"{counted} without person ids"
        return counted if self.unit == "people" else f"{counted} of {len(set(cases.groups)):,} people"


def terms_of(outcome: Outcome, cases: CaseTable, *, has_person_ids: bool) -> Terms:
    """For cases of which nothing more is known. Without person ids, each is taken for a recording."""
    if not has_person_ids:
        return Terms(outcome, "recordings", has_person_ids=False)
    is_one_each = len(set(cases.groups)) == len(cases.names)
    return Terms(outcome, "people" if is_one_each else "cases", has_person_ids=True)
