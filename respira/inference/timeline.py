"""A picture of the scores of a recording's windows or spans, over its spectrogram."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from audio_frontend.audio import Audio
from audio_frontend.files import PICTURE_METADATA, atomic
from respira.inference.prediction import Prediction
from respira.inference.spectrogram import Spectrogram
from respira.report.plots import COLOURS, GREY, INK, STYLE


def write_timeline(path: Path, audio: Audio, rows: Sequence[Prediction], threshold: float | None) -> Path:
    """A PNG. A row without a score leaves a gap."""
    # A glyph of the file's name that matplotlib's font lacks is drawn as a box.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"), atomic(path) as temporary:
        figure = Figure((10, 4.6))
        above, below = figure.subplots(2, sharex=True, height_ratios=[2, 3])
        _draw_scores(above, rows, audio.seconds, threshold)
        Spectrogram.of(audio.samples).draw(below)
        below.set(xlim=(0, audio.seconds), xlabel="seconds")
        above.set_title("".join(filter(str.isprintable, Path(rows[0].file).name))[:100], loc="left")
        above.legend(loc="upper left", bbox_to_anchor=(1, 1))
        figure.savefig(temporary, format="png", dpi=150, metadata=PICTURE_METADATA)
    return path


def _draw_scores(axes: Any, rows: Sequence[Prediction], seconds: float, threshold: float | None) -> None:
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
    for number, name in enumerate(classes[1:]):
        probabilities = [row.probabilities[name] if row.probabilities else np.nan for row in rows]
        colour = COLOURS[number % len(COLOURS)]
        axes.plot(middles, probabilities, marker + line, color=colour, lw=1, ms=2, label=f" {name[:24]}")
    if threshold is None:
        axes.set(ylabel="estimate")
        return
    axes.axhline(threshold, color=GREY, ls=":", label="threshold")
    axes.set(ylim=(-0.03, 1.03), ylabel="probability")
