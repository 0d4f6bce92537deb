"""What the corpus readers share."""

import codecs
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from audio_frontend.errors import UserError
from audio_frontend.settings import DEFAULT_LIMITS, Limits, NonNegativeInt, Range
from manifests.account import Choice
from manifests.labels import WORDS, Words, describe_words, label_key, resolve_labels, words_of
from manifests.recording import Label
from manifests.tables import Table, read_table

EVENTS = "events"
"""The name of the target of timed events, of the task that gives them, and of their recipe."""
NUMBER = "number"
"""The name of the target whose labels are measured values."""
ROW = "row"
"""The value of `data.case` that makes each row of a table a case."""
NO_COLUMN = "none"
UNNAMED_SOUND = "audio"
"""The sound of recordings of which nothing says what they are."""
LABEL_SETTINGS = frozenset({"label", "positive", "negative", "classes"})
"""The `data.*` settings that a reader uses by calling `Reading.labelled`."""


@dataclass(frozen=True)
class Data:
    """The `data` section of a recipe."""

    label: str | None = None
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    sounds: tuple[str, ...] = ()
    source: str | None = None
    encoding: str | None = None
    test: str | None = None
    segmented: bool = False
    min_quality: NonNegativeInt = 1
    folds: Annotated[int, Range(2, 100)] = 5
    fold_seed: NonNegativeInt = 0
    valid_fraction: Annotated[float, Range(0.01, 0.9)] | None = None
    split_by: Literal["subject", "segment"] = "subject"
    path: str | None = None
    subject: str | None = None
    start: str | None = None
    end: str | None = None
    case: str | None = None
    audio: str | None = None
    join: str | None = None
    classes: tuple[str, ...] = ()
    task: str | None = None
    sound: str | None = None
    split: str | None = None
    fold: str | None = None
    annotations: str | None = None
    join_on: str | None = None
    duration: str | None = None
    time_unit: Literal["seconds", "ms", "samples"] | None = None
    target: str = "classes"

    def __post_init__(self) -> None:
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise UserError(f"encoding '{self.encoding}' is not known. Name a code page, such as cp1251.") from None
        if (self.task or "").casefold() == EVENTS:
            self._take_events_task()
        if self.target == EVENTS:
            self._check_event_classes()
        elif self.classes and (self.positive or self.negative):
            raise UserError("classes takes the place of positive and negative. Set one or the other.")
        elif self.classes and not 1 < len(self.classes) == len(set(map(label_key, self.classes)) - {""}):
            raise UserError("classes takes different labels, the reference first, as in [healthy,asthma,copd].")

    def _take_events_task(self) -> None:
        if self.target not in (Data.target, EVENTS):
            raise UserError(f"task={EVENTS} finds timed events, and the target is {self.target}. Remove one of them.")
        object.__setattr__(self, "target", EVENTS)

    def _check_event_classes(self) -> None:
        """Events have no reference class, and `negative` names the marks of no event."""
        if self.classes and self.positive:
            raise UserError("classes keeps events apart, and positive makes one class of them. Set one or the other.")
        names = [label_key(name) for name in (*self.classes, *self.positive, *self.negative)]
        if len(set(names) - {""}) < len(names):
            raise UserError("classes, positive and negative take different labels, as in classes=[wheeze,crackle].")


@dataclass(frozen=True)
class Conventions:
    """What a corpus says of itself. A reader may give it as `conventions(data)`.

    `classes` names the labels from 0, unless they are just negative and positive. `ignore` are the columns that follow
    from the label, and `symptoms` those that the disease may cause. `challenge` names the metric that its organisers
    rank by, which leaves out the `unscored` classes. `has_drawn_folds` says that its own folds were drawn at random.
    For a report, `outcome` is what its own label stands for, and `sides` names the two classes of a yes-or-no task.
    """

    classes: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    symptoms: tuple[str, ...] = ()
    challenge: Literal["sprsound", "icbhi"] | None = None
    unscored: tuple[str, ...] = ()
    recipe: str = "default"
    has_drawn_folds: bool = False
    outcome: str = ""
    sides: tuple[str, ...] = ()


@dataclass(frozen=True)
class LabelCells:
    """Labels as they are written. `where` names a cell's place, and `words` are known to be negative or positive."""

    texts: Sequence[str]
    where: Callable[[int], str]
    words: Words = field(default_factory=lambda: WORDS)


def parse_classes(cells: LabelCells, reading: "Reading") -> Sequence[Label | None]:
    data = reading.data
    labels = resolve_labels(cells.texts, cells.where, data.positive, data.negative, cells.words, classes=data.classes)
    if meanings := describe_words(cells.texts, labels, data.classes):
        reading.note("classes", meanings)
    return labels


@dataclass(frozen=True)
class Reading:
    """Prediction reads without `labels`, so that they cannot stand in its way. `note` adds to `choices`.

    `implied` are the settings in `data` that the user did not give: a file's form or a recipe did.
    `parse` is the target's.
    """

    data: Data
    limits: Limits = DEFAULT_LIMITS
    cache: Path | None = None
    labels: bool = True
    unnamed_sound: str = UNNAMED_SOUND
    implied: frozenset[str] = frozenset()
    parse: Callable[[LabelCells, "Reading"], Sequence[Label | None]] = parse_classes
    choices: list[Choice] = field(default_factory=list, compare=False, repr=False)

    def __post_init__(self) -> None:
        if len(self.data.classes) > self.limits.classes:
            raise UserError(
                f"data.classes has {len(self.data.classes)} classes, over {self.limits.classes}. "
                "If that is right, raise limits.classes."
            )

    def note(self, role: str, taken: str, why: str = "", detail: str = "") -> None:
        """Say what was taken for a role. It replaces what was said of that role before."""
        earlier = [choice for choice in self.choices if choice.role != role]
        self.choices[:] = [*earlier, Choice(role, taken, why, detail)]

    def why(self, *settings: str) -> str:
        """The reason for a choice that these `data.*` settings made."""
        given = [f"data.{name}" for name in settings if name not in self.implied]
        return " and ".join(given) or "by the form of the file"

    def parse_labels(self, texts: Sequence[str], where: Callable[[int], str]) -> Sequence[Label | None]:
        """The label of each text, for a reader whose labels are in no table. `where` names a text's place."""
        return self.parse(LabelCells(texts, where), self) if self.labels else [None] * len(texts)

    def table(self, path: Path, *required: Sequence[str]) -> Table:
        return read_table(path, required, self.limits, self.data.encoding)

    def labelled(
        self, table: Table, default: str | None, *, drop: Sequence[str | None] = ()
    ) -> list[tuple[dict[str, str], Label | None, dict[str, str]]]:
        """Each row with its label and its covariates: the filled cells other than the label and those in `drop`."""
        wanted = (self.data.label or default) if self.labels else None
        column = table.column(wanted) if wanted else None
        labels: Sequence[Label | None] = [None] * len(table.rows)
        if column:
            self.note("label", f"column '{column}'", self.why("label") if self.data.label else "by its name")
            texts = [row[column] for row in table.rows]
            labels = self.parse(LabelCells(texts, table.where, words_of(table, column)), self)
        return [
            (row, label, {name: cell for name, cell in row.items() if cell and name != column and name not in drop})
            for row, label in zip(table.rows, labels, strict=True)
        ]
