"""From a decoded recording to the clips that models hear.

The steps take NumPy arrays, and tensors where they are traced into an ONNX graph: see `ArrayOps`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Generic, Literal, TypeVar

import numpy as np

from audio_frontend.activity import amplitude_spans, peak, webrtc_spans
from audio_frontend.audio import Audio
from audio_frontend.errors import Rejected
from audio_frontend.settings import SAMPLE_RATE, Amount, Fraction, Range
from audio_frontend.spans import Span, cut_span

Activity = Literal["amplitude", "webrtc", "none"]
Segmenter = Literal["adaptive", "hysteresis", "rms"]
ClipSamples = dict[int, np.ndarray]
"""One piece of a recording, at each sample rate that the recipe needs."""

Samples = TypeVar("Samples")
LOW_PASS_TAPS = 129


@dataclass(frozen=True)
class Cleaning:
    activity: Activity = "amplitude"
    activity_by_sound: dict[str, Activity] = field(default_factory=dict)
    threshold: Fraction = 0.01
    margin_ms: Amount = 50
    webrtc_aggressiveness: Annotated[int, Range(0, 3)] = 1
    edge_ms: Amount = 0
    low_pass_hz: Annotated[float, Range(500, 7900)] | None = None
    min_seconds: Amount = 0.5
    min_sound_seconds: Annotated[float, Range(0.03)] = 0.15
    max_clip_seconds: Annotated[float, Range(1, 3600)] = 30
    cough_threshold: Fraction | None = None
    segmenter: Segmenter | None = None
    segment_padding_ms: Amount = 0
    keep_level: bool = False
    """Do not scale each recording to its peak. Silence is still judged against that peak."""
    windows: bool = False
    """Keep all of a recording, in the overlapping windows that a model of events hears."""
    cough_detector: Literal["network"] = "network"

    def activity_for(self, sound: str) -> Activity:
        return self.activity_by_sound.get(sound, self.activity)

    @property
    def shortest_seconds(self) -> float:
        """The shortest recording that is not refused."""
        return max(self.min_seconds, self.min_sound_seconds + 2 * self.edge_ms / 1000)


@dataclass(frozen=True)
class ArrayOps(Generic[Samples]):
    """The operations of cleaning that each array library spells in its own way.

    `near_loud(samples, threshold, margin)` keeps what lies within `margin` samples of one above `threshold`.
    """

    pad_to: Callable[[Samples, int], Samples]
    convolve: Callable[[Samples, np.ndarray], Samples]
    divide_by_peak: Callable[[Samples], Samples]
    near_loud: Callable[[Samples, float, int], Samples]


def _joined(samples: np.ndarray, spans: np.ndarray) -> np.ndarray:
    return np.concatenate([samples[:0], *(samples[start:stop] for start, stop in spans)])


NUMPY = ArrayOps[np.ndarray](
    pad_to=lambda samples, length: np.pad(samples, (0, max(0, length - len(samples)))),
    convolve=lambda samples, taps: np.convolve(samples, taps, "same"),
    divide_by_peak=lambda samples: samples / np.float32(peak(samples) or 1),
    near_loud=lambda samples, threshold, margin: _joined(samples, amplitude_spans(samples, threshold, margin)),
)


def is_cough(sound: str) -> bool:
    return "cough" in sound


def low_pass_filter(cutoff_hz: float, rate: int) -> np.ndarray:
    taps = np.sinc(2 * cutoff_hz / rate * (np.arange(LOW_PASS_TAPS) - LOW_PASS_TAPS // 2)) * np.kaiser(LOW_PASS_TAPS, 9)
    return (taps / taps.sum()).astype(np.float32)


def check_length(audio: Audio, settings: Cleaning) -> None:
    if audio.seconds < settings.shortest_seconds:
        raise Rejected("too short", f"{audio.seconds:.2f} s, where {settings.shortest_seconds:g} s are needed")


def clean(
    audio: Audio, sound: str, settings: Cleaning, cut: Callable[[np.ndarray], np.ndarray] | None = None
) -> list[ClipSamples]:
    """Peak-normalise, remove silence, and split into clips of bounded length.

    `cut` gives the spans to keep of the normalised 16 kHz samples, in place of silence removal.
    Raises `Rejected` if too little is left.
    """
    check_length(audio, settings)
    whole = {rate: normalise(samples, rate, settings, NUMPY) for rate, samples in audio.at.items()}
    if not cut:
        return _split_evenly(_without_silence(whole, sound, settings), settings.max_clip_seconds)
    spans = cut(whole[SAMPLE_RATE])
    pieces = [{rate: x[slice(*span * rate // SAMPLE_RATE)] for rate, x in whole.items()} for span in spans]
    return [clip for piece in pieces for clip in _split_evenly(piece, settings.max_clip_seconds)]


def clean_span(audio: Audio, span: Span, settings: Cleaning) -> list[ClipSamples]:
    """Peak-normalise a span, and keep all of it: whoever labelled it has said where the sound is."""
    piece = {rate: normalise_span(x, rate, settings, NUMPY) for rate, x in cut_span(audio, span).items()}
    return _split_evenly(piece, settings.max_clip_seconds)


def normalise(samples: Any, rate: int, settings: Cleaning, ops: ArrayOps[Samples]) -> Samples:
    """Trim the edges, filter, and scale to a peak of 1 unless the level is kept."""
    edge = round(settings.edge_ms * rate / 1000)
    samples = samples[edge : samples.shape[0] - edge]
    if settings.low_pass_hz:
        samples = ops.convolve(samples, low_pass_filter(settings.low_pass_hz, rate))
    return samples if settings.keep_level else ops.divide_by_peak(samples)


def normalise_span(samples: Samples, rate: int, settings: Cleaning, ops: ArrayOps[Samples]) -> Samples:
    """Zeros lengthen a very short span to `min_sound_seconds`, the least that a front end gets of a whole file."""
    padded = ops.pad_to(samples, math.ceil(settings.min_sound_seconds * rate))
    return normalise(padded, rate, replace(settings, edge_ms=0), ops)


def loud_part(samples: Any, rate: int, settings: Cleaning, ops: ArrayOps[Samples]) -> Samples:
    """What the amplitude detector keeps of normalised samples."""
    loudest = abs(samples).max() if settings.keep_level else 1
    return ops.near_loud(samples, settings.threshold * loudest, _margin(rate, settings))


def clip_count(length: int, longest: int) -> int:
    return (length + longest - 1) // longest


def clip_bounds(length: int, index: int, count: int) -> tuple[int, int]:
    """Where clip `index` starts and stops, of `count` clips of equal length."""
    return index * length // count, (index + 1) * length // count


def _margin(rate: int, settings: Cleaning) -> int:
    return round(settings.margin_ms * rate / 1000)


def _voiced_part(samples: np.ndarray, rate: int, settings: Cleaning) -> np.ndarray:
    heard = NUMPY.divide_by_peak(samples) if settings.keep_level else samples
    spans = webrtc_spans(heard, rate, settings.webrtc_aggressiveness, _margin(rate, settings))
    return _joined(samples, spans)


def _without_silence(whole: ClipSamples, sound: str, settings: Cleaning) -> ClipSamples:
    """Takes each rate out of `whole` as it goes, to save memory. Raises `Rejected` if too little is left."""
    activity = settings.activity_for(sound)
    if activity == "none":  # silence is kept, but it is no sound
        piece = whole
        seconds = len(loud_part(whole[SAMPLE_RATE], SAMPLE_RATE, settings, NUMPY)) / SAMPLE_RATE
    else:
        keep = _voiced_part if activity == "webrtc" else partial(loud_part, ops=NUMPY)
        piece = {rate: keep(whole.pop(rate), rate, settings) for rate in list(whole)}
        seconds = min(len(samples) / rate for rate, samples in piece.items())
    if seconds < settings.min_sound_seconds:
        raise Rejected("too little sound", f"{seconds:.2f} s")
    return piece


def _split_evenly(piece: ClipSamples, max_seconds: float) -> list[ClipSamples]:
    count = clip_count(len(piece[SAMPLE_RATE]), round(max_seconds * SAMPLE_RATE))
    return [
        {rate: samples[slice(*clip_bounds(len(samples), index, count))] for rate, samples in piece.items()}
        for index in range(count)
    ]
