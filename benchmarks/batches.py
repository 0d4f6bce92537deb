"""Batches of `chen2022`'s size, against the release's loop over windows. The features are noise, on a CPU.

Each side gives one epoch from disk, as where the features do not fit on a GPU. `batches` is the lowest ratio among
the three kinds of features. `ratio_of_a_plain_copy` is what copying a ready batch on one thread would reach.
"""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import loky
import numpy as np
import torch

from benchmarks.measure import race
from downstream.batches import batches, draw_epoch, updates_per_epoch, windows_for
from downstream.examples import Examples
from downstream.schedule import Schedule
from downstream.store import Features, write_shard
from manifests.clip import Case, Clip
from respira.recipe.settings import read_recipe

CLIPS, SHARD_CLIPS = 768, 128
SHAPES = {"bilstm": (1000, 120), "baseline": (1000, 192), "self_supervised": (500, 768)}
"""The frames and the values of ten seconds, for each kind of features. A fold of DiCOVA has 772 such clips."""


def _examples(folder: Path, shape: tuple[int, int]) -> Examples:
    frames = np.random.default_rng(0).standard_normal(shape, np.float32)
    clips = [Clip(f"0/{i}-0", "cough", Case(f"s{i}", f"s{i}", int(i % 5 == 0))) for i in range(CLIPS)]
    stems = [folder / str(first) for first in range(0, CLIPS, SHARD_CLIPS)]
    for stem in stems:
        write_shard(stem, folder, 16000, ((clip, frames) for clip in clips[int(stem.name) :][:SHARD_CLIPS]))
    return Examples.of(Features(stems), clips, None)


def _ours(examples: Examples, schedule: Schedule, threads: int) -> Iterator[torch.Tensor]:
    torch.set_num_threads(threads)
    windows = windows_for(examples, schedule, torch.device("cpu"))
    return (batch for batch, _ in batches(examples, schedule, np.random.default_rng(0), windows))


def _released(examples: Examples, schedule: Schedule) -> Iterator[torch.Tensor]:
    """The release read each window by itself, and stacked them."""
    chosen, starts = draw_epoch(examples, schedule, np.random.default_rng(0))
    for first in range(0, len(chosen), schedule.batch):
        part = slice(first, first + schedule.batch)
        cuts = zip(examples.rows[chosen[part]], starts[part], strict=True)
        yield torch.from_numpy(np.stack([examples.features.read(row, at, at + schedule.window) for row, at in cuts]))


def _exhaust(epoch: Callable[[], Iterator[torch.Tensor]]) -> None:
    for _ in epoch():
        pass


def _compare(examples: Examples, schedule: Schedule) -> dict[str, float]:
    epochs = {
        "respira": partial(_ours, examples, schedule, loky.cpu_count()),
        "one_thread": partial(_ours, examples, schedule, 1),
        "release": partial(_released, examples, schedule),
    }
    batch = next(epochs["release"]()).numpy()
    assert np.array_equal(next(epochs["respira"]()), batch)
    seconds = race({name: partial(_exhaust, epoch) for name, epoch in epochs.items()}, 2)
    updates = updates_per_epoch(examples, schedule)
    copying = updates * race({"copy": partial(np.copyto, np.ones_like(batch), batch)}, 10)["copy"]
    tracemalloc.start()
    _exhaust(epochs["respira"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "ratio": seconds["release"] / seconds["respira"],
        "ratio_on_one_thread": seconds["release"] / seconds["one_thread"],
        "ratio_of_a_plain_copy": seconds["release"] / copying,
        **{f"{name}_ms_a_batch": 1000 * seconds[name] / updates for name in ("respira", "release")},
        "peak_memory_in_batches": peak / batch.nbytes,
    }


def run() -> dict[str, Any]:
    systems, figures = read_recipe("chen2022").systems, {}
    for name, shape in SHAPES.items():
        with tempfile.TemporaryDirectory() as folder:
            figures[name] = _compare(_examples(Path(folder), shape), systems[name].train)
    return {"batches": min(each["ratio"] for each in figures.values()), "batches_details": figures}
