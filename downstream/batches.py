"""Batches of fixed-length windows for the training loop."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor

from audio_frontend.kernels.compute import free_bytes, send
from downstream.examples import Examples
from downstream.schedule import Schedule

DEVICE_SHARE = 0.4
"""How much of a device's free memory the features may take. The rest is for the network."""


class WindowsOnDisk:
    """Reads each batch from the shards, into memory that the next batch uses again.

    The job's threads share the reading, which also hides the waits of a network file system.
    """

    def __init__(self, examples: Examples, schedule: Schedule, device: torch.device) -> None:
        self.examples, self.device = examples, device
        self.buffer = np.empty((schedule.batch, schedule.window, examples.features.width), np.float32)
        self.threads = torch.get_num_threads()
        self.readers = ThreadPoolExecutor(self.threads)

    def __call__(self, chosen: np.ndarray, starts: np.ndarray) -> Tensor:
        windows = self.buffer[: len(chosen)]
        parts = [np.array_split(whole, self.threads) for whole in (self.examples.rows[chosen], starts, windows)]
        list(self.readers.map(self.examples.features.read_windows, *parts))
        return send(windows, self.device)


class WindowsOnDevice:
    """Keeps all frames on the device, so that a batch sends only its row numbers there."""

    def __init__(self, examples: Examples, schedule: Schedule, device: torch.device) -> None:
        self.lengths = examples.features.lengths[examples.rows]
        self.offsets = np.cumsum(self.lengths) - self.lengths
        self.steps = np.arange(schedule.window)
        self.frames = torch.empty(int(self.lengths.sum()), examples.features.width, device=device)
        for index, (offset, length) in enumerate(zip(self.offsets.tolist(), self.lengths.tolist(), strict=True)):
            self.frames[offset : offset + length].copy_(send(examples.frames(index), device))

    def __call__(self, chosen: np.ndarray, starts: np.ndarray) -> Tensor:
        rows = self.offsets[chosen, None] + (starts[:, None] + self.steps) % self.lengths[chosen, None]
        return self.frames[send(rows, self.frames.device)]


Windows = WindowsOnDisk | WindowsOnDevice


def windows_for(examples: Examples, schedule: Schedule, device: torch.device) -> Windows:
    needed = 4 * examples.features.width * int(examples.features.lengths[examples.rows].sum())
    kind = WindowsOnDevice if needed < DEVICE_SHARE * free_bytes(device) else WindowsOnDisk
    return kind(examples, schedule, device)


def _positions(examples: Examples, schedule: Schedule) -> np.ndarray:
    lengths = examples.features.lengths[examples.rows]
    if schedule.whole_clips:
        return np.ones(len(lengths), int)
    return np.maximum(lengths - schedule.window, 0) // schedule.stride + 1


def _oversampled(examples: Examples, schedule: Schedule) -> np.ndarray:
    """How many windows each clip gives in one pass: all its own, and more if its class has fewer windows."""
    positions = _positions(examples, schedule)
    weights = examples.weights(schedule.balance, positions)
    wanted = positions * weights / np.percentile(weights, 25)
    if schedule.whole_clips:
        return np.round(wanted).astype(int)
    # Rounding the running total keeps each class's sum, where rounding each short clip would not.
    order = np.argsort(weights, kind="stable")
    counts = np.empty(len(wanted), int)
    counts[order] = np.diff(np.round(np.cumsum(wanted[order])), prepend=0)
    return counts


def updates_per_epoch(examples: Examples, schedule: Schedule) -> int:
    return schedule.updates_per_epoch or math.ceil(_oversampled(examples, schedule).sum() / schedule.batch)


def draw_epoch(examples: Examples, schedule: Schedule, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """For each window of one epoch, its example and its first frame."""
    slack = np.maximum(examples.features.lengths[examples.rows] - schedule.window, 0)
    if schedule.updates_per_epoch:
        weights = examples.weights(schedule.balance)
        chosen = rng.choice(len(examples), schedule.updates_per_epoch * schedule.batch, p=weights / weights.sum())
        return chosen, rng.integers(slack[chosen] + 1)
    counts = _oversampled(examples, schedule)
    order = rng.permutation(counts.sum())
    chosen = np.repeat(np.arange(len(examples)), counts)[order]
    if schedule.whole_clips:
        return chosen, rng.integers(slack[chosen] + 1)
    turn = order - (np.cumsum(counts) - counts)[chosen]
    return chosen, turn % _positions(examples, schedule)[chosen] * schedule.stride


def batches(
    examples: Examples, schedule: Schedule, rng: np.random.Generator, windows: Windows
) -> Iterator[tuple[Tensor, Tensor]]:
    """One epoch of (batch, window, values) and of (batch, outputs) encoded labels. A batch lasts until the next."""
    chosen, starts = draw_epoch(examples, schedule, rng)
    for first in range(0, len(chosen), schedule.batch):
        part = slice(first, first + schedule.batch)
        batch = windows(chosen[part], starts[part])
        encoded = examples.target.encode(examples.labels[chosen[part]])
        yield batch, send(encoded.astype(np.float32), batch.device)
