"""Run units side by side under a progress bar, as processes of this machine or on Slurm."""

import contextlib
import itertools
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from pathlib import Path

import filelock
from tqdm import tqdm

from respira.engine.slurm import Slurm, run_on_slurm
from respira.engine.units import Unfinished, Unit, is_finished
from respira.engine.worker import work

MAX_DEFAULT_JOBS = 16
MAX_JOBS_ON_A_GPU = 8
GPU_BYTES_FOR_A_JOB = 4 << 30
SHARED_PART = 0.85
"""Of a GPU's memory, what its jobs divide. Each also needs a context, which PyTorch does not count."""
CROWDED = ("out of memory", "_ALLOC_FAILED", "busy or unavailable")
"""How CUDA says that a job cannot share its GPU. A cluster may allow only one process on each."""
_seat: filelock.BaseFileLock | None = None


def _follow(parent: int) -> None:
    """A worker ends with the run that started it, also if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _seats(folder: Path, workers: int, gpus: int) -> dict[Path, str]:
    """For each worker, a lock file and the GPU that goes with it, as CUDA_VISIBLE_DEVICES names it."""
    if not gpus:
        return {}
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",") if visible else [str(index) for index in range(gpus)]
    return {folder / "records" / f"worker-{seat}.lock": names[seat % gpus].strip() for seat in range(workers)}


def _take_seat(seats: dict[Path, str]) -> None:
    """From now on this process sees one GPU, so what it keeps there from unit to unit stays within reach.

    The lock ends with the process, and the worker that replaces it takes the same GPU.
    """
    global _seat
    for path in itertools.cycle(seats):
        with contextlib.suppress(filelock.Timeout):
            _seat = filelock.FileLock(path)
            _seat.acquire(timeout=0.05)
            os.environ["CUDA_VISIBLE_DEVICES"] = seats[path]
            return


def _start_worker(parent: int, seats: dict[Path, str]) -> None:
    _follow(parent)
    _take_seat(seats)


def default_count(threads: int, gpus: int, gpu_bytes: int) -> int:
    """A job for each core, but no more than the GPUs hold. One small fit alone leaves a GPU waiting for the host."""
    import loky

    count = min(MAX_DEFAULT_JOBS, max(1, loky.cpu_count() // threads))
    return gpus * max(1, min(count // gpus, gpu_bytes // GPU_BYTES_FOR_A_JOB, MAX_JOBS_ON_A_GPU)) if gpus else count


def run_locally(folder: Path, units: Sequence[Unit], bar: tqdm, *, workers: int, threads: int, gpus: int) -> None:
    """The workers share `gpus` GPUs evenly, and each keeps its own for life.

    A unit stays undone if its worker dies, or if it finds no room beside the others on its GPU.
    """
    import loky

    environment = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "MKL", "OPENBLAS")}
    environment["LOKY_MAX_MEMORY_LEAK_SIZE"] = str(1 << 32)  # loky would take a loaded model for a leak
    # glibc would give each clip's arrays back to the system, and fault the pages in again for the next clip.
    environment |= {"MALLOC_MMAP_THRESHOLD_": str(1 << 24), "MALLOC_TRIM_THRESHOLD_": str(1 << 26)}
    if is_shared := workers > gpus > 0:
        environment["RESPIRA_GPU_SHARE"] = str(SHARED_PART / math.ceil(workers / gpus))  # `Compute` keeps to it
    start = (os.getpid(), _seats(folder, workers, gpus))
    pool = loky.get_reusable_executor(workers, initializer=_start_worker, initargs=start, env=environment, timeout=20)
    try:
        for future in as_completed([pool.submit(work, folder, unit, threads) for unit in units]):
            if not (is_shared and any(sign in str(future.exception()) for sign in CROWDED)):
                future.result()
                bar.update()
    except loky.BrokenProcessPool:
        bar.write("  A worker died. Its work is tried again.", sys.stderr)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def progress(description: str, total: int, initial: int = 0) -> tqdm:
    """A bar with the time left. In a log file it is drawn rarely."""
    form = "  {desc}: {n_fmt}/{total_fmt} |{bar:20}| {elapsed}, {remaining} left{postfix}"
    quiet = not sys.stderr.isatty()
    return tqdm(
        desc=description, total=total, initial=initial, bar_format=form, mininterval=20 * quiet + 0.2, smoothing=0.1
    )


@dataclass(frozen=True)
class Jobs:
    """`gpus` is the number of local GPUs in use, and `gpu_bytes` the memory of the smallest."""

    count: int | None = None
    threads: int = 1
    slurm: Slurm | None = None
    gpus: int = 0
    gpu_bytes: int = 0

    def run(self, folder: Path, units: Sequence[Unit], description: str, *, gpu: bool = False) -> None:
        """A unit whose process died is tried again: with a GPU of its own if it uses one, and at last by itself."""
        gpus = self.gpus if gpu else 0
        count = self.count or default_count(self.threads, gpus, self.gpu_bytes)
        with progress(description, len(units)) as bar:
            for workers in (count, min(count, gpus or count), 1):
                if self.slurm:
                    run_on_slurm(self.slurm, folder, units, bar, threads=self.threads, gpu=gpu)
                elif count > 1:
                    run_locally(folder, units, bar, workers=workers, threads=self.threads, gpus=gpus)
                else:
                    for unit in units:
                        work(folder, unit, self.threads)
                        bar.update()
                if not (units := [unit for unit in units if not is_finished(folder, unit)]):
                    return
        where = f" Its log is in {folder / 'slurm'}." if self.slurm else " Free memory, or lower jobs."
        raise Unfinished(f"The process for {units[0].name} died 3 times.{where} Finished work is kept.")
