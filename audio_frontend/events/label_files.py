"""Events as label files that Audacity and Praat open."""

from collections.abc import Sequence

from praatio.utilities.textgrid_io import getTextgridAsStr

from audio_frontend.events.event import Event

AUDACITY_SUFFIX, PRAAT_SUFFIX = ".txt", ".TextGrid"


def audacity_text(events: Sequence[Event]) -> str:
    """A label track: start, end and label, separated by tabs."""
    return "".join(f"{event.start:.6f}\t{event.end:.6f}\t{_one_line(event.label)}\n" for event in sorted(events))


def praat_text(events: Sequence[Event], labels: Sequence[str], seconds: float) -> str:
    """A TextGrid in the long format, with an interval tier for each of `labels`, since classes may overlap.

    The events of one label must not overlap each other.
    """
    times = {"xmin": 0, "xmax": max([seconds, *(event.end for event in events)])}
    tiers = []
    for label in labels:
        entries = [(event.start, event.end, _one_line(label)) for event in events if event.label == label]
        tiers.append({"class": "IntervalTier", "name": _one_line(label), "entries": entries, **times})
    return getTextgridAsStr({"tiers": tiers, **times}, "long_textgrid", includeBlankSpaces=True)


def _one_line(text: str) -> str:
    return " ".join(text.split())
