"""Two mocked GPUs for a worker, which imports this file when it unpacks its first unit."""

import multiprocessing
import os
import time
from functools import cache

import torch

from audio_frontend.files import write_text
from audio_frontend.kernels.compute import Compute

current = 0
shares = []


@cache
def visible():
    """CUDA reads the variable once, when it is first asked anything."""
    return os.environ.get("CUDA_VISIBLE_DEVICES", "0,1").split(",")


def set_device(index):
    global current
    current = index


def note_gpu(folder, name):
    """Write down this process and its GPU. It waits for a second worker, so that both get work."""
    write_text(folder / "workers" / str(os.getpid()), "")
    deadline = time.monotonic() + 120
    while len(list(folder.glob("workers/[0-9]*"))) < 2 and time.monotonic() < deadline:
        time.sleep(0.05)
    device = Compute().device
    return [write_text(folder / name, f"{os.getpid()} {device.type} {visible()[device.index or current]}")]


def note_share(folder, name):
    """Write down the part of the GPU's memory that this process took. The unit `large` needs all of it."""
    assert Compute().device.type == "cuda"
    if shares and name == "large":
        raise torch.OutOfMemoryError("CUDA out of memory.")
    return [write_text(folder / name, str(shares[-1] if shares else 1))]


if multiprocessing.current_process().name != "MainProcess":
    torch.cuda.is_available = lambda: bool(visible())
    torch.cuda.device_count = lambda: len(visible())
    torch.cuda.current_device = lambda: current
    torch.cuda.set_device = set_device
    torch.cuda.set_per_process_memory_fraction = shares.append
