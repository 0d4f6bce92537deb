"""Which of several: labels that may occur together, each of which is judged as a yes-or-no question."""

from downstream.targets.labels import MultiLabel
from respira.tasks.task import Headline, Task

TASK = Task(MultiLabel, Headline("mean AUC", "mean_auc", section="labels"), {"several_labels": True})
