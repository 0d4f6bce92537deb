"""Which class: negative or positive, or one of several."""

from downstream.targets.classes import Classes
from respira.tasks.task import Task

TASK = Task(Classes)
