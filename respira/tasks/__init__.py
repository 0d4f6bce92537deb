"""Tasks: the kinds of answer that a model can give. A new one is a folder here and a line in `TASKS`."""

from dataclasses import replace

from audio_frontend.errors import UserError, suggest
from downstream.targets import LabelType
from manifests.corpora.reading import Conventions, Data, Reading
from respira.tasks import classes, events, labels, number
from respira.tasks.task import Task

TASKS: dict[str, Task] = {task.name: task for task in (classes.TASK, labels.TASK, number.TASK, events.TASK)}


def task_of(data: Data) -> Task:
    if data.target not in TASKS:
        raise UserError(f"data.target is '{data.target}'. {suggest(data.target, TASKS)}")
    return TASKS[data.target]


def target_of(data: Data, conventions: Conventions) -> LabelType:
    """The type of label that the settings and the corpus ask for."""
    return task_of(data).target.of(data, conventions)


def for_task(reading: Reading) -> Reading:
    """`reading`, with its labels parsed as `data.target` asks."""
    task = task_of(reading.data)
    return replace(reading, parse=task.target.parse, **task.reading)
