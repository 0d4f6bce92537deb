"""PNG pictures of a recording's scores or events, over its spectrogram."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from audio_frontend.audio import Audio
from audio_frontend.files import PICTURE_METADATA, atomic
from downstream.events.decoding import EventPostprocessor
from downstream.events.tracks import ACTIVE
from manifests.marked import of_class
from respira.inference.events import Detection
from respira.inference.prediction import Prediction
from respira.inference.spectrogram import COLUMNS, Spectrogram
from respira.report.plots import COLOURS, GREY, INK, STYLE, short

UNITS = (("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0))
MOST_OUTLINED = 60
"""With more events than this, their outlines would hide the spectrogram."""


@contextlib.contextmanager
def _picture(path: Path, name: str, lane_heights: Sequence[float]) -> Iterator[Any]:
    """The axes of some lanes, and under them those for the spectrogram."""
    # A glyph of the file's name that matplotlib's font lacks is drawn as a box.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"), atomic(path) as temporary:
        figure = Figure((10, 3.2 + sum(lane_heights)))
        axes = figure.subplots(len(lane_heights) + 1, sharex=True, height_ratios=[*lane_heights, 3])
        axes[0].set_title(short(name, 100), loc="left")
        yield axes
        figure.savefig(temporary, format="png", dpi=150, metadata=PICTURE_METADATA)


def write_event_picture(
    path: Path, detection: Detection, spectrogram: Spectrogram, postprocessor: EventPostprocessor
) -> None:
    """A lane for each class: the highest probability of its frames in each column, and its events as bars."""
    unit, unit_seconds = next((unit for unit in UNITS if detection.seconds >= 3 * unit[1]), UNITS[-1])
    step = math.ceil(len(detection.tracks) / COLUMNS)
    firsts = np.arange(0, len(detection.tracks), step)
    times = (firsts + step / 2) * postprocessor.hop_seconds / unit_seconds
    with _picture(path, detection.path.name, [0.8] * len(postprocessor.classes)) as (*lanes, below):
        spectrogram.draw(below, unit_seconds=unit_seconds)
        for number, (label, lane) in enumerate(zip(postprocessor.classes, lanes, strict=True)):
            colour, events = COLOURS[number % len(COLOURS)], of_class(detection.events, label)
            bars = [(event.start / unit_seconds, event.seconds / unit_seconds) for event in events]
            lane.broken_barh(bars, (0, 1), facecolor=(colour, 0.25), edgecolor=colour, lw=0.8)
            lane.plot(times, np.maximum.reduceat(detection.tracks[:, number, ACTIVE], firsts), color=colour, lw=1)
            lane.set(ylim=(0, 1.02), yticks=[0, 1])
            lane.set_ylabel(f"{short(label, 16)}\n{len(events):,} found", rotation=0, ha="right", va="center")
            if len(detection.events) <= MOST_OUTLINED:
                below.broken_barh(bars, below.get_ylim(), facecolor="none", edgecolor="white", lw=0.8)
        below.set(xlim=(0, detection.seconds / unit_seconds), xlabel=unit)


def write_timeline(path: Path, audio: Audio, rows: Sequence[Prediction], threshold: Any) -> None:
    """A row without a score leaves a gap. `threshold` is the model's: one, one for each probability, or None."""
    with _picture(path, Path(rows[0].file).name, [2]) as (above, below):
        _draw_scores(above, rows, audio.seconds, threshold)
        above.legend(loc="upper left", bbox_to_anchor=(1, 1))
        Spectrogram.of(audio.samples).draw(below)
        below.set(xlim=(0, audio.seconds), xlabel="seconds")


def _draw_scores(axes: Any, rows: Sequence[Prediction], seconds: float, threshold: Any) -> None:
    spans = np.array([(row.start or 0, seconds if row.end is None else row.end) for row in rows])
    order = np.argsort(spans.mean(axis=1))
    spans, rows = spans[order], [rows[index] for index in order]
    middles = spans.mean(axis=1)
    # A line between labelled spans would claim scores for the gaps.
    line = "-" if (spans[1:, 0] <= spans[:-1, 1] + 1e-3).all() else ""
    marker = "o" if len(rows) <= 200 or not line else ""
    scores = np.array([row.score for row in rows], float)
    axes.hlines(scores, *spans.T, color=INK, alpha=0.25, lw=1)
    axes.plot(middles, scores, marker + line, color=INK, lw=1.6, ms=3, label="score", zorder=3)
    classes = next((list(row.probabilities) for row in rows if row.probabilities), [])
    has_own = isinstance(threshold, Mapping)
    for number, name in enumerate(classes if has_own else classes[1:]):
        probabilities = [row.probabilities[name] if row.probabilities else np.nan for row in rows]
        colour = COLOURS[number % len(COLOURS)]
        axes.plot(middles, probabilities, marker + line, color=colour, lw=1, ms=2, label=f" {name[:24]}")
        if has_own:
            axes.axhline(threshold[name], color=colour, ls=":")
    if isinstance(threshold, float):
        axes.axhline(threshold, color=GREY, ls=":", label="threshold")
    axes.set(**{"ylabel": "estimate"} if threshold is None else {"ylabel": "probability", "ylim": (-0.03, 1.03)})
