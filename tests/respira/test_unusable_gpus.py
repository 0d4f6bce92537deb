"""A GPU that is there and cannot be used. `torch.cuda` and nvidia-smi answer as they would on such a machine."""

import os
from types import SimpleNamespace

import pytest
import torch

import respira
from audio_frontend.errors import UserError
from audio_frontend.kernels.compute import Compute
from respira.engine import jobs
from respira.engine.units import perform
from respira.recipe.settings import read_recipe
from respira.stages.pretrain import launch, progress_log
from respira.stages.runner.rehearsal import describe_place
from respira.stages.runner.scheduler import Scheduler
from tests.making import corpus, quick, write

CUDA_13 = ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120"]
ON_SLURM = ["launcher=slurm", "slurm.gpus=1"]


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def install(name="A100", capability=(8, 0), driver=580, cuda="13.0", gpus=1):
        answer = f"echo '{name}, {driver}.65.06'" if gpus else "exit 9"
        write(tmp_path / "bin/nvidia-smi", f"#!/bin/sh\n{answer}\n").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
        for variable in ("CUDA_VISIBLE_DEVICES", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS"):
            monkeypatch.delenv(variable, raising=False)
        starts = bool(gpus and cuda and driver >= 580)
        monkeypatch.setattr(torch.version, "cuda", cuda)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: starts)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus if cuda else 0)
        monkeypatch.setattr(torch.cuda, "current_device", lambda: 0)
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: CUDA_13 if starts else [])
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: name)

    return install


@pytest.mark.parametrize(
    ("gpu", "cause", "remedy"),
    [
        ({"driver": 550}, "driver 580 or later, and this one is 550", "whl/cu126"),
        ({"driver": 470}, "this one is 470", "Update the driver"),
        ({"name": "Tesla V100", "capability": (7, 0)}, "no kernels for the Tesla V100", "whl/cu126"),
        ({"cuda": None, "driver": 550}, "built without CUDA", "whl/cu126"),
    ],
)
def test_the_cause_and_the_remedy_are_named_and_every_core_works(machine, gpu, cause, remedy, caplog, tmp_path):
    machine(**gpu)
    recipe = read_recipe("tiny")
    assert describe_place(recipe).startswith("on cpu")
    assert cause in caplog.text
    assert remedy in caplog.text
    assert Scheduler(tmp_path, recipe)._jobs.gpus == 0
    with pytest.raises(UserError, match=f"{cause}.*{remedy}"):
        describe_place(read_recipe("tiny", ["device=cuda"]))


def test_nothing_is_said_where_no_gpu_is_there_or_wanted(machine, caplog, monkeypatch):
    machine(gpus=0)
    describe_place(read_recipe("tiny"))
    machine(driver=550)
    describe_place(read_recipe("tiny", ["device=cpu"]))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    describe_place(read_recipe("tiny"))
    assert not caplog.text


def test_a_usable_gpu_is_taken_without_tf32(machine, monkeypatch):
    machine("L4", (8, 9))
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", True)
    monkeypatch.setattr(torch.backends.cudnn, "deterministic", False)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    assert Compute().device.type == "cuda"
    assert not torch.backends.cudnn.allow_tf32
    assert torch.backends.cudnn.deterministic


@pytest.mark.parametrize(("settings", "undone"), [([], "data"), (["rehearse=false"], "scores")])
def test_a_slurm_job_that_sees_no_gpu_stops_the_run(machine, tmp_path, monkeypatch, settings, undone):
    machine(gpus=0)
    monkeypatch.setattr(jobs, "run_on_slurm", lambda _, folder, units, *a, **k: [perform(folder, u) for u in units])
    data, exp = corpus(tmp_path / "corpus", 10), tmp_path / "exp"
    with pytest.raises(UserError, match="holds a GPU, but PyTorch has none"):
        respira.run(config=quick(tmp_path), data=data, exp=exp, overrides=[*ON_SLURM, *settings])
    assert not (exp / undone).exists()


def test_a_rank_without_its_gpu_ends_the_job_and_says_why(machine, tmp_path, monkeypatch):
    machine(driver=550)
    task = SimpleNamespace(export=lambda **_: SimpleNamespace(rank=0, world_size=2))
    monkeypatch.setattr("submitit.helpers.TorchDistributedEnvironment", lambda: task)
    with pytest.raises(SystemExit):
        launch._be_one_rank([], tmp_path / "train.log", read_recipe("tiny", ON_SLURM).compute, 1)
    assert "whl/cu126" in progress_log.cause_of_stop((tmp_path / "train.log").read_text())


def test_a_run_inside_ones_own_gpu_job_does_not_fall_to_the_cpu(machine, monkeypatch):
    machine(driver=550)
    monkeypatch.setenv("SLURM_JOB_GPUS", "0")
    with pytest.raises(UserError, match=r"holds a GPU.*whl/cu126.*device=cpu"):
        describe_place(read_recipe("tiny"))
