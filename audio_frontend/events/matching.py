"""Event-based precision, recall and F1 (Mesaros, Heittola and Virtanen, Applied Sciences 6(6), 2016)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from audio_frontend.events.event import Event
from audio_frontend.settings import Amount

ROUNDING_SECONDS = 1e-6  # so that 0.9 - 0.7 is within 0.2


@dataclass(frozen=True)
class Collars:
    """How far a found event's ends may lie from a mark's. The defaults are those of the DCASE challenges.

    The end may be off by `offset_seconds` or by `offset_share` of the mark's length, whichever is more.
    """

    onset_seconds: Amount = 0.2
    offset_seconds: Amount = 0.2
    offset_share: Amount = 0.2

    def __str__(self) -> str:
        share = f" or {self.offset_share:.0%} of the mark's length" if self.offset_share else ""
        return f"a start within {self.onset_seconds:g} s and an end within {self.offset_seconds:g} s{share}"


@dataclass(frozen=True)
class EventCounts:
    """Counts add up over recordings and classes. A rate is None where nothing is there to divide by."""

    hits: int = 0
    marked: int = 0
    found: int = 0

    def __add__(self, other: "EventCounts") -> "EventCounts":
        return EventCounts(self.hits + other.hits, self.marked + other.marked, self.found + other.found)

    @property
    def false_alarms(self) -> int:
        return self.found - self.hits

    @property
    def precision(self) -> float | None:
        return self.hits / self.found if self.found else None

    @property
    def recall(self) -> float | None:
        return self.hits / self.marked if self.marked else None

    @property
    def f1(self) -> float | None:
        return 2 * self.hits / (self.marked + self.found) if self.marked + self.found else None


def match_spans(marked: np.ndarray, found: np.ndarray, collars: Collars) -> np.ndarray:
    """The largest one-to-one matching of two (n, 2) arrays of seconds, as (pairs, 2) indices into each."""
    order = np.argsort(found[:, 0], kind="stable")
    reach = collars.onset_seconds + ROUNDING_SECONDS
    first = np.searchsorted(found[order, 0], marked[:, 0] - reach, side="left")
    counts = np.searchsorted(found[order, 0], marked[:, 0] + reach, side="right") - first
    rows = np.repeat(np.arange(len(marked)), counts)
    columns = order[np.arange(len(rows)) + np.repeat(first - (np.cumsum(counts) - counts), counts)]

    allowed = np.maximum(collars.offset_seconds, collars.offset_share * (marked[rows, 1] - marked[rows, 0]))
    ends_agree = np.abs(marked[rows, 1] - found[columns, 1]) <= allowed + ROUNDING_SECONDS
    if not ends_agree.any():
        return np.zeros((0, 2), dtype=np.int64)
    edges = (rows[ends_agree].astype(np.int32), columns[ends_agree].astype(np.int32))
    graph = csr_array((np.ones(len(edges[0])), edges), shape=(len(marked), len(found)))
    partners = maximum_bipartite_matching(graph, perm_type="column")
    matched = np.flatnonzero(partners >= 0)
    return np.stack([matched, partners[matched]], axis=1)


def spans_of(events: Sequence[Event]) -> np.ndarray:
    """Starts and ends as (n, 2)."""
    return np.array([(event.start, event.end) for event in events], dtype=np.float64).reshape(-1, 2)


def count_matches(marked: Sequence[Event], found: Sequence[Event], collars: Collars) -> EventCounts:
    """Compare the events of one recording. A hit needs the same label, and no event is used twice."""
    hits = 0
    for label in {event.label for event in marked}:
        marked_spans = spans_of([event for event in marked if event.label == label])
        found_spans = spans_of([event for event in found if event.label == label])
        hits += len(match_spans(marked_spans, found_spans, collars))
    return EventCounts(hits, len(marked), len(found))
