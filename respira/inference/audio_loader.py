"""From requests to clean clips. A file is decoded once for all its spans and windows."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from audio_frontend.audio import Audio
from audio_frontend.cleaning import Cleaning, Clip, is_cough
from audio_frontend.coughs.clips import to_clips
from audio_frontend.decoding.reader import from_array, read_audio
from audio_frontend.errors import Rejected, UserError
from audio_frontend.settings import Limits
from audio_frontend.spans import Span, bounds
from manifests.archives import read_members
from respira.inference.inputs import WHOLE, Array, Packed, Request
from respira.inference.threads import in_order

OK = "ok"
WARN_BELOW = 0.2
SHORTEST_SECONDS = 0.01
Source = Path | Array | bytes | None
"""A member of an archive has become its bytes, or None if the archive lacks it."""


@dataclass(frozen=True)
class Sliding:
    """Windows of one length, a hop apart. The last one ends where the audio ends."""

    window_seconds: float
    hop_seconds: float

    def __post_init__(self) -> None:
        for name, seconds in (("window", self.window_seconds), ("hop", self.hop_seconds)):
            if not SHORTEST_SECONDS <= seconds < math.inf:
                raise UserError(f"The {name} is {seconds:g}. Give seconds, {SHORTEST_SECONDS:g} or more.")

    def windows(self, start: float, end: float) -> list[Span]:
        last = max(start, end - self.window_seconds)
        hops = math.ceil((last - start) / self.hop_seconds - 1e-6)
        starts = [*(start + hop * self.hop_seconds for hop in range(hops)), last]
        return [(round(first, 6), round(min(first + self.window_seconds, end), 6)) for first in starts]


@dataclass(frozen=True)
class Segment:
    """One row of the output: request `number`, or a window of it. It has clips if its `status` is `ok`."""

    number: int
    span: Span
    status: str
    warning: str | None = None
    clips: list[Clip] = field(default_factory=list)
    ends_request: bool = True


@dataclass(frozen=True)
class AudioLoader:
    """How a model hears. Without `sounds` it takes any. With `checks_coughs`, a file without a cough gets a warning."""

    clean: Cleaning
    rates: tuple[int, ...]
    limits: Limits
    sounds: tuple[str, ...] = ()
    sliding: Sliding | None = None
    checks_coughs: bool = False

    def pieces(self, requests: Sequence[Request], jobs: int) -> Iterator[Segment]:
        """The pieces of one file come together, so they need not be in the order of the requests."""
        by_source = defaultdict(list)
        for number, request in enumerate(requests):
            if self.sounds and request.sound not in self.sounds:
                yield Segment(number, request.span, "the model lacks this sound")
            else:
                by_source[request.source].append(number)
        for numbers, audio in in_order(self._decode, self._sources(by_source), jobs):
            for number in numbers:
                yield from self._cut(number, requests[number], audio)

    def _sources(self, by_source: dict[Path | Packed | Array, list[int]]) -> Iterator[tuple[list[int], Source]]:
        archives: dict[Path, dict[str, list[int]]] = defaultdict(dict)
        for source, numbers in by_source.items():
            if isinstance(source, Packed):
                archives[source.archive][source.member] = numbers
            else:
                yield numbers, source
        for archive, wanted in archives.items():
            for name, content in read_members(archive, wanted, self.limits):
                if content is not None:
                    yield wanted.pop(name), content
            yield from ((numbers, None) for numbers in wanted.values())

    def _decode(self, task: tuple[list[int], Source]) -> tuple[list[int], Audio | Rejected]:
        numbers, source = task
        if source is None:
            return numbers, Rejected("missing", "not in the archive")
        try:
            if isinstance(source, Array):
                return numbers, from_array(source.samples, source.rate, self.rates, self.limits)
            return numbers, read_audio(source, self.rates, self.limits)
        except Rejected as rejected:
            return numbers, Rejected(rejected.reason, rejected.detail)  # without the samples that its traceback holds

    def _cut(self, number: int, request: Request, audio: Audio | Rejected) -> Iterator[Segment]:
        if isinstance(audio, Rejected):
            yield Segment(number, request.span, audio.reason, audio.detail or None)
            return
        try:
            spans = self.sliding.windows(*bounds(request.span, audio.seconds)) if self.sliding else [request.span]
        except Rejected as rejected:
            yield Segment(number, request.span, rejected.reason, rejected.detail or None)
            return
        for index, span in enumerate(spans):
            is_last = index == len(spans) - 1
            try:
                clips = to_clips(audio, request.sound, self.clean, span)
            except Rejected as rejected:
                yield Segment(number, span, rejected.reason, rejected.detail or None, ends_request=is_last)
                continue
            warnings = [audio.warning if index == 0 else None, self._doubt(audio, request.sound, span)]
            yield Segment(number, span, OK, "; ".join(filter(None, warnings)) or None, clips, is_last)

    def _doubt(self, audio: Audio, sound: str, span: Span) -> str | None:
        """The detector judges whole recordings. Whoever marked a span has said where the sound is."""
        if not (self.checks_coughs and is_cough(sound) and span == WHOLE):
            return None
        from audio_frontend.coughs.detector import cough_probability  # slow to import

        if (probability := cough_probability(audio.samples)) >= WARN_BELOW:
            return None
        return f"no cough was heard (probability {probability:.2f}), so the score may mean nothing"


def recording_of(request: Request, limits: Limits) -> Audio:
    """The whole recording of a request that has been heard, decoded again."""
    loader = AudioLoader(Cleaning(), (), limits)
    _, audio = loader._decode(next(loader._sources({request.source: []})))
    if isinstance(audio, Rejected):
        raise UserError(f"{request.name} can no longer be read ({audio}). Leave the files alone while respira runs.")
    return audio
