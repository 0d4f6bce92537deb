"""Run a frozen front end over one shard of clean clips."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.augment import augment
from audio_frontend.front_ends.transformer import together
from audio_frontend.kernels.compute import Compute, fetch, free_bytes, send
from audio_frontend.kernels.layers import freeze
from audio_frontend.memory import release_memory
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights
from downstream.store import write_shard
from manifests.clip import Clip
from manifests.recording import DEV
from manifests.screening import read_clip

BATCH_SECONDS = 12
GPU_BATCH_SECONDS = 300
GPU_BYTES_A_SECOND = 64 << 20
"""Of audio in a batch. The first convolutions of wav2vec 2.0 take about half of it in float32."""
RELEASE_EVERY = 4
Item = TypeVar("Item")


@lru_cache(maxsize=1)
def _network(front_end: FrontEnd, weights: Path, stamp: int, device: torch.device, dtype: torch.dtype) -> nn.Module:
    _network.cache_clear()  # so that two encoders are never in memory together
    release_memory()
    return freeze(front_end.build(Weights.load(weights)), device, dtype)


def _heard(
    front_end: FrontEnd, clips: Sequence[Clip], data: Path, seed: int, keep_level: bool
) -> Iterator[tuple[Clip, np.ndarray]]:
    """The samples of each clip, then those of its augmented copies."""
    for clip in clips:
        samples = read_clip(path := data / clip.audio_file(front_end.rate))
        if front_end.rate == SAMPLE_RATE and zlib.crc32(samples.data) != clip.checksum:
            raise UserError(f"{path} is damaged. Run again from stage 0, which writes it anew.")
        yield clip, samples
        if front_end.augment.count and clip.case.split == DEV:
            rng = np.random.default_rng([seed, zlib.crc32(clip.id.encode())])
            for _ in range(front_end.augment.count):
                yield clip, augment(samples, front_end.rate, front_end.augment, rng, keep_level=keep_level)


def in_batches(items: Iterable[Item], length: Callable[[Item], int], rate: int) -> Iterator[list[Item]]:
    """A CPU's batches. `length` is in samples at `rate`."""
    return runs_of(items, length, BATCH_SECONDS * rate)


def runs_of(items: Iterable[Item], length: Callable[[Item], int], least: int) -> Iterator[list[Item]]:
    """Runs whose lengths add up to at least `least`, and what is left."""
    batch, filled = [], 0
    for item in items:
        batch.append(item)
        filled += length(item)
        if filled >= least:
            yield batch
            batch, filled = [], 0
    if batch:
        yield batch


def frames_of(network: nn.Module, clips: Sequence[np.ndarray], device: torch.device) -> list[Tensor]:
    """The (1, frames, values) of each clip of a batch."""
    return together(network, [send(samples, device)[None] for samples in clips])


@torch.no_grad()
def dump(
    front_end: FrontEnd,
    weights: Path,
    clips: Sequence[Clip],
    data: Path,
    stem: Path,
    compute: Compute,
    seed: int,
    *,
    keep_level: bool = False,
) -> list[Path]:
    """While a GPU works on a batch, the one before is written and the next is read."""
    device, dtype = compute.device, compute.dtype
    network = _network(front_end, weights, weights.stat().st_mtime_ns, device, dtype)
    seconds = max(BATCH_SECONDS, min(GPU_BATCH_SECONDS, free_bytes(device) // GPU_BYTES_A_SECOND))

    def fetched(queued: list[tuple[Clip, Tensor]]) -> list[tuple[Clip, np.ndarray]]:
        arrays = fetch([frames[0] for _, frames in queued])
        if dtype == torch.float16 and not all(np.isfinite(frames).all() for frames in arrays):
            raise UserError(f"The front end {front_end.kind} overflows float16. Set precision=float32.")
        return [(clip, frames) for (clip, _), frames in zip(queued, arrays, strict=True)]

    def rows() -> Iterator[tuple[Clip, np.ndarray]]:
        heard = _heard(front_end, clips, data, seed, keep_level)
        queued: list[tuple[Clip, Tensor]] = []
        for number, batch in enumerate(runs_of(heard, lambda pair: len(pair[1]), seconds * front_end.rate)):
            if number % RELEASE_EVERY == 0:
                release_memory()
            finished, (owners, samples) = fetched(queued), zip(*batch, strict=True)
            queued = list(zip(owners, frames_of(network, samples, device), strict=True))
            yield from finished
        yield from fetched(queued)

    return write_shard(stem, data, front_end.rate, rows())
