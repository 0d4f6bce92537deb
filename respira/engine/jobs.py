"""Run units side by side under a progress bar, on this machine or on Slurm."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from respira.engine.local import default_count, run_locally
from respira.engine.slurm import Slurm, run_on_slurm
from respira.engine.units import Unfinished, Unit, is_finished
from respira.engine.worker import work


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
