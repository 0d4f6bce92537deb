"""What stage 1 and the arrays ask of Slurm and of fairseq. test_slurm.py does the same against a real Slurm."""

import logging
import os
import shlex
from types import SimpleNamespace

import pytest
import torch

from audio_frontend.errors import UserError
from audio_frontend.kernels.compute import Compute
from respira.engine import slurm
from respira.engine.units import Round, Unit
from respira.recipe.settings import read_recipe
from respira.stages.pretrain import launch, progress_log
from respira.stages.runner.scheduler import Scheduler
from tests.making import write

ON_GPUS = ("slurm.gpus=1", "slurm.partition=gpu", "slurm.constraint=a100", "slurm.qos=long", "slurm.account=lab")


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Slurm's commands as scripts. sbatch keeps its batch script and its environment, and refuses the job."""

    def install(name, script):
        write(tmp_path / "bin" / name, f"#!/bin/sh\n{script}\n").chmod(0o755)

    install("srun", "")
    install("sbatch", f'cp "$1" {tmp_path}/script; env >{tmp_path}/environment; echo invalid partition >&2; exit 1')
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    return install


def requests(folder):
    """The options in the last batch script."""
    lines = (folder / "script").read_text().splitlines()
    options = [shlex.split(line)[1].removeprefix("--") for line in lines if line.startswith("#SBATCH")]
    return dict(option.partition("=")[::2] for option in options)


def submit_array(folder, *settings, gpu):
    scheduler = Scheduler(folder, read_recipe("tiny", ["launcher=slurm", *settings]))
    with pytest.raises(UserError, match=r"refused the job: invalid partition.*slurm.cpu_partition"):
        scheduler.run([Round([Unit("stage/a", "key", list)], "work", gpu=gpu)])
    return requests(folder)


def submit_pretraining(folder, *settings):
    with pytest.raises(UserError, match="refused the job"):
        launch.train([], folder / "train.log", read_recipe("tiny", ["launcher=slurm", *settings]), folder, list)
    return requests(folder)


def test_only_work_that_uses_a_gpu_goes_to_the_gpu_partition(programs, tmp_path):
    on_gpu = {"partition": "gpu", "constraint": "a100", "qos": "long", "gpus-per-node": "1"}
    assert on_gpu.items() <= submit_array(tmp_path, *ON_GPUS, gpu=True).items()
    for asked in (
        submit_array(tmp_path, *ON_GPUS, gpu=False),
        submit_array(tmp_path, *ON_GPUS, "device=cpu", gpu=True),
    ):
        assert asked["account"] == "lab"
        assert not asked.keys() & on_gpu.keys()
    asked = submit_array(tmp_path, *ON_GPUS, "slurm.cpu_partition=small", "slurm.cpu_qos=short", gpu=False)
    assert (asked["partition"], asked["qos"]) == ("small", "short")


def test_without_gpus_all_work_goes_to_the_one_partition(programs, tmp_path):
    assert submit_array(tmp_path, "slurm.partition=main", gpu=False)["partition"] == "main"


def test_a_type_of_gpu_and_further_options_reach_sbatch(programs, tmp_path):
    ranks = ("pretrain.ranks=4", "pretrain.nodes=2", "pretrain.batches_per_update=4")
    options = ("slurm.options.exclusive=true", "slurm.options.mail_type=END", "slurm.options.comment=a b; $c")
    asked = submit_pretraining(tmp_path, *ON_GPUS, "slurm.gpu_type=h100", *ranks, *options)
    assert {"gres": "gpu:h100:2", "exclusive": "", "mail-type": "END", "comment": "a b; $c"}.items() <= asked.items()
    assert "gpus-per-node" not in asked
    assert "--kill-on-bad-exit=1" in (tmp_path / "script").read_text()


