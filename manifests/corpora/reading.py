"""What the corpus readers share."""

import codecs
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Literal

from audio_frontend.errors import UserError
from audio_frontend.settings import DEFAULT_LIMITS, Limits, NonNegativeInt, Range
from manifests.account import Choice
from manifests.labels import WORDS, Words, describe_words, label_key, resolve_labels, words_of
from manifests.recording import Label, Recording
from manifests.tables import Source, Table, read_table

EVENTS_TASK = "events"
"""The value of `data.task` that is another spelling of `data.target=events`."""
ROW = "row"
"""The value of `data.case` that makes each row of a table a case."""
NO_COLUMN = "none"
KEYWORDS = (ROW, NO_COLUMN, "subject", "file", "folder", "column")
"""The values of settings for columns that may name none."""
OTHER_LAYOUT = """For any other layout, write a table with a row for each recording or mark (docs/tables.md):
    rows = pandas.read_csv(...)  # or read_json, and then json_normalize or explode for what is nested
    rows = rows.assign(path=..., subject=..., label=...)
    rows.to_csv("table.csv", index=False)"""
UNNAMED_SOUND = "audio"
"""The sound of recordings of which nothing says what they are."""
LABEL_SETTINGS = frozenset({"label", "positive", "negative", "classes", "missing"})
"""The `data.*` settings that a reader uses by calling `Reading.labelled`."""
Challenge = Literal["sprsound", "icbhi"] | None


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
    pattern: str | None = None
    missing: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise UserError(f"encoding '{self.encoding}' is not known. Name a code page, such as cp1251.") from None
        for name in ("case", "subject", "split", "fold", "label", "sound"):
            if (word := str(getattr(self, name)).casefold()) in KEYWORDS and getattr(self, name):
                object.__setattr__(self, name, word)
        if (self.task or "").casefold() == EVENTS_TASK:
            if self.target not in (Data.target, EVENTS_TASK):
                raise UserError(f"task=events finds timed events, and the target is {self.target}. Remove one of them.")
            object.__setattr__(self, "target", EVENTS_TASK)
        names = [label_key(name) for name in (*self.classes, *self.positive, *self.negative)]
        if len(set(names) - {""}) < len(names):
            raise UserError("classes, positive and negative take different labels, as in classes=[healthy,asthma].")
        if self.classes and self.positive:
            raise UserError("classes takes the place of positive and negative. Set one or the other.")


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
    challenge: Challenge = None
    unscored: tuple[str, ...] = ()
    recipe: str = "default"
    has_drawn_folds: bool = False
    outcome: str = ""
    sides: tuple[str, ...] = ()


@dataclass(frozen=True)
class LabelCells:
    """Labels as they are written, by column. `where` names a row, and `words` are known to be negative or positive."""

    columns: Mapping[str, Sequence[str]]
    where: Callable[[int], str]
    words: Words = field(default_factory=lambda: WORDS)

    @property
    def texts(self) -> Sequence[str]:
        """The cells, for a task that takes one column."""
        if len(self.columns) > 1:
            raise UserError(f"There are several labels ({', '.join(self.columns)}). Set data.target=labels.")
        return next(iter(self.columns.values()))


def parse_classes(cells: LabelCells, reading: "Reading") -> Sequence[Label | None]:
    data = reading.data
    if data.classes and (data.negative or len(data.classes) < 2):
        raise UserError("data.classes takes all the labels, the reference first, and no data.negative beside it.")
    labels = resolve_labels(cells.texts, cells.where, data.positive, data.negative, cells.words, classes=data.classes)
    if meanings := describe_words(cells.texts, labels, data.classes):
        reading.note("classes", meanings)
    return labels


