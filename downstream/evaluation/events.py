"""How well found events agree with marks. Intervals come from resampling people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import chi2

from audio_frontend.events.event import Event
from audio_frontend.events.matching import Collars, EventCounts, count_matches, match_spans, spans_of
from downstream.evaluation.agreement import limits_of_agreement
from downstream.evaluation.intervals import Estimate, Resampling, estimate_share
from downstream.evaluation.json_form import Hidden, Inline, Omitted
from downstream.events.decoding import EventPostprocessor
from downstream.events.tracks import ACTIVE, marked_track
from downstream.ranking import MIN_CASES, auc
from manifests.marked import Marked, of_class

CHANCE_DRAWS = 10
Found = Sequence[Sequence[Event]]
"""The events of each recording."""


@dataclass(frozen=True)
class Matches:
    """Event-based figures (Mesaros et al. 2016), pooled over recordings and classes."""

    counts: Inline[EventCounts]
    false_alarms: int
    precision: Estimate | None
    recall: Estimate | None
    f1: Estimate | None
    false_alarms_per_hour: Estimate | None
    fold: Omitted[int | None] = None


@dataclass(frozen=True)
class OnMarks:
    """Figures that unmarked events do not spoil, for a corpus that also marks stretches without an event.

    `matches` leave out the false alarms whose middle lies in no mark. `events_flagged` and `background_flagged` are
    the shares of each kind of mark in which the middle of some found event lies.
    """

    matches: Inline[Matches]
    events_flagged: Estimate | None
    background_flagged: Estimate | None


@dataclass(frozen=True)
class CountAgreement:
    """Found minus marked events in each recording: the mean and its 95% limits (Bland and Altman 2007).

    `concordance` is Lin's coefficient (Biometrics 1989). `clear` is the share of the `eventless` recordings in which
    nothing is found.
    """

    marked: Hidden[list[int]]
    found: Hidden[list[int]]
    bias: float
    limits: tuple[float, float]
    mean_absolute_error: float
    concordance: float | None
    eventless: int
    clear: Estimate | None


@dataclass(frozen=True)
class EventMetrics:
    """A detector's metrics. `chance_f1` is what its events get when moved at random within their recordings."""

    recordings: int
    subjects: int
    hours: float
    collars: Collars
    matches: Inline[Matches]
    by_class: dict[str, Matches]
    on_marks: Omitted[OnMarks | None]
    count_agreement: CountAgreement
    chance_f1: float | None
    frame_auc: float | None
    folds: Omitted[Sequence[Matches]] = ()


@dataclass(frozen=True)
class EventEvaluation:
    """The figures of one set of marked recordings. A run adds those of each of its `systems` alone."""

    final: EventMetrics
    systems: Omitted[Mapping[str, Matches]] = field(default_factory=dict)


def evaluate_events(
    recordings: Sequence[Marked], found: Found, tracks: Sequence[np.ndarray], postprocessor: EventPostprocessor
) -> EventEvaluation:
    """The one evaluation of events, for the folds, a test set and `validate`. It fits nothing."""
    collars = postprocessor.collars
    by_class = {}
    for label in postprocessor.classes:
        counts = [
            count_matches(of_class(recording.events, label), of_class(events, label), collars)
            for recording, events in zip(recordings, found, strict=True)
        ]
        by_class[label] = _matches(counts, recordings)
    has_background = any(recording.background for recording in recordings)
    final = EventMetrics(
        recordings=len(recordings),
        subjects=len({recording.group for recording in recordings}),
        hours=sum(recording.seconds for recording in recordings) / 3600,
        collars=collars,
        matches=match_all(recordings, found, collars),
        by_class=by_class,
        on_marks=_on_marks(recordings, found, collars) if has_background else None,
        count_agreement=_agreement(recordings, found),
        chance_f1=chance_f1(recordings, found, collars),
        frame_auc=_frame_auc(recordings, tracks, postprocessor.classes, postprocessor.hop_seconds),
    )
    return EventEvaluation(final)


def match_all(recordings: Sequence[Marked], found: Found, collars: Collars) -> Matches:
    pairs = zip(recordings, found, strict=True)
    return _matches([count_matches(recording.events, events, collars) for recording, events in pairs], recordings)


def chance_f1(recordings: Sequence[Marked], found: Found, collars: Collars) -> float | None:
    """The events keep their recording, class and length, so this is what knowing all but their place is worth."""
    rng = np.random.default_rng(0)
    total = EventCounts()
    for recording, events in zip(recordings, found, strict=True):
        for _ in range(CHANCE_DRAWS):
            starts = [rng.uniform(0, max(0, recording.seconds - event.seconds)) for event in events]
            moved = [replace(e, start=start, end=start + e.seconds) for e, start in zip(events, starts, strict=True)]
            total += count_matches(recording.events, moved, collars)
    return total.f1


def _resampling(recordings: Sequence[Marked]) -> Resampling:
    """People with events and people without are drawn apart. Recordings of several folds were found out of fold."""
    has_events = [bool(recording.events) for recording in recordings]
    people = Resampling.of(has_events, [recording.group for recording in recordings])
    return replace(people, cross_validated=len({recording.fold for recording in recordings}) > 1)


