from respira.tasks.events.fusion import Detections as Found
from respira.tasks.events.fusion import FusedEvents
from respira.tasks.events.fusion import combine as combine_events

__all__ = ["Found", "FusedEvents", "combine_events"]
