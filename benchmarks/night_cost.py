"""The time and memory of `respira cough count` on one core, for the made-up night and for three of them in a row."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import soundfile

from audio_frontend.errors import UserError
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.counter.nights import HOURS, scenes
from benchmarks.counter.sounds import FOLDS

# The child reads its own peak, since the one that a parent is told includes the parent's memory.
MEASURED = """
import sys, time
from respira.cli import main
code = main(sys.argv[1:])
print(time.process_time(), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
sys.exit(code)
"""


def _cost(path: Path, hours: int) -> dict[str, float]:
    command = [sys.executable, "-c", MEASURED, "cough", "count", str(path), "--html", str(path.with_suffix(".html"))]
    one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    done = subprocess.run(command, stdout=subprocess.PIPE, env=os.environ | one_core)
    if done.returncode:
        raise UserError("respira cough count failed. Its message is above.")
    cpu_seconds, peak_kib = map(float, done.stdout.splitlines()[-1].split())
    return {"cpu_seconds": cpu_seconds, "times_real_time": hours * 3600 / cpu_seconds, "peak_mb": peak_kib * 1024 / 1e6}


def run() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        night, day = Path(folder, "night.wav"), Path(folder, "day.wav")
        with soundfile.SoundFile(night, "w", SAMPLE_RATE, 1, "PCM_16") as file:
            for scene in (scene for fold in range(FOLDS) for scene in scenes(fold)):
                file.write(scene.samples)
        with soundfile.SoundFile(day, "w", SAMPLE_RATE, 1, "PCM_16") as file:
            for block in (block for _ in range(3) for block in soundfile.blocks(night, 1 << 22, dtype="int16")):
                file.write(block)
        return {"night_cost": {"8 hours": _cost(night, HOURS), "24 hours": _cost(day, 3 * HOURS)}}
