"""Do one unit in this process, whichever way the process was started."""

import sys
from functools import lru_cache
from pathlib import Path
from typing import Any

from audio_frontend.memory import release_memory
from respira.engine.units import Unit, perform


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding the loaded libraries takes a while, and only an import adds one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def work(folder: Path, unit: Unit, threads: int) -> None:
    """A fixed number of threads gives the same sums, and so the same scores, wherever a unit runs."""
    torch = sys.modules.get("torch")
    before = torch.get_num_threads() if torch else 0
    with _thread_pools(len(sys.modules)).limit(limits=threads):
        if torch:
            torch.set_num_threads(threads)
        try:
            perform(folder, unit)
        finally:
            if torch:
                torch.set_num_threads(before)
                torch.cuda.empty_cache()  # for the other jobs on this GPU
                release_memory()
