"""When, and how often: timed events in whole recordings."""

from downstream.targets.events import Events
from respira.tasks.task import Task

TASK = Task(Events)
