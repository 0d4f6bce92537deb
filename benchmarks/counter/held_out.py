"""Each network on the fold that it never heard, and the rule and the scale that are chosen on the other folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import expit

from audio_frontend.coughs.count import in_sure_bouts
from audio_frontend.coughs.counter import EVIDENCE_SECONDS, LABEL, MODEL, Counter
from audio_frontend.coughs.network import HOP_SECONDS, Weights
from audio_frontend.events.detection import EventRule, find_events
from audio_frontend.events.matching import Collars, EventCounts, match_spans, spans_of
from benchmarks.counter.conditions import AS_RECORDED, CUT, takes
from benchmarks.counter.sounds import MARKED, SHIPPED_FOLD, UNMARKED
from downstream.targets.probabilities import balancing_weights, platt_scaling

ONSETS, BOTH_ENDS = Collars(0.25, np.inf, 0), Collars(0.25, 0.25, 0)
MOST_FALSE_ALARMS = 4
"""In an hour of other sounds, without a pause. A night has little more than that."""
CUT_COUGHS_PASSED = 0.96
"""The share of cut coughs that get a probability of 0.5 or more."""
RULES = [
    EventRule(
        threshold=threshold, onset_threshold=onset, min_seconds=0.16, score_seconds=EVIDENCE_SECONDS, min_score=score
    )
    for threshold, onset, score in product((0.4, 0.5), (0.3, 0.4, 0.5), (0.85, 0.9, 0.95))
]
SURE_SCORES = (0.97, 0.98)
"""A higher one loses the coughs that come alone, of which the marked recordings have few."""
PAUSE_FRAMES = 60
"""Between two recordings, so that no bout joins them."""


@dataclass(frozen=True)
class Trial:
    """What a network made of its fold.

    For each pair of `RULES` and `SURE_SCORES`, `counts` by onsets and by both ends, and the `false_alarms` in
    `other_hours` of other sounds. For each whole or cut recording, its `evidence`, whether it has a cough, and whether
    it is cut.
    """

    counts: list[tuple[EventCounts, EventCounts]]
    false_alarms: list[int]
    other_hours: float
    evidence: list[tuple[float, bool, bool]]


def counter_path(fold: int) -> Path:
    """The counter that left out this fold."""
    return MODEL if fold == SHIPPED_FOLD else Path(__file__).with_name(f"fold-{fold}.safetensors")


def try_out(weights: Weights, fold: int) -> Trial:
    counter = Counter(weights, EventRule())
    evidence, marks, frames = [], [], 0
    outputs: dict[bool, list[np.ndarray]] = {True: [], False: []}
    for take in takes(fold):
        if take.sound.kind in UNMARKED:
            continue
        has_coughs = take.sound.kind == MARKED
        if take.condition in (AS_RECORDED, CUT):
            evidence.append((counter.evidence(take.samples), has_coughs, take.condition == CUT))
        if take.condition != CUT:
            outputs[has_coughs].append(np.pad(expit(counter.frames(take.samples)[:, :2]), ((0, PAUSE_FRAMES), (0, 0))))
            marks.append(spans_of(take.sound.marks) + frames * HOP_SECONDS)
            frames += len(outputs[True][-1]) if has_coughs else 0
    coughs, others, marked = np.concatenate(outputs[True]), np.concatenate(outputs[False]), np.concatenate(marks)

    def spans(probabilities: np.ndarray) -> list[np.ndarray]:
        by_rule = [find_events(probabilities[:, 0], probabilities[:, 1], rule, HOP_SECONDS, LABEL) for rule in RULES]
        return [spans_of(in_sure_bouts(events, sure)) for events, sure in product(by_rule, SURE_SCORES)]

    def counts(found: np.ndarray, collars: Collars) -> EventCounts:
        return EventCounts(len(match_spans(marked, found, collars)), len(marked), len(found))

    return Trial(
        [(counts(found, ONSETS), counts(found, BOTH_ENDS)) for found in spans(coughs)],
        [len(found) for found in spans(others)],
        (len(others) - PAUSE_FRAMES * len(outputs[False])) * HOP_SECONDS / 3600,
        evidence,
    )


def tuned(weights: Weights, trials: Sequence[Trial]) -> Counter:
    """A counter whose rule and scale fit `trials`.

    Of the rules with at most `MOST_FALSE_ALARMS`, it has the one with the best sum of the two F1s over all conditions.
    """
    alarms = np.sum([trial.false_alarms for trial in trials], axis=0) / sum(trial.other_hours for trial in trials)

    def merit(place: int) -> float:
        both = zip(*(trial.counts[place] for trial in trials), strict=True)
        return sum(sum(counts, EventCounts()).f1 or 0 for counts in both)

    best = max(np.flatnonzero(alarms <= max(MOST_FALSE_ALARMS, alarms.min())).tolist(), key=merit)
    evidence, labels, is_cut = np.concatenate([trial.evidence for trial in trials]).T
    line = platt_scaling(evidence[:, None], labels.astype(int), balancing_weights(labels.astype(int)))
    middle = np.quantile(evidence[labels * is_cut > 0], 1 - CUT_COUGHS_PASSED)
    rule, sure_score = list(product(RULES, SURE_SCORES))[best]
    return Counter(weights, rule, sure_score, float(line.slope), float(-line.slope * middle))
