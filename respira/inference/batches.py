"""Pass the clips of many recordings through networks: in stage 2's batches, side by side, and a few at a time."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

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


class _Entry(NamedTuple):
    """A clip on its way through a batch, and its place in its segment's results. A refused segment has an empty one."""

    segment: Segment
    place: int
    clip: ClipSamples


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
        lambda numbered: _run(network, *numbered),
        enumerate(in_batches(entries, lambda entry: len(entry.clip.get(SAMPLE_RATE, ())), SAMPLE_RATE), 1),
        jobs if device.type == "cpu" else 1,
        torch_threads=max(1, count // jobs),
    )
    with ExitStack() as stack:
        stack.enter_context(closing(batches))
        bar = stack.enter_context(progress(description, len(requests))) if len(requests) >= BAR_FROM else None
        for segment in _by_request(chain.from_iterable(batches)):
            if bar is not None and segment.ends_request:
                bar.update()
            yield segment


def _entries(segments: Iterable[Segment]) -> Iterator[_Entry]:
    for segment in segments:
        waiting = replace(segment, clips=[], results=[None] * len(segment.clips))
        yield from (_Entry(waiting, place, clip) for place, clip in enumerate(segment.clips or [{}]))


@torch.no_grad()
def _run(network: Network, number: int, batch: list[_Entry]) -> list[Segment]:
    """Fill in the results, and give the segments that end in this batch. A long recording's clips lie in several."""
    for sound in {entry.segment.request.sound for entry in batch if entry.clip}:
        own = [entry for entry in batch if entry.clip and entry.segment.request.sound == sound]
        for entry, result in zip(own, network(sound, [entry.clip for entry in own]), strict=True):
            entry.segment.results[entry.place] = result
    if number % RELEASE_EVERY == 0:
        release_memory()
    return [entry.segment for entry in batch if entry.place + 1 >= len(entry.segment.results)]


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
