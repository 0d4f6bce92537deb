"""The tasks of a corpus that has several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from audio_frontend.errors import UserError, suggest
from manifests.corpora.reading import EVENTS_TASK, Challenge, Conventions, Data, Reading
from manifests.labels import label_key
from manifests.recording import Recording, span_name
from manifests.tables import Table

LUNG = "lung"


@dataclass(frozen=True)
class CorpusTask:
    """One way to label a corpus. `column` holds its own label, and `classes` begin with the reference.

    `merged` gives the class of those labels that are not one themselves. `findings` are for a case with several
    labels: each is 1 for the labels that it lists, 0 for the reference or another's, and else unknown.
    """

    column: str
    classes: tuple[str, ...]
    merged: Mapping[str, str] = field(default_factory=dict)
    findings: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def is_replaced(self, data: Data) -> bool:
        """True if the user's settings ask for other labels than the task's."""
        return bool(data.positive or data.classes) or (data.label or self.column).lower() != self.column

    def conventions(self, data: Data, *, ignore: tuple[str, ...], challenge: Challenge = None) -> Conventions:
        """The challenge's metric holds only for the task's own classes, and `ignore` only for the corpus's labels."""
        asked = set(map(label_key, data.classes or self.classes))
        is_own = asked == set(map(label_key, self.classes)) and (bool(data.classes) or not self.is_replaced(data))
        own = () if self.is_replaced(data) else self.classes
        classes, sides = (data.classes, own) if len(own) == 2 else (data.classes or own, ())
        if (data.label or self.column).lower().partition(",")[0] not in (*ignore, *self.findings):
            ignore = ()
        return Conventions(classes, ignore, challenge=challenge if is_own else None, recipe=LUNG, sides=sides)

    def labelled(self, path: Path, recordings: Sequence[Recording], reading: Reading) -> list[Recording]:
        """Take each label out of the covariates. Settings may name the task's classes or the corpus's labels."""
        data, table = reading.data, Table.of_rows(path, [recording.covariates for recording in recordings])
        if data.negative and not self.is_replaced(data):
            raise UserError("data.negative alone changes no class of a task. Set data.positive too, or remove it.")
        if not recordings:
            return []
        named = {label_key(name) for name in (*data.classes, *data.positive, *data.negative)}
        merged = {label_key(own): name for own, name in self.merged.items() if label_key(own) not in named}
        default, cells = self.column, table[self.column]
        if reading.several_labels and self.findings:
            known = {self.classes[0], *(own for listed in self.findings.values() for own in listed)}
            columns = {name: [str(int(x in own)) * (x in known) for x in cells] for name, own in self.findings.items()}
            table, default = table.assign(columns), ",".join(self.findings)
        elif not self.is_replaced(data):
            reading = reading.implying(classes=self.classes)
        table = table.assign({self.column: [merged.get(label_key(cell), cell) for cell in cells]})
        rows = reading.labelled(table, default, drop=list(self.findings))
        if reading.labels and not data.label:
            reading.note("label", f"the corpus's '{default}'", "data.task" if data.task else "its first task")
        return [replace(each, label=row[1], covariates=row[2]) for each, row in zip(recordings, rows, strict=True)]


def cut(whole: Recording, start: float, end: float, label: str, *, column: str) -> Recording:
    """A span of a record as a case, with the corpus's label for it among its covariates."""
    case = span_name(Path(whole.path).stem, start, end)
    return replace(whole, case=case, start=start, end=end, covariates=whole.covariates | {column: label})


def chosen_task(corpus: str, tasks: Mapping[str, CorpusTask], name: str | None) -> CorpusTask:
    """The task that `data.task` names, or else the first."""
    key = next(iter(tasks)) if (name or EVENTS_TASK).lower() == EVENTS_TASK else str(name).lower()
    if key not in tasks:
        raise UserError(f"data.task: {corpus} has no task '{name}'. {suggest('', tasks)}")
    return tasks[key]
