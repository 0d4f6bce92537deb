"""Work side by side in threads.

PyTorch and the decoders release Python's lock, so threads fill the cores as stage 2's processes do. Unlike processes,
they share one copy of the model, start at once, and need no `__main__` guard in the caller's script.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")
MAX_DEFAULT_JOBS = 8
"""More threads than this would mostly wait for Python's lock, so further cores go to each one's matrix products."""


def cores() -> int:
    import loky

    return loky.cpu_count()


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int, *, torch_threads: int | None = None
) -> Generator[Result, None, None]:
    """`map` in `jobs` threads, which takes only a few items ahead. A single item is done in the calling thread."""
    items = iter(items)
    first = list(islice(items, 2 if jobs > 1 else 0))
    if len(first) < 2:
        yield from map(work, chain(first, items))
        return
    before = torch.get_num_threads()
    pool = ThreadPoolExecutor(jobs, "respira", _use_threads, (torch_threads,))
    waiting: deque[Future[Result]] = deque()
    try:
        while first:  # so that this list does not keep them in memory
            waiting.append(pool.submit(work, first.pop(0)))
        for item in items:
            waiting.append(pool.submit(work, item))
            # The spare ones keep a thread busy whose batch was shorter than the one before it.
            if len(waiting) > jobs + 1:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        if torch_threads:
            torch.set_num_threads(before)  # a thread's choice is also the default of those that start later


def _use_threads(count: int | None) -> None:
    if count:
        torch.get_num_threads()  # PyTorch sets a thread up at its first use, which would undo the next line
        torch.set_num_threads(count)
