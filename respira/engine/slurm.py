"""Run units as a Slurm array, through submitit."""

import contextlib
import itertools
import logging
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import Count, NonNegativeInt
from respira.engine.units import Unit, is_finished
from respira.engine.worker import work

log = logging.getLogger("respira")
MAX_ARRAY = 1000
OPTIONS = (
    "begin comment contiguous core-spec cpu-freq deadline dependency distribution exclude exclusive gpu-freq gres "
    "gres-flags hint licenses mail-type mail-user mcs-label mem-bind mem-per-cpu mem-per-gpu mincpus network nice "
    "nodelist oversubscribe prefer requeue reservation switches threads-per-core time-min tmp wckey"
)
"""What `options` may hold. sbatch's others would undo respira's own, or let a recipe run code or write files."""
RANK_VARIABLES = ("MASTER_ADDR", "MASTER_PORT", "RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE")
CLUSTER_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")
ORDINARY_WAITS = ("Priority", "Resources", "BeginTime", "Dependency", "JobArrayTaskLimit", "Cleaning")
QUIET_SECONDS = 10
"""A wait in the queue that is shorter than this goes unmentioned."""


@dataclass(frozen=True)
class Slurm:
    """What each job asks for. `gpus` is 0 or 1 for a job, and for each rank of pretraining.

    With `gpus`, `partition`, `constraint` and `qos` are those of the jobs that take a GPU. The others go to
    `cpu_partition`, or to the cluster's default. `options` are further ones of sbatch, for every job.
    """

    partition: str | None = None
    account: str | None = None
    constraint: str | None = None
    minutes: Count = 720
    memory_gb: Count | None = None
    gpus: NonNegativeInt = 0
    parallel: Count = 64
    gpu_type: str | None = None
    qos: str | None = None
    cpu_partition: str | None = None
    cpu_qos: str | None = None
    options: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for text in (*vars(self).values(), *self.options.values()):
            if isinstance(text, str) and not text.isprintable():
                raise UserError(f"{text!r} cannot go into a batch script. Give one line.")
        for name in self.options:
            if name.replace("_", "-") not in OPTIONS.split():
                raise UserError(f"options.{name} is not passed to sbatch. {suggest(name, OPTIONS.split())}")
        if self.options.get("requeue", "true").lower() not in ("true", "false"):
            raise UserError(f"options.requeue is '{self.options['requeue']}'. Give true or false.")
        if self.gpu_type and not self.gpus:
            raise UserError("gpu_type is set, but no GPU is asked for. Set slurm.gpus=1.")

    def _requests(self, *, gpu: bool, tasks: int) -> dict[str, Any]:
        """sbatch's options for a job with `tasks` tasks on each node. `gpu` says whether its work can use one."""
        requests: dict[str, Any] = {"account": self.account, "mem": self.memory_gb and f"{self.memory_gb}G"}
        flags = {"true": True, "false": False}  # a flag stands alone, or is left out
        requests |= {name: flags.get(value.lower(), value) for name, value in self.options.items()}
        # Where slurm.conf has JobRequeue=0, only a job that asks for it goes back in the queue.
        requests["requeue" if requests.pop("requeue", True) else "no-requeue"] = True
        if gpu or not self.gpus:
            requests |= {"partition": self.partition, "constraint": self.constraint, "qos": self.qos}
        if not (gpu and self.gpus):
            requests["partition"] = self.cpu_partition or requests.get("partition")
            requests["qos"] = self.cpu_qos or requests.get("qos")
        elif self.gpu_type:
            typed = f"gpu:{self.gpu_type}:{self.gpus * tasks}"
            requests["gres"] = ",".join(filter(None, [typed, requests.get("gres")]))
        else:
            requests["gpus-per-node"] = self.gpus * tasks
        return {name: value for name, value in requests.items() if value}

    def executor(self, folder: Path, name: str, threads: int, *, gpu: bool, nodes: int = 1, tasks: int = 1) -> Any:
        import submitit

        try:
            executor = submitit.SlurmExecutor(folder / "slurm", max_num_timeout=20)
        except RuntimeError:
            raise UserError(
                "launcher=slurm, but srun is not on PATH. Run on a login node, or use launcher=local."
            ) from None
        executor.update_parameters(
            job_name=f"respira-{name}",
            time=self.minutes,
            nodes=nodes,
            ntasks_per_node=tasks,
            cpus_per_task=threads,
            array_parallelism=self.parallel,
            additional_parameters=self._requests(gpu=gpu, tasks=tasks),
            # Some versions of srun do not take the number of CPUs from sbatch.
            srun_args=["--kill-on-bad-exit=1", f"--cpus-per-task={threads}"],
        )
        return executor


