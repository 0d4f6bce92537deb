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
from audio_frontend.kernels.compute import Compute
from audio_frontend.kernels.layers import freeze
from audio_frontend.memory import release_memory
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights
from downstream.store import clip_seed, write_shard
from manifests.clip import Clip
from manifests.recording import DEV
from manifests.screening import read_clip

BATCH_SECONDS = 12
RELEASE_EVERY = 4
Item = TypeVar("Item")


@lru_cache(maxsize=1)
def _network(front_end: FrontEnd, weights: Path, stamp: int, device: torch.device, dtype: torch.dtype) -> nn.Module:
    _network.cache_clear()  # so that two encoders are never in memory together
    release_memory()
    return freeze(front_end.build(Weights.load(weights)), device, dtype)


def _heard(front_end: FrontEnd, clips: Sequence[Clip], data: Path, seed: int) -> Iterator[tuple[Clip, np.ndarray]]:
    """The samples of each clip, then those of its augmented copies."""
    for clip in clips:
        samples = read_clip(path := data / clip.audio_file(front_end.rate))
        if front_end.rate == SAMPLE_RATE and zlib.crc32(samples.data) != clip.checksum:
            raise UserError(f"{path} is damaged. Run again from stage 0, which writes it anew.")
        yield clip, samples
        if front_end.augment.count and clip.case.split == DEV:
            rng = np.random.default_rng([seed, clip_seed(clip)])
            for _ in range(front_end.augment.count):
                yield clip, augment(samples, front_end.rate, front_end.augment, rng)


def in_batches(items: Iterable[Item], length: Callable[[Item], int], rate: int) -> Iterator[list[Item]]:
    """Runs of at least `BATCH_SECONDS`, and what is left. `length` is in samples at `rate`."""
    batch, filled = [], 0
    for item in items:
        batch.append(item)
        filled += length(item)
        if filled >= BATCH_SECONDS * rate:
            yield batch
            batch, filled = [], 0
    if batch:
        yield batch


def frames_of(network: nn.Module, clips: Sequence[np.ndarray], device: torch.device) -> list[Tensor]:
    """The (1, frames, values) of each clip of a batch."""
    return together(network, [torch.from_numpy(samples)[None].to(device) for samples in clips])


@torch.no_grad()
def dump(
    front_end: FrontEnd, weights: Path, clips: Sequence[Clip], data: Path, stem: Path, compute: Compute, seed: int
) -> list[Path]:
    device = compute.device
    network = _network(front_end, weights, weights.stat().st_mtime_ns, device, compute.dtype)

    def rows() -> Iterator[tuple[Clip, np.ndarray]]:
        heard = _heard(front_end, clips, data, seed)
        for number, batch in enumerate(in_batches(heard, lambda pair: len(pair[1]), front_end.rate)):
            if number % RELEASE_EVERY == 0:
                release_memory()
            found = frames_of(network, [samples for _, samples in batch], device)
            for (clip, _), frames in zip(batch, found, strict=True):
                yield clip, frames[0].float().cpu().numpy()

    return write_shard(stem, data, front_end.rate, rows())
