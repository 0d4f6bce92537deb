"""Start `fairseq-hydra-train`: by itself, under torchrun, or on Slurm."""

import contextlib
import ctypes
import logging
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch

from audio_frontend.errors import UserError
from audio_frontend.kernels.compute import Compute
from respira.engine.slurm import submit, wait_for_slurm
from respira.recipe.settings import Recipe
from respira.stages.pretrain import progress_log

log = logging.getLogger("respira")
PR_SET_PDEATHSIG = 1
RENDEZVOUS = ("--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1")
MAX_LOADERS = 4
Tick = Callable[[], object]


def train(arguments: list[str], log_file: Path, recipe: Recipe, folder: Path, tick: Tick) -> None:
    """Train to the end, calling `tick` meanwhile. If fairseq stops short of it, the `UserError` says why."""
    if recipe.pretrain.nodes > 1 and recipe.launcher != "slurm":
        raise UserError("pretrain.nodes above 1 needs launcher=slurm.")
    logs = [_log_of(rank, log_file) for rank in range(recipe.pretrain.ranks)]
    earlier = [len(progress_log.read(path)) for path in logs]
    if recipe.launcher == "slurm":
        _train_on_slurm(arguments, log_file, recipe, folder, tick)
    else:
        _train_here(arguments, log_file, recipe, tick)

    outputs = [progress_log.read(path)[start:] for path, start in zip(logs, earlier, strict=True)]
    if "done training" not in outputs[0]:
        where = f"The log is {log_file}"
        if recipe.launcher == "slurm":
            where += f", and Slurm's are in {folder / 'slurm'}"
        cause = progress_log.cause_of_stop("\n".join(outputs))
        raise UserError(f"Pretraining stopped: {cause}\n{where}. The same command resumes it.")


def _train_here(arguments: list[str], log_file: Path, recipe: Recipe, tick: Tick) -> None:
    """Several ranks always start under torchrun.

    fairseq's own launcher takes its ranks from `SLURM_*`, which goes wrong inside a user's sbatch or salloc.
    """
    import loky

    ranks, device = recipe.pretrain.ranks, recipe.compute.device
    if device.type == "cuda" and ranks > (gpus := torch.cuda.device_count()):
        raise UserError(f"pretrain.ranks is {ranks}, but PyTorch sees {gpus} GPUs. Lower it, or ask for more GPUs.")
    threads = max(1, (recipe.threads * recipe.jobs if recipe.jobs else loky.cpu_count()) // ranks)
    command = _command(arguments, ranks, device, threads)
    if ranks > 1 or recipe.launcher == "torchrun":
        torchrun = [sys.executable, "-m", "torch.distributed.run", *RENDEZVOUS, f"--nproc-per-node={ranks}"]
        command = [*torchrun, "--no-python", *command]
    _run(command, log_file, _environment(device, threads=threads), tick)


def _train_on_slurm(arguments: list[str], log_file: Path, recipe: Recipe, folder: Path, tick: Tick) -> None:
    nodes, ranks = recipe.pretrain.nodes, recipe.pretrain.ranks
    wants_gpu = recipe.device != "cpu"
    if wants_gpu and not recipe.slurm.gpus:
        log.warning(
            f"slurm.gpus is 0, so pretraining asks for no GPU, and for {ranks * recipe.threads} CPU threads in all. "
            "Set slurm.gpus=1, or else device=cpu and more threads."
        )
    executor = recipe.slurm.executor(
        folder, "pretrain", recipe.threads, gpu=wants_gpu, nodes=nodes, tasks=ranks // nodes
    )
    one_rank = partial(_be_one_rank, arguments, log_file, recipe.compute, recipe.threads)
    wait_for_slurm(submit(executor, [one_rank]), tick)


def _be_one_rank(arguments: list[str], log_file: Path, compute: Compute, threads: int) -> None:
    """One task of the Slurm job. Only here, on the compute node, is the device known."""
    from submitit.helpers import TorchDistributedEnvironment

    task = TorchDistributedEnvironment().export(set_cuda_visible_devices=False)
    own_log = _log_of(task.rank, log_file)
    try:
        device = compute.device
    except UserError as error:
        with own_log.open("a") as file:
            print(f"\nError: {error}", file=file)
        raise SystemExit(1) from None  # at which srun ends the other ranks, which would wait for this one
    command = _command(arguments, task.world_size, device, threads)
    if _run(command, own_log, _environment(device, threads=threads), lambda: None):
        raise SystemExit(1)


def _log_of(rank: int, log_file: Path) -> Path:
    return log_file.with_suffix(f".{rank}.log") if rank else log_file


def _trainer() -> list[str]:
    script = Path(sys.executable).with_name("fairseq-hydra-train")
    if script.is_file():
        return [sys.executable, str(script)]
    return [sys.executable, "-c", "from fairseq_cli.hydra_train import cli_main; cli_main()"]


def _command(arguments: list[str], ranks: int, device: torch.device, threads: int) -> list[str]:
    """For a GPU, batches are made ahead in other processes, unless the recipe says how many."""
    if device.type != "cpu" and not any("dataset.num_workers=" in argument for argument in arguments):
        arguments = [*arguments, f"dataset.num_workers={min(MAX_LOADERS, max(1, threads - 1))}"]
    if ranks == 1:
        return [*_trainer(), *arguments]
    backend = "nccl" if device.type == "cuda" else "gloo"
    return [*_trainer(), *arguments, "launch=torchrun", f"distributed_training.distributed_backend={backend}"]


def _environment(device: torch.device, *, threads: int) -> dict[str, str]:
    environment = os.environ | {"OMP_NUM_THREADS": str(threads), "PYTHONUNBUFFERED": "1"}
    if device.type == "cpu":
        environment["CUDA_VISIBLE_DEVICES"] = ""  # fairseq's ranks greet each other on any GPU that they see
    return environment


def _run(command: list[str], log_file: Path, environment: dict[str, str], tick: Tick) -> int:
    # Tied to this process, so that a killed run leaves no trainer that writes to its folder.
    tie = partial(ctypes.CDLL(None).prctl, PR_SET_PDEATHSIG, signal.SIGTERM) if sys.platform == "linux" else None
    with log_file.open("a") as file:
        print(f"\n# {shlex.join(command)}", file=file, flush=True)
        with subprocess.Popen(command, stdout=file, stderr=file, env=environment, preexec_fn=tie) as process:
            try:
                while process.poll() is None:
                    tick()
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        process.wait(1)
            finally:
                process.terminate()
        if process.returncode < 0:
            print(f"\n# ended by {signal.Signals(-process.returncode).name}", file=file)
    return process.returncode
