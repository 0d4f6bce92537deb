"""How much: a measured value, such as a lung function or an age."""

from downstream.targets.number import Number
from respira.tasks.task import Headline, Task

TASK = Task(Number, Headline("mean absolute error", "mae", audited_by="concordance"))
