"""Events as label files that Audacity and Praat open."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from audio_frontend.events.event import Event
from audio_frontend.files import write_text

AUDACITY_SUFFIX, PRAAT_SUFFIX = ".txt", ".TextGrid"


def audacity_text(events: Sequence[Event]) -> str:
    """A label track: start, end and label, separated by tabs."""
    return "".join(f"{event.start:.6f}\t{event.end:.6f}\t{_one_line(event.label)}\n" for event in sorted(events))


def praat_text(events: Sequence[Event], labels: Sequence[str], seconds: float) -> str:
    """A TextGrid in the long format, with an interval tier for each of `labels`, since classes may overlap.

    The events of one label must not overlap each other.
    """
    seconds = max([seconds, *(event.end for event in events)])
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {seconds:.6f}"]
    lines += ["tiers? <exists>", f"size = {len(labels)}", "item []:"]
    for tier, label in enumerate(labels, 1):
        intervals = list(_intervals([event for event in events if event.label == label], seconds))
        lines += [
            f"    item [{tier}]:",
            '        class = "IntervalTier"',
            f"        name = {_quoted(label)}",
            "        xmin = 0",
            f"        xmax = {seconds:.6f}",
            f"        intervals: size = {len(intervals)}",
        ]
        for number, (start, end, text) in enumerate(intervals, 1):
            lines += [
                f"        intervals [{number}]:",
                f"            xmin = {start:.6f}",
                f"            xmax = {end:.6f}",
                f"            text = {_quoted(text)}",
            ]
    return "\n".join(lines) + "\n"


def write_audacity(path: Path, events: Sequence[Event]) -> Path:
    return write_text(path, audacity_text(events))


def write_praat(path: Path, events: Sequence[Event], labels: Sequence[str], seconds: float) -> Path:
    return write_text(path, praat_text(events, labels, seconds))


def _intervals(events: Sequence[Event], seconds: float) -> Iterator[tuple[float, float, str]]:
    """Praat's tiers have no gaps: the time between events is an interval without text."""
    reached = 0.0
    for event in sorted(events):
        if round(event.start, 6) > round(reached, 6):
            yield reached, event.start, ""
        yield event.start, event.end, event.label
        reached = event.end
    if round(seconds, 6) > round(reached, 6):
        yield reached, seconds, ""


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _quoted(text: str) -> str:
    return '"' + _one_line(text).replace('"', '""') + '"'
