"""Each network on the fold that it never heard, and the rule and scale that are chosen there."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit

from audio_frontend.activity import peak
from audio_frontend.coughs.counter import EVIDENCE_SECONDS, Counter
from audio_frontend.coughs.detector import LEVEL
from audio_frontend.coughs.network import HOP_SECONDS, Weights
from audio_frontend.events.detection import EventRule, event_frames
from audio_frontend.events.matching import Collars, EventCounts, match_spans, spans_of
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.channels import made_up_noise, reverberate
from benchmarks.counter.sounds import FOLDS, MARKED, NO_COUGH, UNMARKED, Sound, all_sounds
from downstream.balancing import balancing_weights
from downstream.targets.calibration import platt_scaling

COLLARS = Collars(0.25, 0.25, 0)
F1_TOLERANCE = 0.005
RULES = [
    EventRule(
        threshold=threshold, onset_threshold=onset, min_seconds=0.16, score_seconds=EVIDENCE_SECONDS, min_score=score
    )
    for threshold, onset, score in product((0.4, 0.5, 0.6), (0.2, 0.3, 0.4, 0.5), (0.8, 0.85, 0.9, 0.93, 0.95, 0.97))
]


@dataclass(frozen=True)
class Trial:
    """What the network of one fold made of that fold: counts under each of `RULES`, and `evidence` for each sound."""

    counts: list[EventCounts]
    sounds: list[Sound]
    evidence: list[float]


def in_a_room(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With a peak of -36 to -6 dB, and half of the time with an echo of 0.2 to 0.6 s."""
    if rng.random() < 0.5:
        samples = reverberate(samples, int(SAMPLE_RATE * rng.uniform(0.2, 0.6)), rng)
    return (samples * (10 ** (rng.uniform(-36, -6) / 20) / peak(samples))).astype(np.float32)


def room_noise(length: int, rng: np.random.Generator) -> np.ndarray:
    """Steady noise at -75 to -55 dB."""
    noise = made_up_noise(length, rng.uniform(0.5, 0.99), rng)
    return (noise * (10 ** (rng.uniform(-75, -55) / 20) / noise.std())).astype(np.float32)


def try_out(weights: Weights, fold: int) -> Trial:
    """Events are counted in each sound as it is, and once more in a room."""
    counter, rng = Counter([weights], EventRule()), np.random.default_rng([1, fold])
    sounds, evidence, outputs, marks, frames = [], [], [], [], 0
    for sound in all_sounds():
        if sound.fold != fold or len(samples := sound.samples()) < SAMPLE_RATE // 2:
            continue
        sounds.append(sound)
        evidence.append(counter.evidence(samples * np.float32(LEVEL / peak(samples))))
        if sound.kind in UNMARKED:
            continue
        for version in (samples, in_a_room(samples, rng) + room_noise(len(samples), rng)):
            marks.append(spans_of(sound.marks) + frames * HOP_SECONDS)
            outputs.append(np.pad(expit(counter.frames(version)[:, :2]), ((0, 25), (0, 0))))
            frames += len(outputs[-1])
    (active, onsets), marked = np.concatenate(outputs).T, np.concatenate(marks)
    found = [event_frames(active, onsets, rule, HOP_SECONDS)[0] * HOP_SECONDS for rule in RULES]
    counts = [EventCounts(len(match_spans(marked, spans, COLLARS)), len(marked), len(spans)) for spans in found]
    return Trial(counts, sounds, evidence)


def tuned(members: Sequence[Weights], trials: Sequence[Trial]) -> Counter:
    """A counter with a rule and a scale that fit the recordings of `trials`.

    Of the rules with about the best event F1, it has the one with the fewest false alarms, since a night is mostly
    other sounds. The scale is fitted on cough-marks alone, whose two classes come from one corpus.
    """
    totals = [sum(counts, EventCounts()) for counts in zip(*(trial.counts for trial in trials), strict=True)]
    best = max(total.f1 or 0 for total in totals)
    good = [place for place, total in enumerate(totals) if (total.f1 or 0) >= best - F1_TOLERANCE]
    rule = RULES[min(good, key=lambda place: totals[place].false_alarms)]
    pairs = [pair for trial in trials for pair in zip(trial.sounds, trial.evidence, strict=True)]
    pairs = [(sound, evidence) for sound, evidence in pairs if sound.kind in (MARKED, NO_COUGH)]
    labels = np.array([int(sound.has_coughs) for sound, _ in pairs])
    line = platt_scaling(np.array([[evidence] for _, evidence in pairs]), labels, balancing_weights(labels))
    return Counter(members, rule, float(line.slope), float(line.intercepts[0]))


def fold_counters(members: Sequence[Weights]) -> tuple[list[Counter], list[Trial]]:
    """For each fold, the one network that never heard it, with a rule and a scale from the other folds."""
    trials = [try_out(weights, fold) for fold, weights in enumerate(members)]
    return [tuned([members[fold]], trials[:fold] + trials[fold + 1 :]) for fold in range(FOLDS)], trials
