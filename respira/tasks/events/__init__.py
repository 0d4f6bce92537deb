"""When, and how often: timed events in whole recordings."""

from downstream.targets.events import Events
from manifests.corpora.marks import list_marked
from respira.tasks.task import Headline, Task

TASK = Task(Events, Headline("event F1", "f1"), {"lister": list_marked})
