"""Which class: negative or positive, or one of several."""

from downstream.targets.classes import Classes
from respira.tasks.task import Headline, Task

TASK = Task(Classes, Headline("AUC", "auc"))
