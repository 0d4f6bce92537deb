"""Run units as processes of this machine, through loky."""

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
from pathlib import Path

import filelock
from tqdm import tqdm

from respira.engine.units import Unit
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
        from audio_frontend.kernels.compute import GPU_SHARE

        environment[GPU_SHARE] = str(SHARED_PART / math.ceil(workers / gpus))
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