def test_every_job_asks_to_be_requeued_unless_told_not_to(programs, tmp_path):
    assert "requeue" in submit_array(tmp_path, gpu=False)
    assert "requeue" in submit_pretraining(tmp_path, "slurm.options.requeue=true")
    assert "exclusive" not in submit_array(tmp_path, "slurm.options.exclusive=False", gpu=False)
    asked = submit_array(tmp_path, "slurm.options.requeue=false", gpu=False)
    assert asked.keys() & {"requeue", "no-requeue"} == {"no-requeue"}


@pytest.mark.parametrize(
    ("setting", "message"),
    [("options.wrap=ls", "not passed to sbatch"), ("options.nice=1\nls", "one line"), ("gpu_type=a", "slurm.gpus=1")],
)
def test_a_request_that_cannot_be_right_is_refused(setting, message):
    with pytest.raises(UserError, match=message):
        read_recipe("tiny", [f"slurm.{setting}"])


def test_pretraining_on_slurm_without_a_gpu_says_so_unless_that_was_asked_for(programs, tmp_path, caplog):
    submit_pretraining(tmp_path, "device=cpu")
    assert not caplog.text
    submit_pretraining(tmp_path)
    assert "asks for no GPU, and for 1 CPU threads" in caplog.text


def test_a_job_does_not_inherit_the_allocation_that_it_is_sent_from(programs, tmp_path, monkeypatch):
    for name in ("SLURM_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_CONF", "RANK"):
        monkeypatch.setenv(name, "7")
    submit_array(tmp_path, gpu=False)
    inherited = {line.split("=")[0] for line in (tmp_path / "environment").read_text().splitlines()}
    assert inherited & {"SLURM_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_CONF", "RANK"} == {"SLURM_CONF"}
    assert os.environ["SLURM_JOB_ID"] == "7"


def test_the_reason_for_a_wait_is_given_once(programs, tmp_path, monkeypatch, caplog):
    write(tmp_path / "queue", "PENDING Priority\nPENDING QOSMinGRES\nPENDING QOSMinGRES\nRUNNING None\n")
    programs("squeue", f"cd {tmp_path}; head -n 1 queue; tail -n +2 queue >rest; mv rest queue")
    monkeypatch.setattr(slurm, "QUIET_SECONDS", 0)
    monkeypatch.setattr(slurm.time, "sleep", lambda _: None)
    with caplog.at_level(logging.INFO, "respira"):
        slurm.wait_for_slurm([SimpleNamespace(job_id="9", paths=SimpleNamespace(result_pickle=tmp_path / "no"))], list)
    assert [record.levelname for record in caplog.records] == ["INFO", "WARNING"]
    assert "(QOSMinGRES), and may never start" in caplog.messages[1]


@pytest.mark.parametrize(("device", "backend", "visible"), [("cuda", "nccl", "0,1"), ("cpu", "gloo", "")])
def test_two_ranks_on_a_gpu_host_start_under_torchrun_with_their_backend(
    device, backend, visible, tmp_path, monkeypatch
):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(Compute, "device", torch.device(device))
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    started = []

    def run(command, log_file, environment, tick):
        started.extend([command, environment])
        write(log_file, "done training")

    monkeypatch.setattr(launch, "_run", run)
    recipe = read_recipe("tiny", ["pretrain.ranks=2", "pretrain.batches_per_update=2"])
    launch.train([], tmp_path / "train.log", recipe, tmp_path, list)
    command, environment = started
    assert {"torch.distributed.run", "launch=torchrun"} <= set(command)
    assert command[-1] == f"distributed_training.distributed_backend={backend}"
    assert environment["CUDA_VISIBLE_DEVICES"] == visible


def test_the_cause_of_a_stop_is_the_first_ranks_fault_and_not_what_followed():
    text = "[rank1]: ValueError: the cause\n[rank0]: RuntimeError: Connection closed by peer\nx.ChildFailedError:\n"
    assert progress_log.cause_of_stop(text) == "ValueError: the cause"
    assert "want of memory" in progress_log.cause_of_stop("[INFO] - begin\n# ended by SIGKILL")
