"""From requests to clean clips. A file is decoded once for all its spans and windows."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from audio_frontend.audio import Audio
from audio_frontend.cleaning import Cleaning, ClipSamples, is_cough
from audio_frontend.coughs.clips import to_clips
from audio_frontend.decoding.reader import from_array, read_audio
from audio_frontend.errors import Rejected, UserError
from audio_frontend.settings import Limits
from audio_frontend.spans import Span, bounds
from manifests.archives import read_sources
from respira.inference.inputs import WHOLE, Array, Packed, Request
from respira.inference.threads import in_order

OK = "ok"
WARN_BELOW = 0.2
SHORTEST_SECONDS = 0.01
Source = Path | Packed | Array
Content = Path | bytes | Array | Rejected
"""What to decode. A member of an archive has become its bytes, or the reason why it has none."""


@dataclass(frozen=True)
class SlidingWindow:
    """Windows of one length, a hop apart. The last one ends where the audio ends."""

    window_seconds: float
    hop_seconds: float

    def __post_init__(self) -> None:
        for name, seconds in (("window", self.window_seconds), ("hop", self.hop_seconds)):
            if not SHORTEST_SECONDS <= seconds < math.inf:
                raise UserError(f"The {name} is {seconds:g}. Give seconds, {SHORTEST_SECONDS:g} or more.")

    def spans(self, start: float, end: float, limits: Limits) -> list[Span]:
        """The windows from `start` to `end`. Raises `Rejected` if there are more than `limits.spans`."""
        last = max(start, end - self.window_seconds)
        hops = math.ceil((last - start) / self.hop_seconds - 1e-6)
        if hops + 1 > limits.spans:
            raise Rejected(
                "too many windows",
                f"{hops + 1} windows, over {limits.spans}; give a longer --hop, or raise limits.spans",
            )
        starts = [*(start + hop * self.hop_seconds for hop in range(hops)), last]
        return [(round(first, 6), round(min(first + self.window_seconds, end), 6)) for first in starts]


@dataclass(frozen=True)
class Segment:
    """One row of the output: request `number`, or a window of it. It has clips if its `status` is `ok`.

    `description` is what the loader's `describe` said of the whole file.
    """

    number: int
    span: Span
    status: str
    warning: str | None = None
    clips: list[ClipSamples] = field(default_factory=list)
    ends_request: bool = True
    description: Any = None


@dataclass(frozen=True)
class AudioLoader:
    """Decodes and cleans as a model's training did. Without `sounds` it takes any.

    With `checks_coughs`, a file without a cough gets a warning. `describe` is called once with each decoded file.
    """

    clean: Cleaning
    rates: tuple[int, ...]
    limits: Limits
    sounds: tuple[str, ...] = ()
    window: SlidingWindow | None = None
    checks_coughs: bool = False
    describe: Callable[[Audio], Any] | None = None

    def segments(self, requests: Sequence[Request], jobs: int) -> Iterator[Segment]:
        """The segments of one file come together, so they need not be in the order of the requests."""
        by_source = defaultdict(list)
        for number, request in enumerate(requests):
            if self.sounds and request.sound not in self.sounds:
                reason = f"it is '{request.sound}', and the model knows only {', '.join(self.sounds)}"
                yield Segment(number, request.span, "the model lacks this sound", reason)
            else:
                by_source[request.source].append(number)
        numbers = list(by_source.values())
        for index, audio, description in in_order(self._load, _contents(list(by_source), self.limits), jobs):
            for number in numbers[index]:
                yield from self._cut(number, requests[number], audio, description)

    def _load(self, task: tuple[int, Content]) -> tuple[int, Audio | Rejected, Any]:
        index, content = task
        audio = _decode(content, self.rates, self.limits)
        description = self.describe(audio) if self.describe and isinstance(audio, Audio) else None
        return index, audio, description

    def _cut(self, number: int, request: Request, audio: Audio | Rejected, description: Any) -> Iterator[Segment]:
        if isinstance(audio, Rejected):
            yield _refused(number, request.span, audio)
            return
        spans = [request.span]
        if self.window:
            try:
                spans = self.window.spans(*bounds(request.span, audio.seconds), self.limits)
            except Rejected as rejected:
                yield _refused(number, request.span, rejected)
                return
        for index, span in enumerate(spans):
            is_last = index == len(spans) - 1
            try:
                clips = to_clips(audio, request.sound, self.clean, span)
            except Rejected as rejected:
                yield _refused(number, span, rejected, is_last)
                continue
            warnings = [audio.warning if index == 0 else None, self._cough_warning(audio, request.sound, span)]
            warning = "; ".join(filter(None, warnings)) or None
            yield Segment(number, span, OK, warning, clips, is_last, description)

    def _cough_warning(self, audio: Audio, sound: str, span: Span) -> str | None:
        """The detector judges whole recordings. Whoever marked a span has said where the sound is."""
        if not (self.checks_coughs and is_cough(sound) and span == WHOLE):
            return None
        from audio_frontend.coughs.detector import cough_probability  # slow to import

        if (probability := cough_probability(audio.samples, self.clean.cough_detector or "trees")) >= WARN_BELOW:
            return None
        return f"no cough was heard (probability {probability:.2f}), so the score may mean nothing"


def _refused(number: int, span: Span, rejected: Rejected, ends_request: bool = True) -> Segment:
    return Segment(number, span, rejected.reason, rejected.detail or None, ends_request=ends_request)


def _contents(sources: Sequence[Source], limits: Limits) -> Iterator[tuple[int, Content]]:
    """The index of each source, with what to decode."""
    files: dict[int, tuple[Path, str | None]] = {}
    for index, source in enumerate(sources):
        if isinstance(source, Array):
            yield index, source
        else:
            files[index] = (source.archive, source.member) if isinstance(source, Packed) else (source, None)
    indices = list(files)
    for place, content in read_sources(list(files.values()), limits):
        yield indices[place], content


def _decode(content: Content, rates: tuple[int, ...], limits: Limits) -> Audio | Rejected:
    if isinstance(content, Rejected):
        return content
    try:
        if isinstance(content, Array):
            return from_array(content.samples, content.rate, rates, limits)
        return read_audio(content, rates, limits)
    except Rejected as rejected:
        return Rejected(rejected.reason, rejected.detail)  # without the samples that its traceback holds


def decode_again(request: Request, limits: Limits) -> Audio:
    """The whole recording of a request that has been scored."""
    _, content = next(_contents([request.source], limits))
    audio = _decode(content, (), limits)
    if isinstance(audio, Rejected):
        raise UserError(f"{request.name} can no longer be read ({audio}). Leave the files alone while respira runs.")
    return audio
