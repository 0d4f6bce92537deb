"""The cough counter and the two detectors, on recordings that they never heard.

Each of the shipped networks is scored alone, on its own fold, with a rule and a scale from the other folds.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from audio_frontend.coughs.counter import LABEL, Counter, read_counter
from audio_frontend.coughs.detector import cough_probability
from audio_frontend.coughs.segments import segment
from audio_frontend.decoding.reader import read_audio
from audio_frontend.events.event import Event
from audio_frontend.events.matching import EventCounts, count_matches
from audio_frontend.files import find_audio
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.counter.held_out import COLLARS, Trial, fold_counters
from benchmarks.counter.sounds import Sound, marked_sounds
from benchmarks.recordings import corpus
from downstream.ranking import auc

DESIGN_FOLD = 0
"""The design was tried on this fold, so the F1 is also given without it."""
RESAMPLES = 2000


def _event_figures(sounds: Sequence[Sound], found: Sequence[list[Event]]) -> dict[str, Any]:
    """The interval is a percentile bootstrap over recordings."""
    counts = [count_matches(sound.marks, events, COLLARS) for sound, events in zip(sounds, found, strict=True)]
    total = sum(counts, EventCounts())
    parts = np.array([(2 * count.hits, count.marked + count.found) for count in counts])
    drawn = parts[np.random.default_rng(0).integers(len(parts), size=(RESAMPLES, len(parts)))].sum(axis=1)
    others = [count for sound, count in zip(sounds, counts, strict=True) if sound.fold != DESIGN_FOLD]
    return {
        "f1": total.f1,
        "f1_interval": np.percentile(drawn[:, 0] / drawn[:, 1], [2.5, 97.5]).round(3).tolist(),
        "f1_without_the_design_fold": sum(others, EventCounts()).f1,
        "precision": total.precision,
        "recall": total.recall,
        "found": total.found,
        "marked": total.marked,
        "clear_without_a_cough": float(np.mean([count.found == 0 for count in counts if not count.marked])),
    }


def _detector_figures(sounds: Sequence[Sound], probabilities: Sequence[float]) -> dict[str, float]:
    scores, labels = np.array(probabilities), np.array([sound.has_coughs for sound in sounds])
    figures = {"auc": auc(scores, labels.astype(int))}
    for threshold in (0.5, 0.9):
        figures[f"passed_with_a_cough_at_{threshold}"] = float(np.mean(scores[labels] >= threshold))
        figures[f"passed_without_at_{threshold}"] = float(np.mean(scores[~labels] >= threshold))
    return figures


def _probabilities(counters: Sequence[Counter], trials: Sequence[Trial]) -> dict[Sound, float]:
    return {
        sound: float(expit(counter.slope * evidence + counter.intercept))
        for counter, trial in zip(counters, trials, strict=True)
        for sound, evidence in zip(trial.sounds, trial.evidence, strict=True)
    }


def _passed_by_kind(probabilities: dict[Sound, float]) -> dict[str, str]:
    passed: dict[str, list[bool]] = {}
    for sound, probability in probabilities.items():
        passed.setdefault(sound.kind, []).append(probability >= 0.5)
    return {kind: f"{sum(own)} of {len(own)}" for kind, own in sorted(passed.items())}


def _unheard_corpus() -> str:
    """The whole shipped model on sustained vowels, of a corpus that none of its networks heard."""
    counts = [read_counter().count([read_audio(path).samples]) for path in find_audio(corpus("als-vowels"))]
    return f"{sum(len(count.coughs) for count in counts)} in {sum(count.seconds for count in counts) / 60:.0f} minutes"


def run() -> dict[str, Any]:
    counters, trials = fold_counters(read_counter().members)
    probabilities = _probabilities(counters, trials)
    sounds = marked_sounds()
    counted, segmented, network = [], [], []
    for sound in sounds:
        samples = sound.samples()
        counted.append(counters[sound.fold].count([samples]).coughs)
        segmented.append([Event(start, end, LABEL) for start, end in segment(samples, SAMPLE_RATE) / SAMPLE_RATE])
        network.append(cough_probability(samples, counter=counters[sound.fold]))
    filtered = [events if probability >= 0.5 else [] for events, probability in zip(segmented, network, strict=True)]
    return {
        "cough_events": {
            "counter": _event_figures(sounds, counted),
            "segmenter": _event_figures(sounds, segmented),
            "segmenter_after_detector": _event_figures(sounds, filtered),
        },
        "cough_detectors": {"network": _detector_figures(sounds, network)},
        "network_passes": _passed_by_kind(probabilities),
        "coughs_counted_in_als_vowels": _unheard_corpus(),
    }
