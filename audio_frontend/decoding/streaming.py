"""Recordings of any length in bounded memory: blocks of samples, and a frame model that runs over them."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from audio_frontend.decoding.containers import open_stream, opened
from audio_frontend.decoding.mono import Mono
from audio_frontend.errors import Rejected
from audio_frontend.settings import DEFAULT_LIMITS, SAMPLE_RATE, Limits

TRIGGERED = re.compile(rb"RIFF.*AudioMoth.*(threshold|trigger)", re.DOTALL | re.IGNORECASE)


class AudioStream:
    """Iterate for mono float32 blocks at `rate`. End to end, they are the samples that `read_audio` gives.

    Iteration raises `Rejected` as `read_audio` does, but for a length over `limits.stream_seconds`. Some faults,
    such as a silent or a truncated file, show only after the last block. `seconds` is the length read so far, and
    `warning` says what was odd about the file.
    """

    def __init__(self, path: Path, rate: int = SAMPLE_RATE, limits: Limits = DEFAULT_LIMITS) -> None:
        self.path, self.rate, self.limits = path, rate, limits
        self.samples = 0
        self.warning: str | None = None

    @property
    def seconds(self) -> float:
        return self.samples / self.rate

    def __iter__(self) -> Iterator[np.ndarray]:
        self.samples = 0
        with opened(self.path) as file:
            if self.path.name.upper().endswith("T.WAV") and TRIGGERED.match(file.read(1024)):
                raise Rejected("expand the file", "this AudioMoth left out its pauses; its app puts them back")
            stream = open_stream(file)
            self.warning = stream.warning
            for _, block in Mono(stream, self.limits, "stream_seconds").at([self.rate]):
                self.samples += len(block)
                yield block


def frame_outputs(
    blocks: Iterable[np.ndarray],
    model: Callable[[np.ndarray], np.ndarray],
    *,
    hop: int,
    step_frames: int,
    context_frames: int,
) -> Iterator[np.ndarray]:
    """Run `model` over overlapping windows, and yield the outputs of every frame once, in order.

    `model` maps samples to (frames, ...), with a frame every `hop` samples from the first. Each window answers for
    `step_frames`, and hears `context_frames` more on each side where the recording has them. Windows are placed by
    the sample's number in the recording, so where the blocks are cut changes nothing. A recording of less than
    `step_frames + context_frames` is one window.
    """
    step, context = step_frames * hop, context_frames * hop
    pending: list[np.ndarray] = []
    held = before = 0  # samples in `pending`, and how many of them are context that is already answered for
    for block in blocks:
        pending.append(block)
        held += len(block)
        if held < before + step + context:
            continue
        samples = np.concatenate(pending)
        while len(samples) >= before + step + context:
            yield model(samples[: before + step + context])[before // hop :][:step_frames]
            kept = min(context, before + step)
            samples, before = samples[before + step - kept :], kept
        pending, held = [samples], len(samples)
    if held > before:
        yield model(np.concatenate(pending))[before // hop :]
