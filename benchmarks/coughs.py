"""The cough counter and the detector in each condition, on recordings, voices and rooms that they never heard.

Each fold is counted by the counter that left it out. One of these ships, and its own fold is also given alone.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.coughs.count import by_bout
from audio_frontend.coughs.counter import LABEL, read_counter
from audio_frontend.coughs.segments import SEGMENTERS, segment
from audio_frontend.decoding.reader import read_audio
from audio_frontend.events.event import Event
from audio_frontend.events.matching import EventCounts, count_matches
from audio_frontend.files import find_audio
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.counter.conditions import AS_RECORDED, CUT, takes
from benchmarks.counter.held_out import BOTH_ENDS, ONSETS, counter_path
from benchmarks.counter.sounds import DESIGN_FOLD, FOLDS, MARKED, NO_COUGH, SHIPPED_FOLD, UNMARKED, Sound, marked_sounds
from benchmarks.recordings import corpus
from manifests.corpora.reading import Data, Reading
from manifests.merge import read_corpora

RESAMPLES, NEW_RECORDINGS = 2000, 100
LAST_MARKED = 25
"""In the last recordings of `events.csv` one mark often spans two coughs. They stand for another way of marking."""


@dataclass(frozen=True)
class Counted:
    """The coughs that were found in one recording."""

    sound: Sound
    found: list[Event]
    is_loud: bool = False


def _figures(counted: Sequence[Counted], *, with_intervals: bool = False) -> dict[str, Any]:
    """An interval is a percentile bootstrap over recordings. That for a `new_set` adds the draw of `NEW_RECORDINGS`."""
    onsets, ends = (
        [count_matches(x.sound.marks, x.found, collars) for x in counted] for collars in (ONSETS, BOTH_ENDS)
    )
    total = sum(onsets, EventCounts())
    figures: dict[str, Any] = {"onset_recall": total.recall, "onset_precision": total.precision}
    ratios: dict[str, Any] = {
        "onset_f1": [(2 * count.hits, count.marked + count.found) for count in onsets],
        "event_f1": [(2 * count.hits, count.marked + count.found) for count in ends],
        "count_error": [(count.found - count.marked, count.marked) for count in onsets],
        "too_loud": [(each.is_loud, 1) for each in counted],
    }
    if any(not count.marked for count in onsets):
        ratios["given_a_cough_without_one"] = [(bool(x.found and not x.marked), not x.marked) for x in onsets]
    rng = np.random.default_rng(0)
    corpora = rng.integers(len(counted), size=(RESAMPLES, len(counted)))
    new_sets = np.take_along_axis(corpora, rng.integers(len(counted), size=(RESAMPLES, NEW_RECORDINGS)), axis=1)
    for name, pairs in ratios.items():
        figures[name] = float(np.divide(*np.sum(pairs, axis=0)))
        if with_intervals:
            for kind, draws in {"interval": corpora, "new_set": new_sets}.items():
                drawn = np.divide(*np.array(pairs)[draws].sum(axis=1).T)
                figures[f"{name}_{kind}"] = np.percentile(drawn, [2.5, 97.5]).round(3).tolist()
    return figures


def _lone_coughs(counted: Sequence[Counted]) -> str:
    """Those without another in their bout."""
    lone = [(bout, each.found) for each in counted for bout in by_bout(list(each.sound.marks)) if len(bout) == 1]
    return f"{sum(count_matches(bout, found, ONSETS).hits for bout, found in lone)} of {len(lone)}"


def _unheard_corpus() -> str:
    """The shipped counter on sustained vowels, of a corpus that no network heard."""
    counts = [read_counter().count([read_audio(path).samples]) for path in find_audio(corpus("als-vowels"))]
    return f"{sum(len(count.coughs) for count in counts)} in {sum(count.seconds for count in counts) / 60:.0f} minutes"


def _segmenters() -> dict[str, float]:
    """The share of Coswara's good cough files in which each segmenter finds a cough."""
    recordings = read_corpora([corpus("coswara")], Reading(Data(sounds=("cough-heavy", "cough-shallow"))))
    files = [read_audio(Path(recording.path)).samples for recording in recordings if not recording.refused]
    return {name: float(np.mean([len(cut(x, SAMPLE_RATE)) > 0 for x in files])) for name, cut in SEGMENTERS.items()}


def run() -> dict[str, Any]:
    counted: dict[str, list[Counted]] = defaultdict(list)
    passed: dict[str, dict[str, list[bool]]] = {AS_RECORDED: defaultdict(list), CUT: defaultdict(list)}
    segmented = []
    for fold in range(FOLDS):
        counter = read_counter(counter_path(fold))
        for take in takes(fold):
            kind = take.sound.kind
            if take.condition in passed:
                is_passed = counter.probability(take.samples) >= 0.5
                group = kind if kind in (MARKED, NO_COUGH, *UNMARKED, "person sneeze") else "other sounds"
                passed[take.condition][group].append(is_passed)
            if take.condition == CUT or kind not in (MARKED, NO_COUGH):
                continue
            count = counter.count([take.samples])
            counted[take.condition].append(Counted(take.sound, count.coughs, bool(count.loud)))
            if take.condition == AS_RECORDED:
                spans = segment(take.samples, SAMPLE_RATE) / SAMPLE_RATE if is_passed else []
                segmented.append(Counted(take.sound, [Event(start, end, LABEL) for start, end in spans]))
    shipped = {name: [each for each in own if each.sound.fold == SHIPPED_FOLD] for name, own in counted.items()}
    last = [sound for sound in marked_sounds() if sound.marks][-LAST_MARKED:]
    return {
        "coughs": {
            "all_folds": _figures(counted[AS_RECORDED], with_intervals=True),
            "shipped": _figures(shipped[AS_RECORDED], with_intervals=True),
            "without_the_design_fold": _figures([x for x in counted[AS_RECORDED] if x.sound.fold != DESIGN_FOLD]),
            "last_marked": _figures([each for each in counted[AS_RECORDED] if each.sound in last]),
            "segmenter_after_the_detector": _figures(segmented),
            "conditions": {name: _figures(own) for name, own in counted.items()},
            "lone_coughs_found": {name: _lone_coughs(own) for name, own in counted.items()},
            "shipped_onset_recall": {name: _figures(own)["onset_recall"] for name, own in shipped.items()},
            "detector_passes": {
                condition: {group: f"{sum(own)} of {len(own)}" for group, own in groups.items()}
                for condition, groups in passed.items()
            },
            "counted_in_als_vowels": _unheard_corpus(),
            "segmenter_finds_a_cough": _segmenters(),
        }
    }
