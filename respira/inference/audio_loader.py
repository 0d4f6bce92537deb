"""From requests to clean clips. A file is decoded once for all its spans and windows."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from audio_frontend.audio import Audio
from audio_frontend.cleaning import Cleaning, ClipSamples
from audio_frontend.coughs.clips import to_clips
from audio_frontend.decoding.reader import from_array, read_audio
from audio_frontend.errors import Rejected, UserError
from audio_frontend.settings import SAMPLE_RATE, Limits
from audio_frontend.spans import Span, bounds
from manifests.archives import read_sources
from respira.bundle.input_checks import UNKNOWN_SOUND, InputCheck, refuse_unless
from respira.inference.inputs import WHOLE, Array, Packed, Request
from respira.inference.threads import in_order

OK = "ok"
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
    """One row of the output: a request, or a window of it. If it is `ok`, it has `clips`, and then their `results`.

    `description` is what the loader's `describe` said of the whole file. `waived` are the statuses that it would have,
    were they not allowed.
    """

    number: int
    request: Request
    span: Span
    status: str
    warning: str | None = None
    clips: list[ClipSamples] = field(default_factory=list)
    ends_request: bool = True
    description: Any = None
    waived: tuple[str, ...] = ()
    results: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class AudioLoader:
    """Decodes and cleans as a model's training did. Without `sounds` it takes any.

    `checks` are a model's for each sound, of whose statuses the `allowed` ones become warnings. They hear what the
    model was trained on: a span with `checks_spans`, and else the whole file. `describe` is called once with each file.
    """

    clean: Cleaning
    rates: tuple[int, ...]
    limits: Limits
    sounds: tuple[str, ...] = ()
    window: SlidingWindow | None = None
    checks: Mapping[str, InputCheck] = field(default_factory=dict)
    allowed: Collection[str] = ()
    checks_spans: bool = False
    describe: Callable[[Audio], Any] | None = None

    def segments(self, requests: Sequence[Request], jobs: int) -> Iterator[Segment]:
        """The segments of one file come together, so they need not be in the order of the requests."""
        by_source = defaultdict(list)
        for number, request in enumerate(requests):
            if not self.sounds or request.sound in self.sounds:
                by_source[request.source].append(number)
            elif request.is_guess:
                yield Segment(
                    number, request, request.span, UNKNOWN_SOUND, f"name it with --sound: {', '.join(self.sounds)}"
                )
            else:
                reason = f"it is '{request.sound}', and the model knows only {', '.join(self.sounds)}"
                yield Segment(number, request, request.span, "the model lacks this sound", reason)
        numbers = list(by_source.values())
        for index, audio, description in in_order(self._load, _contents(list(by_source), self.limits), jobs):
            of_file: dict[str, list[Rejected]] = {}
            for number in numbers[index]:
                for segment in self._cut(number, requests[number], audio, of_file):
                    yield replace(segment, description=description)

    def _load(self, task: tuple[int, Content]) -> tuple[int, Audio | Rejected, Any]:
        index, content = task
        audio = _decode(content, self.rates, self.limits)
        description = self.describe(audio) if self.describe and isinstance(audio, Audio) else None
        return index, audio, description

    def _cut(
        self, number: int, request: Request, audio: Audio | Rejected, of_file: dict[str, list[Rejected]]
    ) -> Iterator[Segment]:
        """`of_file` keeps what each sound's check said of the whole file."""
        try:
            if isinstance(audio, Rejected):
                raise audio
            spans = self.window.spans(*bounds(request.span, audio.seconds), self.limits) if self.window else None
        except Rejected as rejected:
            yield Segment(number, request, request.span, rejected.reason, rejected.detail or None)
            return
        for index, span in enumerate(spans or [request.span]):
            is_last = not spans or index == len(spans) - 1
            try:
                clips = to_clips(audio, request.sound, self.clean, span)
                is_judged = self.checks_spans or span == WHOLE
                if not is_judged and request.sound not in of_file:
                    of_file[request.sound] = self._faults_of_file(request, audio)
                faults = self._faults(request, clips) if is_judged else of_file[request.sound]
                refuse_unless(self.allowed, faults)
            except Rejected as rejected:
                yield Segment(number, request, span, rejected.reason, rejected.detail or None, ends_request=is_last)
                continue
            warnings = [audio.warning, *map(str, faults), self._guess_warning(request)] if index == 0 else []
            waived = tuple(fault.reason for fault in faults)
            yield Segment(
                number, request, span, OK, "; ".join(filter(None, warnings)) or None, clips, is_last, waived=waived
            )

    def _guess_warning(self, request: Request) -> str | None:
        is_heard = request.sound in self.checks and self.checks[request.sound].counter
        return "it is taken for a cough; if it is none, use --sound" if request.is_guess and not is_heard else None

    def _faults(self, request: Request, clips: Sequence[ClipSamples]) -> list[Rejected]:
        check = self.checks.get(request.sound)
        return check([clip[SAMPLE_RATE] for clip in clips], is_guess=request.is_guess) if check else []

    def _faults_of_file(self, request: Request, audio: Audio) -> list[Rejected]:
        try:
            return self._faults(request, to_clips(audio, request.sound, self.clean)) if self.checks else []
        except Rejected:
            return []  # too little sound to judge, and whoever marked the span has said where it is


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


def decode(request: Request, limits: Limits, rates: tuple[int, ...] = ()) -> Audio:
    """The whole recording of a request, at 16 kHz and `rates`. Raises `Rejected` if it cannot be read."""
    _, content = next(_contents([request.source], limits))
    if isinstance(audio := _decode(content, rates, limits), Rejected):
        raise audio
    return audio
