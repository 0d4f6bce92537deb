"""What a model tells, and of whom, in a reader's words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from audio_frontend.errors import UserError, suggest
from downstream.cases import CaseTable
from downstream.evaluation.phrases import joined
from manifests.corpora.reading import Conventions, Data
from manifests.counts import BINARY
from manifests.labels import WORDS, label_key
from manifests.values import parse_number

UNNAMED = "label"
E = TypeVar("E")


@dataclass(frozen=True)
class Outcome:
    """What a label stands for: its `name`, which may be its column, and its `classes`, the reference first."""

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


def _is_code(value: str) -> bool:
    """Values such as `0`, `2` and `no` mean nothing without their column."""
    return label_key(value) in WORDS or parse_number(value) is not None


def outcome_of(data: Data, conventions: Conventions) -> Outcome:
    """A corpus's name for its outcome holds only for its own label and its own classes.

    >>> outcome_of(Data(label="normal", positive=("0",)), Conventions())
    Outcome(name='normal = 0', classes=('negative', 'positive'))
    """
    name = data.label or UNNAMED
    if classes := conventions.classes or conventions.sides:
        prefix = data.label or "class"
        return Outcome(name, tuple(f"{prefix} {each}" if _is_code(each) else each for each in classes))
    if all(WORDS.get(label_key(word)) == 1 for word in data.positive):  # `1` and `yes` say no more than `positive`
        return Outcome(data.label or conventions.outcome or UNNAMED)
    positive, negative = (joined(words, 3, "or") if words else "" for words in (data.positive, data.negative))
    if any(map(_is_code, (*data.positive, *data.negative))):
        return Outcome(f"{name} = {positive}" + (f", against {negative}" if negative else ""))
    return Outcome(name, (negative or f"not {positive}", positive))


def named_outcome(data: Data, conventions: Conventions, names: Mapping[str, str]) -> Outcome:
    """With `report.names`. A key is `outcome`, a class as the data has it, or of two, `positive` or `negative`."""
    outcome, places = outcome_of(data, conventions), dict[str, int | None]()
    if len(outcome.classes) == 2:
        places = {label_key(word): 0 if data.positive else side for word, side in WORDS.items()}
        places |= {"negative": 0, "positive": 1} | dict.fromkeys(data.negative, 0) | dict.fromkeys(data.positive, 1)
    places |= {name: place for place, name in enumerate(conventions.classes or conventions.sides or ())}
    places = {label_key(key): place for key, place in places.items()} | {"outcome": None, label_key(outcome.name): None}
    if unknown := [key for key in names if label_key(key) not in places]:
        raise UserError(f"report.names has '{unknown[0]}', which is no class. {suggest(unknown[0], places)}")
    given = {places[label_key(key)]: name for key, name in names.items()}
    return Outcome(given.get(None, outcome.name), tuple(given.get(*each) for each in enumerate(outcome.classes)))


@dataclass(frozen=True)
class Terms:
    """A study's words. `unit` is what a case is, in the plural. Without person ids, nothing is said of people."""

    outcome: Outcome
    unit: str
    has_person_ids: bool

    @property
    def people(self) -> str:
        """What is resampled, in the plural."""
        return "people" if self.has_person_ids else self.unit

    def count(self, cases: int, people: int) -> str:
        """Such as "120 cases of 40 people"."""
        if not self.has_person_ids:
            return f"{cases:,} {self.unit} without person ids"
        return f"{cases:,} people" if self.unit == "people" else f"{cases:,} {self.unit} of {people:,} people"

    def size(self, cases: CaseTable) -> str:
        return self.count(len(cases.names), len(set(cases.groups)))


def terms_of(outcome: Outcome, cases: CaseTable, *, has_person_ids: bool) -> Terms:
    """Subjects that are linked count as one person. Without person ids, each case is taken for a recording."""
    if not has_person_ids:
        return Terms(outcome, "recordings", has_person_ids=False)
    is_one_each = len(set(cases.groups)) == len(cases.names)
    return Terms(outcome, "people" if is_one_each else "cases", has_person_ids=True)


@dataclass(frozen=True)
class Cohort(Generic[E]):
    """One set of cases with its task's `evaluation`. `context` says where it is from, such as "On the test set"."""

    evaluation: E
    terms: Terms
    context: str
