"""What the corpus readers share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from audio_frontend.errors import UserError
from audio_frontend.settings import DEFAULT_LIMITS, Limits, NonNegativeInt, Range
from manifests.account import Choice
from manifests.labels import column_labels, label_key, resolve_labels
from manifests.tables import Table, read_table

ROW = "row"
"""The value of `data.case` that makes each row of a table a case."""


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

    def __post_init__(self) -> None:
        if self.classes and (self.positive or self.negative):
            raise UserError("classes takes the place of positive and negative. Set one or the other.")
        if self.classes and not 1 < len(self.classes) == len(set(map(label_key, self.classes)) - {""}):
            raise UserError("classes takes different labels, the reference first, as in [healthy,asthma,copd].")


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
class Reading:
    """Prediction reads without `labels`, so that they cannot stand in its way. `note` adds to `choices`."""

    data: Data
    limits: Limits = DEFAULT_LIMITS
    cache: Path | None = None
    labels: bool = True
    choices: list[Choice] = field(default_factory=list, compare=False, repr=False)

    def __post_init__(self) -> None:
        if len(self.data.classes) > self.limits.classes:
            raise UserError(
                f"data.classes has {len(self.data.classes)} classes, over {self.limits.classes}. "
                "If that is right, raise limits.classes."
            )

    def note(self, role: str, taken: str, why: str = "") -> None:
        """Say what was taken for a role. It replaces what was said of that role before."""
        self.choices[:] = [*(choice for choice in self.choices if choice.role != role), Choice(role, taken, why)]

    def parse_labels(self, texts: Sequence[str], where: Callable[[int], str]) -> list[int | None]:
        """The label of each text, for a reader whose labels are in no table. `where` names a text's place."""
        if not self.labels:
            return [None] * len(texts)
        return resolve_labels(texts, where, self.data.positive, self.data.negative, classes=self.data.classes)

    def table(self, path: Path, *required: Sequence[str]) -> Table:
        return read_table(path, required, self.limits, self.data.encoding)

    def labelled(
        self, table: Table, default: str | None, *, drop: Sequence[str | None] = ()
    ) -> list[tuple[dict[str, str], int | None, dict[str, str]]]:
        """Each row with its label and its covariates: the filled cells other than the label and those in `drop`."""
        wanted = (self.data.label or default) if self.labels else None
        column = table.column(wanted) if wanted else None
        data = self.data
        labels = column_labels(table, column, data.positive, data.negative, classes=data.classes) if column else []
        return [
            (row, label, {name: cell for name, cell in row.items() if cell and name != column and name not in drop})
            for row, label in zip(table.rows, labels or [None] * len(table.rows), strict=True)
        ]