@dataclass(frozen=True)
class Reading:
    """The settings under which a corpus is read, and what its reader has to say: its `choices` and `tallies`.

    Prediction reads without `labels`, so that they cannot stand in its way. `implied` are the settings in `data` that
    the user did not give: a file's form or a recipe did. The task hands down `parse`, whether a case has
    `several_labels`, and a `lister` if it makes cases of a reader's rows in its own way.
    """

    data: Data
    limits: Limits = DEFAULT_LIMITS
    cache: Path | None = None
    labels: bool = True
    unnamed_sound: str = UNNAMED_SOUND
    implied: frozenset[str] = frozenset()
    parse: Callable[[LabelCells, "Reading"], Sequence[Label | None]] = parse_classes
    several_labels: bool = False
    lister: Callable[[Source, ModuleType, "Reading"], list[Recording]] | None = None
    choices: list[Choice] = field(default_factory=list, compare=False, repr=False)
    tallies: Counter[str] = field(default_factory=Counter, compare=False, repr=False)

    def __post_init__(self) -> None:
        if len(self.data.classes) > self.limits.classes:
            raise UserError(
                f"data.classes has {len(self.data.classes)} classes, over {self.limits.classes}. "
                "If that is right, raise limits.classes."
            )

    def implying(self, **settings: Any) -> "Reading":
        """With these `data.*` settings, which a file's form gives."""
        changed = {name for name, value in settings.items() if value != getattr(self.data, name)}
        return replace(self, data=replace(self.data, **settings), implied=self.implied | changed)

    def note(self, role: str, taken: str, why: str = "", detail: str = "") -> None:
        """Say what was taken for a role. The last word on a role counts."""
        self.choices.append(Choice(role, taken, why, detail))

    def why(self, *settings: str) -> str:
        """The reason for a choice that these `data.*` settings could have made."""
        given = [name for name in settings if getattr(self.data, name)]
        own = [f"data.{name}" for name in given if name not in self.implied]
        return " and ".join(own) or ("by the form of the file" if given else "by its name")

    def table(self, path: Path, *required: Sequence[str]) -> Table:
        return read_table(path, required, self.limits, self.data.encoding)

    def labelled(
        self, table: Table, default: str | None, *, drop: Sequence[str | None] = ()
    ) -> list[tuple[dict[str, str], Label | None, dict[str, str]]]:
        """Each row with its label and its covariates: the filled cells other than the label and those in `drop`."""
        columns = self.label_columns(table, default)
        labels, dropped = self.labels_in(table, columns), {*columns, *drop}
        return [(row, label, self.covariates(row, dropped)) for row, label in zip(table.rows, labels, strict=True)]

    def label_columns(self, table: Table, default: str | None) -> list[str]:
        wanted = (self.data.label or default) if self.labels else None
        if not wanted or (wanted == NO_COLUMN and not table.find(wanted)):
            return []
        return [table.column(name.strip()) for name in ([wanted] if table.find(wanted) else wanted.split(","))]

    def labels_in(self, table: Table, columns: Sequence[str]) -> Sequence[Label | None]:
        if not columns:
            return [None] * len(table)
        cells = {name.removeprefix("label:"): ["" if self._is_code(x) else x for x in table[name]] for name in columns}
        self.note("label", "column " + ", ".join(f"'{column}'" for column in columns), self.why("label"))
        refuse_nested(table, columns)
        return self.parse(LabelCells(cells, table.where, words_of(table, columns[0])), self)

    def covariates(self, row: Mapping[str, str], drop: Container[str | None]) -> dict[str, str]:
        return {name: cell for name, cell in row.items() if cell and name not in drop and not self._is_code(cell)}

    def _is_code(self, cell: str) -> bool:
        return any(label_key(cell) == label_key(code) for code in self.data.missing or ())


def refuse_nested(table: Table, columns: Iterable[str]) -> None:
    for column in columns:
        if any(re.match(r"(\[\s*)?\{\s*['\"]", cell) for cell in table[column]):
            raise UserError(f"{table.path}: the cells of '{column}' hold nested records. {OTHER_LAYOUT}")
