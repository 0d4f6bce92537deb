"""Pass the clips of many recordings through networks: in stage 2's batches, side by side, and a few at a time."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Any

import torch

from audio_frontend.cleaning import ClipSamples
from audio_frontend.memory import release_memory
from audio_frontend.settings import SAMPLE_RATE
from downstream.dump import RELEASE_EVERY, in_batches
from respira.engine.jobs import progress
from respira.inference.audio_loader import AudioLoader, Segment
from respira.inference.inputs import Request
from respira.inference.threads import MAX_DEFAULT_JOBS, cores, in_order

BAR_FROM = 10
"""Fewer recordings than this get no progress bar."""
Network = Callable[[str, list[ClipSamples]], list[Any]]
"""From a sound and some clips of it to a result for each."""


@dataclass(frozen=True)
class _Entry:
    """A clip on its way through a batch. The last one of a segment carries it, and a refused segment has no clip."""

    sound: str
    clip: ClipSamples | None
    ends: Segment | None

    def length(self) -> int:
        return 0 if self.clip is None else len(self.clip[SAMPLE_RATE])


def run_network(
    requests: Sequence[Request],
    loader: AudioLoader,
    network: Network,
    *,
    device: torch.device,
    jobs: int | None,
    description: str,
) -> Generator[Segment, None, None]:
    """Each segment of each request, in their order, with a result in place of each of its clips."""
    count = cores()
    jobs = jobs or min(count, MAX_DEFAULT_JOBS)
    entries = _entries(loader.segments(requests, jobs))
    # A GPU takes one batch at a time, from the thread that chose it. The other threads then only decode.
    batches = in_order(
        lambda batch: _run(network, batch),
        in_batches(entries, _Entry.length, SAMPLE_RATE),
        jobs if device.type == "cpu" else 1,
        torch_threads=max(1, count // jobs),
    )
    with ExitStack() as stack:
        stack.enter_context(closing(batches))
        bar = stack.enter_context(progress(description, len(requests))) if len(requests) >= BAR_FROM else None
        for segment in _by_request(_joined(batches)):
            if bar is not None and segment.ends_request:
                bar.update()
            yield segment


def _entries(segments: Iterable[Segment]) -> Iterator[_Entry]:
    for segment in segments:
        sound = segment.request.sound
        yield from (_Entry(sound, clip, None) for clip in segment.clips[:-1])
        yield _Entry(sound, segment.clips[-1] if segment.clips else None, replace(segment, clips=[]))


@torch.no_grad()
def _run(network: Network, batch: list[_Entry]) -> list[tuple[Any, Segment | None]]:
    """Each entry's result, or None if it has no clip, and the segment that it ends."""
    by_sound: dict[str, dict[int, ClipSamples]] = defaultdict(dict)
    for index, entry in enumerate(batch):
        if entry.clip is not None:
            by_sound[entry.sound][index] = entry.clip
    results: dict[int, Any] = {}
    for sound, clips in by_sound.items():
        results.update(zip(clips, network(sound, list(clips.values())), strict=True))
    return [(results.get(index), entry.ends) for index, entry in enumerate(batch)]


def _joined(batches: Iterable[list[tuple[Any, Segment | None]]]) -> Iterator[Segment]:
    """A long recording's clips lie in several batches."""
    results = []
    for number, batch in enumerate(batches, 1):
        if number % RELEASE_EVERY == 0:
            release_memory()
        for result, segment in batch:
            if result is not None:
                results.append(result)
            if segment is not None:
                yield replace(segment, results=results)
                results = []


def _by_request(unordered: Iterable[Segment]) -> Iterator[Segment]:
    """Hold back whatever is ready before its turn."""
    early: dict[int, list[Segment]] = defaultdict(list)
    turn = 0
    for segment in unordered:
        early[segment.number].append(segment)
        while ready := early.pop(turn, None):
            yield from ready
            if ready[-1].ends_request:
                turn += 1
