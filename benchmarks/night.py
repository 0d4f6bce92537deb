"""The count of a made-up night. Each part is counted by the one shipped network that never heard its sounds."""

import collections
from typing import Any

import numpy as np

from audio_frontend.coughs.counter import read_counter
from audio_frontend.events.event import Event
from audio_frontend.events.matching import EventCounts, count_matches
from benchmarks.counter.held_out import COLLARS, fold_counters
from benchmarks.counter.nights import HOURS, scenes


def _under(event: Event, others: list[Event]) -> str | None:
    return next((other.label for other in others if other.start < event.end and event.start < other.end), None)


def run() -> dict[str, Any]:
    """A false alarm overlaps no marked cough. `unmatched` also has the coughs that were split or cut badly."""
    counters, _ = fold_counters(read_counter().members)
    total, same_in_other_blocks = EventCounts(), True
    alarms: collections.Counter[str] = collections.Counter()
    for fold, counter in enumerate(counters):
        part = list(scenes(fold))
        marks = [mark for scene in part for mark in scene.marks]
        played = [event for scene in part for event in scene.played]
        found = counter.count(scene.samples for scene in part).coughs
        total += count_matches(marks, found, COLLARS)
        alarms.update(_under(event, played) or "background" for event in found if not _under(event, marks))
        if fold == 0:
            pieces = (piece for scene in part for piece in np.array_split(scene.samples, 97))
            same_in_other_blocks = counter.count(pieces).coughs == found
    return {
        "night": {
            "marked": total.marked,
            "counted": total.found,
            "count_error": total.found / total.marked - 1,
            "f1": total.f1,
            "recall": total.recall,
            "false_alarms_an_hour": alarms.total() / HOURS,
            "unmatched_an_hour": total.false_alarms / HOURS,
            "false_alarms_in": dict(alarms.most_common()),
            "same_in_other_blocks": same_in_other_blocks,
        }
    }
