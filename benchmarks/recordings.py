"""The real recordings that benchmarks run on, and how they time things."""

import os
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from audio_frontend.decode import read_audio
from audio_frontend.errors import Rejected, UserError

ROOT = Path(__file__).resolve().parent.parent
WORK = Path(os.environ.get("RESPIRA_BENCHMARK_EXP", ROOT / "exp" / "benchmarks")).absolute()
"""Where the benchmarks that train keep their experiments, so that they can be stopped and resumed."""


def corpus(name: str) -> Path:
    path = Path(os.environ.get("RESPIRA_TEST_DATA", ROOT.parent / "shared")).absolute() / "data" / name
    if not path.is_dir():
        raise UserError(f"{path} does not exist. Set RESPIRA_TEST_DATA to the folder that holds data/{name}.")
    return path


@cache
def coughs(count: int | None = None) -> dict[Path, np.ndarray]:
    """The first distinct recordings of covid19-cough that last half a second, at 16 kHz."""
    found, seen = {}, set()
    for path in sorted((corpus("covid19-cough") / "raw").glob("*.mp3")):
        try:
            audio = read_audio(path)
        except Rejected:
            continue
        if audio.seconds >= 0.5 and audio.digest not in seen:
            seen.add(audio.digest)
            found[path] = audio.samples
        if len(found) == count:
            break
    return found


def race(runners: dict[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """Each runner's best time in seconds. They take turns, so that a slow moment of the machine hits all alike."""
    best = dict.fromkeys(runners, float("inf"))
    for _ in range(rounds):
        for name, run in runners.items():
            began = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - began)
    return best