def _share(part: np.ndarray, whole: np.ndarray, people: Resampling) -> Estimate | None:
    """The ratio of two sums over the recordings."""
    if not whole.any():
        return None
    contributing = int(np.count_nonzero(people.by_subject(whole)))
    if contributing < MIN_CASES:
        return Estimate(float(part.sum() / whole.sum()))
    with np.errstate(invalid="ignore"):
        return estimate_share(lambda weights: (weights @ part) / (weights @ whole), people, contributing)


def _per_hour(counts: np.ndarray, hours: np.ndarray, people: Resampling) -> Estimate | None:
    """A percentile interval, and never narrower than the exact Poisson one (Garwood 1936), which holds for 0 too."""
    total, value = counts.sum(), float(counts.sum() / hours.sum())
    if people.people < MIN_CASES:
        return Estimate(value)
    draws = people.resampled(lambda weights: (weights @ counts) / (weights @ hours))
    low, high = np.maximum(0, value + people.cv_se_inflation * (np.percentile(draws, [2.5, 97.5]) - value))
    poisson_low = chi2.ppf(0.025, 2 * total) / 2 if total else 0.0
    poisson_high = chi2.ppf(0.975, 2 * total + 2) / 2
    return Estimate(value, float(min(low, poisson_low / hours.sum())), float(max(high, poisson_high / hours.sum())))


def _matches(counts: Sequence[EventCounts], recordings: Sequence[Marked]) -> Matches:
    people = _resampling(recordings)
    hits, marked, found = np.array([(each.hits, each.marked, each.found) for each in counts], dtype=float).T
    hours = np.array([recording.seconds for recording in recordings]) / 3600
    return Matches(
        counts=sum(counts, EventCounts()),
        false_alarms=int((found - hits).sum()),
        precision=_share(hits, found, people),
        recall=_share(hits, marked, people),
        f1=_share(2 * hits, marked + found, people),
        false_alarms_per_hour=_per_hour(found - hits, hours, people),
    )


def _holds_a_middle(marks: Sequence[Event], events: Sequence[Event]) -> np.ndarray:
    """(marks, events): whether the event's middle lies in the mark."""
    spans, middles = spans_of(marks), spans_of(events).mean(axis=1)
    return (spans[:, :1] <= middles) & (middles <= spans[:, 1:])


def _judged(recording: Marked, events: Sequence[Event], collars: Collars) -> list[Event]:
    """The events that are hits, or that lie on some mark."""
    is_judged = _holds_a_middle(recording.marks or (), events).sum(axis=0) > 0
    for label in {event.label for event in events}:
        own = np.flatnonzero([event.label == label for event in events])
        pairs = match_spans(spans_of(of_class(recording.events, label)), spans_of(events)[own], collars)
        is_judged[own[pairs[:, 1]]] = True
    return [event for event, is_kept in zip(events, is_judged, strict=True) if is_kept]


def _on_marks(recordings: Sequence[Marked], found: Found, collars: Collars) -> OnMarks:
    people = _resampling(recordings)

    def flagged(marks: Sequence[Sequence[Event]]) -> Estimate | None:
        counts = [_holds_a_middle(each, events).any(axis=1).sum() for each, events in zip(marks, found, strict=True)]
        return _share(np.array(counts, dtype=float), np.array([len(each) for each in marks], dtype=float), people)

    judged = [_judged(recording, events, collars) for recording, events in zip(recordings, found, strict=True)]
    return OnMarks(
        matches=match_all(recordings, judged, collars),
        events_flagged=flagged([recording.events for recording in recordings]),
        background_flagged=flagged([recording.background for recording in recordings]),
    )


def _agreement(recordings: Sequence[Marked], found: Found) -> CountAgreement:
    marked = np.array([len(recording.events) for recording in recordings])
    counted = np.array([len(events) for events in found])
    errors = counted - marked
    bias = float(errors.mean())
    scatter = marked.var() + counted.var() + bias**2
    covariance = np.mean((marked - marked.mean()) * (counted - counted.mean()))
    is_eventless = marked == 0
    return CountAgreement(
        marked=marked.tolist(),
        found=counted.tolist(),
        bias=bias,
        limits=limits_of_agreement(errors, np.array([recording.group for recording in recordings])),
        mean_absolute_error=float(np.abs(errors).mean()),
        concordance=float(2 * covariance / scatter) if scatter else None,
        eventless=int(is_eventless.sum()),
        clear=_share(1.0 * (is_eventless & (counted == 0)), 1.0 * is_eventless, _resampling(recordings)),
    )


def _frame_auc(
    recordings: Sequence[Marked], tracks: Sequence[np.ndarray], classes: Sequence[str], hop_seconds: float
) -> float | None:
    """The mean over the classes. A frame is positive if marks cover over half of it."""
    aucs = []
    for number, label in enumerate(classes):
        covered = [
            marked_track(of_class(recording.events, label), len(track), hop_seconds)[:, ACTIVE]
            for recording, track in zip(recordings, tracks, strict=True)
        ]
        is_event = np.concatenate(covered) > 0.5
        if is_event.any() and not is_event.all():
            aucs.append(auc(np.concatenate([track[:, number, ACTIVE] for track in tracks]), is_event.astype(int)))
    return float(np.mean(aucs)) if aucs else None
