"""A picture of a recording's events, over its spectrogram."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from audio_frontend.files import PICTURE_METADATA, atomic
from downstream.events.decoding import EventPostprocessor
from downstream.events.tracks import ACTIVE
from manifests.marked import of_class
from respira.inference.events import Detection
from respira.inference.spectrogram import COLUMNS, Spectrogram
from respira.report.plots import COLOURS, STYLE, short

UNITS = (("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0))
MOST_OUTLINED = 60
"""With more events than this, their outlines would hide the spectrogram."""


def write_event_picture(
    path: Path, detection: Detection, spectrogram: Spectrogram, postprocessor: EventPostprocessor
) -> Path:
    """A PNG with a lane for each class: the probability of its frames, and its events as bars."""
    unit, unit_seconds = next((unit for unit in UNITS if detection.seconds >= 3 * unit[1]), UNITS[-1])
    lanes = len(postprocessor.classes)
    # A glyph of the file's name that matplotlib's font lacks is drawn as a box.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"), atomic(path) as temporary:
        figure = Figure((10, 3.4 + 0.8 * lanes))
        *above, below = figure.subplots(lanes + 1, sharex=True, height_ratios=[*[0.8] * lanes, 3])
        spectrogram.draw(below, unit_seconds=unit_seconds)
        for number, (label, lane) in enumerate(zip(postprocessor.classes, above, strict=True)):
            colour = COLOURS[number % len(COLOURS)]
            events = of_class(detection.events, label)
            bars = [(event.start / unit_seconds, event.seconds / unit_seconds) for event in events]
            lane.broken_barh(bars, (0, 1), facecolor=(colour, 0.25), edgecolor=colour, lw=0.8)
            times, probabilities = _thinned(detection.tracks[:, number, ACTIVE], postprocessor.hop_seconds)
            lane.plot(times / unit_seconds, probabilities, color=colour, lw=1)
            lane.set(ylim=(0, 1.02), yticks=[0, 1])
            lane.set_ylabel(f"{short(label, 16)}\n{len(events):,} found", rotation=0, ha="right", va="center")
            if len(detection.events) <= MOST_OUTLINED:
                below.broken_barh(bars, below.get_ylim(), facecolor="none", edgecolor="white", lw=0.8)
        below.set(xlim=(0, detection.seconds / unit_seconds), xlabel=unit)
        above[0].set_title(short(detection.path.name, 100), loc="left")
        figure.savefig(temporary, format="png", dpi=150, metadata=PICTURE_METADATA)
    return path


def _thinned(probabilities: np.ndarray, hop_seconds: float) -> Sequence[np.ndarray]:
    """The times and the highest probability of at most `COLUMNS` stretches."""
    step = math.ceil(len(probabilities) / COLUMNS)
    firsts = np.arange(0, len(probabilities), step)
    return (firsts + step / 2) * hop_seconds, np.maximum.reduceat(probabilities, firsts)