class Requeued:
    """A job that submitit puts back in the queue when it is pre-empted or runs out of time."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.work = work

    def __call__(self) -> UserError | None:
        try:
            self.work()
        except UserError as error:
            return error
        return None

    def checkpoint(self) -> Any:
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)


@contextlib.contextmanager
def _outside_any_job() -> Iterator[None]:
    """Hide the job that this process may itself be part of. A new job would inherit its ranks, memory and array index.

    submitit's `clean_env` also hides how to reach the cluster, and the user's own SBATCH_* defaults.
    """
    prefixes = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_") if "SLURM_JOB_ID" in os.environ else ()
    names = [name for name in os.environ if name.startswith(prefixes) or name in RANK_VARIABLES]
    hidden = {name: os.environ.pop(name) for name in names if name not in CLUSTER_VARIABLES}
    try:
        yield
    finally:
        os.environ.update(hidden)


def submit(executor: Any, works: Sequence[Callable[[], Any]]) -> list[Any]:
    """One job for one piece of work, and an array for more."""
    from submitit.core.utils import FailedJobError

    try:
        with _outside_any_job():
            return executor.submit_array([Requeued(each) for each in works])
    except FailedJobError as error:
        remedy = "Check the slurm.* settings."
        if "partition" in str(error).lower():
            remedy += " With slurm.gpus, the jobs that need no GPU go to slurm.cpu_partition, or to the default one."
        raise UserError(f"Slurm refused the job: {str(error).strip()}. {remedy}") from None


def _reasons_to_wait(queue: str) -> set[str]:
    """Why the jobs in squeue's `state reason` lines wait, if none of them runs."""
    rows = [line.strip().partition(" ") for line in queue.splitlines()]
    if any(state != "PENDING" for state, _, _ in rows):
        return set()
    return {reason for _, _, reason in rows} - {"None", ""}


def _explain_wait(ids: str, reason: str) -> None:
    if reason in ORDINARY_WAITS:
        log.info(f"Slurm job {ids} waits in the queue ({reason}).")
    else:
        log.warning(
            f"Slurm job {ids} waits in the queue ({reason}), and may never start. "
            "If that lasts, press Ctrl-C and check the slurm.* settings against the cluster's limits."
        )


def wait_for_slurm(jobs: Sequence[Any], tick: Callable[[], object]) -> None:
    """Asks squeue and not sacct, which clusters without accounting lack. Raises a job's `UserError`."""
    ids = ",".join({job.job_id.split("_")[0] for job in jobs})
    squeue = ["squeue", "--noheader", "--format=%T %r", "--jobs", ids]
    began = time.monotonic()
    explained: set[str] = set()
    try:
        for turn in itertools.count():
            tick()
            queue = subprocess.run(squeue, capture_output=True, text=True)
            if not queue.stdout.strip() and (queue.returncode == 0 or "Invalid job id" in queue.stderr):
                break
            if time.monotonic() - began >= QUIET_SECONDS:
                for reason in sorted(_reasons_to_wait(queue.stdout) - explained):
                    _explain_wait(ids, reason)
                    explained.add(reason)
            time.sleep(min(30, 0.5 + turn / 20))
    except BaseException:
        subprocess.run(["scancel", *ids.split(",")], check=False)
        raise
    from submitit.core.utils import pickle_load

    for job in jobs:
        if job.paths.result_pickle.exists() and isinstance(error := pickle_load(job.paths.result_pickle)[1], UserError):
            raise error


def run_on_slurm(slurm: Slurm, folder: Path, units: Sequence[Unit], bar: tqdm, *, threads: int, gpu: bool) -> None:
    executor = slurm.executor(folder, units[0].name.split("/")[0], threads, gpu=gpu)
    parts = [units[i::MAX_ARRAY] for i in range(min(len(units), MAX_ARRAY))]
    jobs = submit(executor, [partial(_work_through, folder, part, threads) for part in parts])
    pending = list(units)

    def tick() -> None:
        left = [unit for unit in pending if not is_finished(folder, unit)]
        bar.update(len(pending) - len(left))
        pending[:] = left

    wait_for_slurm(jobs, tick)


def _work_through(folder: Path, units: Sequence[Unit], threads: int) -> None:
    for unit in units:
        if not is_finished(folder, unit):
            work(folder, unit, threads)
