"""The tasks of a corpus that has several."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from audio_frontend.errors import UserError, suggest
from manifests.corpora.reading import NUMBER, Conventions, Data, Reading
from manifests.labels import label_key
from manifests.recording import Label
from manifests.tables import Table

LUNG = "lung"


@dataclass(frozen=True)
class Task:
    """`column` holds the corpus's own label, and `merged` gives the class of those labels that are not one themselves.

    `classes` begin with the reference. A task with two is an ordinary binary one.
    """

    column: str
    classes: tuple[str, ...]
    merged: Mapping[str, str] = field(default_factory=dict)

    def is_replaced(self, data: Data) -> bool:
        """True if the user's settings ask for other labels than the task's."""
        return bool(data.positive or data.classes) or (data.label or self.column).lower() != self.column

    def class_names(self, data: Data) -> tuple[str, ...]:
        return () if self.is_replaced(data) or len(self.classes) == 2 else self.classes

    def conventions(
        self, data: Data, *, ignore: tuple[str, ...], challenge: Literal["sprsound", "icbhi"] | None = None
    ) -> Conventions:
        """The challenge's metric holds only for the task's own classes."""
        asked = set(map(label_key, data.classes or self.classes))
        is_own = asked == set(map(label_key, self.classes)) and (bool(data.classes) or not self.is_replaced(data))
        classes = data.classes or self.class_names(data)
        sides = () if classes or self.is_replaced(data) else self.classes
        if data.target == NUMBER:  # the corpus's own labels follow from each other, and not from a measurement
            ignore = ()
        return Conventions(classes, ignore, challenge=challenge if is_own else None, recipe=LUNG, sides=sides)

    def labelled(self, table: Table, reading: Reading) -> list[tuple[Label | None, dict[str, str]]]:
        """Each row's label and covariates. The user's settings may name the task's classes or the corpus's labels."""
        data = reading.data
        if data.negative and not self.is_replaced(data):
            raise UserError("data.negative alone changes no class of a task. Set data.positive too, or remove it.")
        named = {label_key(name) for name in (*data.classes, *data.positive, *data.negative)}
        merged = {label_key(own): name for own, name in self.merged.items() if label_key(own) not in named}
        rows = [row | {self.column: merged.get(label_key(row[self.column]), row[self.column])} for row in table.rows]
        if not self.is_replaced(data):
            reading = replace(reading, data=replace(data, classes=self.classes, negative=()))
        labelled = reading.labelled(replace(table, rows=rows), self.column)
        if reading.labels and not data.label:
            reading.note("label", f"the corpus's '{self.column}'", "data.task" if data.task else "its first task")
        return [(label, covariates) for _, label, covariates in labelled]


def chosen_task(corpus: str, tasks: Mapping[str, Task], data: Data) -> Task:
    """The task that `data.task` names, or else the first."""
    name = (data.task or next(iter(tasks))).lower()
    if name not in tasks:
        raise UserError(f"data.task: {corpus} has no task '{data.task}'. {suggest('', tasks)}")
    return tasks[name]
