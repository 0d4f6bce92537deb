from functools import partial

import pytest

from audio_frontend.files import write_text
from audio_frontend.kernels.compute import Compute
from respira.engine.jobs import Jobs, default_count
from respira.engine.units import Round, Unit
from respira.recipe.settings import read_recipe
from respira.stages.runner.scheduler import Scheduler
from tests.respira.two_gpus import note_gpu, note_share


def test_each_worker_keeps_its_own_gpu_of_those_that_the_user_was_given(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,GPU-7")
    names = [f"unit{number}" for number in range(40)]
    Jobs(gpus=2).run(tmp_path, [Unit(name, "key", partial(note_gpu, tmp_path, name)) for name in names], "a", gpu=True)
    uses = {tuple((tmp_path / name).read_text().split()) for name in names}
    assert len({worker for worker, _, _ in uses}) == 2
    assert sorted((kind, gpu) for _, kind, gpu in uses) == [("cuda", "5"), ("cuda", "GPU-7")]


def test_the_device_that_networks_are_cached_under_names_its_gpu(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    monkeypatch.setattr("torch.cuda.current_device", iter([0, 1]).__next__)
    assert [str(Compute().device) for _ in range(2)] == ["cuda:0", "cuda:1"]


def test_no_gpu_is_touched_with_device_cpu(tmp_path, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    for name in ("set_device", "current_device", "_lazy_init"):
        monkeypatch.setattr(f"torch.cuda.{name}", lambda *_: pytest.fail("a GPU was taken"))
    recipe = read_recipe("tiny", ["device=cpu", "jobs=1"])
    unit = Unit("a", "key", lambda: [write_text(tmp_path / "a", str(recipe.compute.device))])
    Scheduler(tmp_path, recipe).run([Round([unit], "work", gpu=True)])
    assert (tmp_path / "a").read_text() == "cpu"


@pytest.mark.parametrize(
    ("cores", "gpus", "gigabytes", "jobs"), [(16, 1, 80, 8), (16, 1, 15, 3), (2, 1, 80, 2), (2, 4, 80, 4), (6, 0, 0, 6)]
)
def test_as_many_jobs_share_a_gpu_as_its_memory_and_the_cores_allow(cores, gpus, gigabytes, jobs, monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: cores)
    assert default_count(1, gpus, gigabytes << 30) == jobs


@pytest.mark.slow
def test_jobs_divide_a_gpus_memory_and_one_that_does_not_fit_gets_all_of_it(tmp_path, monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    units = [Unit(name, "key", partial(note_share, tmp_path, name)) for name in ("large", "small")]
    Jobs(gpus=1, gpu_bytes=16 << 30).run(tmp_path, units, "a", gpu=True)
    assert [float((tmp_path / unit.name).read_text()) for unit in units] == [1, 0.425]
