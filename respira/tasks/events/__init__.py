"""When, and how often: timed events in whole recordings."""

from downstream.targets.events import Events
from manifests.corpora.marks import list_marked
from respira.tasks.task import Task

TASK = Task(Events, {"lister": list_marked})
