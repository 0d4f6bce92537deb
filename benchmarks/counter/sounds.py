"""The recordings that the counter learns from, and their folds."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import Rejected
from audio_frontend.events.event import Event
from audio_frontend.files import find_audio
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.recordings import corpus
from manifests.folds import deal

FOLDS = 5
DESIGN_FOLD, SHIPPED_FOLD = 0, 4
"""The design is tried on one fold. The network that ships is the one that left out another."""
MARKED = "marked coughs"
UNMARKED = ("covid19-cough", "cough-heavy", "cough-shallow")
NO_COUGH = "no cough"
"""The recordings of cough-marks in which its author found none."""


@dataclass(frozen=True)
class Sound:
    """`group` is the person, or else the source recording."""

    path: Path
    kind: str
    group: str
    marks: tuple[Event, ...] = ()
    fold: int = 0

    @property
    def has_coughs(self) -> bool:
        return self.kind == MARKED or self.kind in UNMARKED

    def samples(self) -> np.ndarray:
        """At 16 kHz. A file that is silent or cannot be read has none."""
        try:
            return read_audio(self.path).samples
        except Rejected:
            return np.zeros(0, np.float32)


def marked_sounds() -> list[Sound]:
    """cough-marks. It has no person ids, so its folds are by recording."""
    folder = corpus("cough-marks")
    marks: dict[Path, list[Event]] = {}
    with (folder / "events.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            own = marks.setdefault(folder / row["path"], [])
            if row["start"]:
                own.append(Event(float(row["start"]), float(row["end"]), "cough"))
    return _dealt([Sound(path, MARKED if own else NO_COUGH, path.stem, tuple(own)) for path, own in marks.items()])


def all_sounds() -> list[Sound]:
    coswara = [Sound(path, path.stem, path.parent.name) for path in find_audio(corpus("coswara"))]
    # ESC-10 cuts several clips from one source recording, whose number is in their names.
    esc = [Sound(path, path.parent.name[6:].lower(), path.stem.split("-")[1]) for path in find_audio(corpus("esc-10"))]
    covid = [Sound(path, "covid19-cough", path.stem) for path in find_audio(corpus("covid19-cough"))]
    return [*marked_sounds(), *_dealt(coswara), *_dealt(esc), *_dealt(covid)]


def by_kind(sounds: Iterable[Sound]) -> dict[str, list[np.ndarray]]:
    """The samples of the sounds that last half a second."""
    clips: dict[str, list[np.ndarray]] = {}
    for sound in sounds:
        if len(samples := sound.samples()) >= SAMPLE_RATE // 2:
            clips.setdefault(sound.kind, []).append(samples)
    return clips


def _dealt(sounds: list[Sound]) -> list[Sound]:
    folds = deal([sound.group for sound in sounds], [sound.kind for sound in sounds], FOLDS, 0)
    return [replace(sound, fold=int(fold)) for sound, fold in zip(sounds, folds, strict=True)]
