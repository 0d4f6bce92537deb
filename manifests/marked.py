"""A whole recording with its marks: the case of the target `events`."""

from collections.abc import Iterable
from dataclasses import dataclass

from audio_frontend.events.event import Event
from audio_frontend.events.windows import window_start
from audio_frontend.settings import SAMPLE_RATE
from manifests.clip import Clip
from manifests.recording import BACKGROUND


@dataclass(frozen=True)
class Marked:
    """`group` is its person. `marks` is None for a test recording whose marks are withheld."""

    name: str
    file: str
    group: str
    fold: int
    seconds: float
    marks: tuple[Event, ...] | None

    @property
    def events(self) -> list[Event]:
        return [mark for mark in self.marks or () if mark.label != BACKGROUND]

    @property
    def background(self) -> list[Event]:
        """The stretches that are marked as holding no event."""
        return [mark for mark in self.marks or () if mark.label == BACKGROUND]


def of_class(events: Iterable[Event], label: str) -> list[Event]:
    return [event for event in events if event.label == label]


def windows_by_recording(clips: Iterable[Clip]) -> dict[str, list[Clip]]:
    """The clips of each case, in their order in time."""
    windows: dict[str, list[Clip]] = {}
    for clip in clips:
        windows.setdefault(clip.case.id, []).append(clip)
    return windows


def marked_recordings(clips: Iterable[Clip]) -> list[Marked]:
    recordings = []
    for name, windows in windows_by_recording(clips).items():
        case, file = windows[0].case, windows[0].origin.name
        samples = window_start(len(windows) - 1) + windows[-1].samples
        recordings.append(Marked(name, file, case.group, case.fold or 0, samples / SAMPLE_RATE, case.marks))
    return recordings
