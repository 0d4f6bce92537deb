from functools import partial

import pytest

from audio_frontend.files import write_text
from audio_frontend.kernels.compute import Compute
from respira.engine.jobs import Jobs
from respira.engine.units import Round, Unit
from respira.recipe.settings import read_recipe
from respira.stages.runner.scheduler import Scheduler
from tests.respira.two_gpus import note_gpu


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
