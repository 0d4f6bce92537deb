"""The count of a made-up night. Each part is counted by the counter that never heard its sounds."""

import collections
from typing import Any

from audio_frontend.coughs.counter import read_counter
from audio_frontend.events.event import Event
from audio_frontend.events.matching import EventCounts, count_matches
from benchmarks.counter.held_out import BOTH_ENDS, ONSETS, counter_path
from benchmarks.counter.nights import HOURS, scenes
from benchmarks.counter.sounds import FOLDS, SHIPPED_FOLD


def _under(event: Event, others: list[Event]) -> str | None:
    return next((other.label for other in others if other.start < event.end and event.start < other.end), None)


def run() -> dict[str, Any]:
    """A false alarm overlaps no marked cough."""
    onsets = ends = EventCounts()
    alarms: list[list[str]] = []
    loud_hours = 0.0
    for fold in range(FOLDS):
        part = list(scenes(fold))
        marks = [mark for scene in part for mark in scene.marks]
        played = [event for scene in part for event in scene.played]
        count = read_counter(counter_path(fold)).count(scene.samples for scene in part)
        onsets += count_matches(marks, count.coughs, ONSETS)
        ends += count_matches(marks, count.coughs, BOTH_ENDS)
        alarms.append([_under(event, played) or "background" for event in count.coughs if not _under(event, marks)])
        loud_hours += count.loud_hours
    sources = collections.Counter(source for own in alarms for source in own)
    return {
        "night": {
            "marked": onsets.marked,
            "counted": onsets.found,
            "onset_f1": onsets.f1,
            "event_f1": ends.f1,
            "false_alarms_an_hour": sources.total() / HOURS,
            "shipped_false_alarms_an_hour": len(alarms[SHIPPED_FOLD]) * FOLDS / HOURS,
            "false_alarms_in": dict(sources.most_common()),
            "too_loud_hours": loud_hours,
        }
    }
