"""How much: a measured value, such as a lung function or an age."""

from downstream.targets.number import Number
from respira.tasks.task import Task

TASK = Task(Number)
