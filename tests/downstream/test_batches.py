from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from downstream import batches as batching
from downstream.batches import WindowsOnDevice, WindowsOnDisk, batches, windows_for
from downstream.examples import Examples
from downstream.schedule import Schedule
from downstream.store import Features, write_shard
from manifests.clip import Case, Clip
from tests.making import examples

CPU = torch.device("cpu")
ONE_PASS = Schedule(updates_per_epoch=None, window=11, batch=7)


def epoch(data, schedule):
    drawn = batches(data, schedule, np.random.default_rng(0), windows_for(data, schedule, CPU))
    return map(torch.cat, zip(*((windows.clone(), targets) for windows, targets in drawn), strict=True))


def test_one_pass_visits_every_window_and_sampling_balances_the_classes(tmp_path):
    data = examples(tmp_path, [np.arange(31.0)[:, None] + 100 * i for i in range(8)], [1, 1] + [0] * 6)
    windows, labels = epoch(data, ONE_PASS)
    assert set(windows[:, 0, 0].tolist()) == {100 * i + start for i in range(8) for start in (0, 10, 20)}
    assert labels.mean() == 0.5
    _, sampled = epoch(data, replace(ONE_PASS, updates_per_epoch=300))
    assert float(sampled.mean()) == pytest.approx(0.5, abs=0.04)


def test_one_pass_balances_the_windows_where_positives_are_shorter(tmp_path):
    labels = [1] * 14 + [0] * 10
    data = examples(tmp_path, [np.zeros((11 if label else 31, 1)) for label in labels], labels)
    _, targets = epoch(data, ONE_PASS)
    assert float(targets.mean()) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("kind", [WindowsOnDisk, WindowsOnDevice])
@given(
    lengths=st.lists(st.integers(1, 30), min_size=2, max_size=9), window=st.integers(1, 20), threads=st.integers(1, 14)
)
def test_a_window_is_its_stretch_of_its_clip_repeated_if_short(kind, lengths, window, threads, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("shards"), np.random.default_rng(0)
    clips = [rng.normal(size=(length, 3)).astype(np.float32) for length in lengths]
    rows = [Clip(f"0/{i}-0", "cough", Case(f"s{i}", "", i % 2)) for i in range(len(clips))]
    for shard in (0, 1):
        write_shard(folder / str(shard), folder, 16000, zip(rows[shard::2], clips[shard::2], strict=True))
    data = Examples.of(Features([folder / "0", folder / "1"]), rows, None)
    chosen = rng.integers(len(clips), size=12)
    starts = rng.integers(np.maximum(np.array(lengths)[chosen] - window, 0) + 1)
    expected = [
        np.resize(clips[i][start : start + window], (window, 3)) for i, start in zip(chosen, starts, strict=True)
    ]
    with mock.patch("torch.get_num_threads", return_value=threads):
        windows = kind(data, Schedule(batch=16, window=window), CPU)
    np.testing.assert_array_equal(windows(chosen, starts), expected)


def test_features_move_to_the_device_only_if_they_leave_room(tmp_path, monkeypatch):
    data = examples(tmp_path, [np.zeros((100, 10))] * 2, [0, 1])
    for free, kind in ((100_000, WindowsOnDevice), (10_000, WindowsOnDisk)):
        monkeypatch.setattr(batching, "free_bytes", lambda _, free=free: free)
        assert isinstance(windows_for(data, ONE_PASS, CPU), kind)


def test_a_fit_gathers_its_batches_on_the_gpu(on_gpu, tmp_path):
    printed = on_gpu(
        """
import pathlib, sys, numpy as np
from audio_frontend.kernels.compute import Compute
from downstream import batches
from downstream.classifiers import Cnn
from downstream.schedule import Fitting, Schedule
from tests.making import examples

if Compute().device.type != "cuda":
    batches.free_bytes = lambda device: 1 << 30
batches.WindowsOnDisk = None
data = examples(pathlib.Path(sys.argv[1]), np.random.default_rng(0).normal(size=(6, 20, 4)), [0, 1] * 3)
weights = Cnn().fit(data, Fitting(Schedule(epochs=1, updates_per_epoch=2, window=8, mixup=0.5)))
print(weights.tensors["mean"].device.type)
""",
        tmp_path,
    )
    assert printed.split() in (["pretend"], ["cuda"])
