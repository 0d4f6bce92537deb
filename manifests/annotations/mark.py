"""What every kind of label file holds."""

import math
from dataclasses import dataclass

from audio_frontend.errors import UserError
from manifests.values import parse_seconds


@dataclass(frozen=True, order=True, slots=True)
class Mark:
    """A stretch of a recording, in seconds from the start of its file. `label` is as written, and may be blank."""

    start: float
    end: float
    label: str


@dataclass(frozen=True)
class Track:
    """The marks of one recording under one heading: a tier in Praat, or a column in Raven.

    `recording` is the audio file's name where the label file gives it. A point is a mark that ends at its start.
    """

    marks: list[Mark]
    heading: str = ""
    recording: str | None = None


def checked_mark(start: str, end: str, label: str, where: str) -> Mark:
    first, last = parse_seconds(start), parse_seconds(end)
    if first is None or last is None or not -math.inf < first <= last < math.inf or last < 0:
        raise UserError(
            f"{where}: '{start[:40]}' to '{end[:40]}' is no mark. Give its start and then its end, in seconds."
        )
    # A mark can be dragged to before the start of the recording.
    return Mark(max(first, 0.0), last, " ".join(label.split()))
