"""Run a frozen front end over one shard of clean clips."""

import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import nn

from audio_frontend.augment import augment
from audio_frontend.compute import Compute, release_memory
from audio_frontend.errors import UserError
from audio_frontend.front_ends import FrontEnd
from audio_frontend.layers import freeze
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights
from downstream.store import clip_seed, write_shard
from manifests.recording import DEV, Recording
from manifests.screening import read_clip

RELEASE_EVERY = 16


@lru_cache(maxsize=1)
def _network(front_end: FrontEnd, weights: Path, stamp: int, device: torch.device, dtype: torch.dtype) -> nn.Module:
    _network.cache_clear()  # so that two encoders are never in memory together
    release_memory()
    return freeze(front_end.build(Weights.load(weights)), device, dtype)


@torch.no_grad()
def dump(
    front_end: FrontEnd, weights: Path, clips: Sequence[Recording], data: Path, stem: Path, compute: Compute, seed: int
) -> list[Path]:
    """Each clip goes through alone, so that its features cannot depend on the others."""
    network = _network(front_end, weights, weights.stat().st_mtime_ns, compute.device, compute.dtype)

    def rows() -> Iterator[tuple[Recording, np.ndarray]]:
        for number, clip in enumerate(clips):
            if number % RELEASE_EVERY == 0:
                release_memory()
            samples = read_clip(path := data / clip.audio_file(front_end.rate))
            if front_end.rate == SAMPLE_RATE and zlib.crc32(samples.data) != clip.checksum:
                raise UserError(f"{path} is damaged. Run again from stage 0, which writes it anew.")
            rng = np.random.default_rng([seed, clip_seed(clip)])
            for copy in range(1 + (front_end.augment.copies if clip.split == DEV else 0)):
                heard = augment(samples, front_end.rate, front_end.augment, rng) if copy else samples
                yield clip, network(torch.from_numpy(heard)[None].to(compute.device))[0].float().cpu().numpy()

    return write_shard(stem, data, front_end.rate, rows())
