"""Where and in what precision PyTorch computes."""

import os
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import torch

from audio_frontend.errors import UserError
from audio_frontend.kernels import gpus, int16

Precision = Literal["auto", "float32", "bfloat16", "float16"]
HALF = (torch.bfloat16, torch.float16)
ALLOCATED = "allocated"
"""The wanted device of a Slurm job that holds a GPU. It must not leave that GPU idle, and go on with the CPU."""
GPU_SHARE = "RESPIRA_GPU_SHARE"
"""In the environment of a job that shares its GPU with others: the part of the memory that is its own."""
ONLY_AVX2 = torch.backends.cpu.get_cpu_capability() == "AVX2"


def processor(field: str) -> str:
    """What Linux says of the first core, such as its `model name`. Elsewhere it is empty."""
    info = Path("/proc/cpuinfo")
    found = re.search(rf"^{field}\s*: (.*)", info.read_text() if info.exists() else "", re.MULTILINE)
    return found[1] if found else ""


def has_bfloat16(device: torch.device) -> bool:
    """True for a processor that runs bfloat16 in hardware. Emulated, it is slower than float32."""
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return device.type == "cpu" and any(getattr(torch.cpu, check, bool)() for check in checks)


def has_tensor_cores(device: torch.device) -> bool:
    return device.type == "cuda" and torch.cuda.get_device_capability(device) >= (7, 0)


def allocated_bytes(device: torch.device) -> int:
    """The memory that this process's tensors take on a GPU. Other devices give 0."""
    return torch.cuda.memory_allocated(device) if device.type == "cuda" else 0


def free_bytes(device: torch.device) -> int:
    """The memory that this process has left on a GPU, with what PyTorch holds for reuse. Other devices give 0."""
    if device.type != "cuda":
        return 0
    free, total = torch.cuda.mem_get_info(device)
    own = int(float(os.environ.get(GPU_SHARE, 1)) * total)
    return min(free + torch.cuda.memory_reserved(device), own) - allocated_bytes(device)


def send(array: np.ndarray, device: torch.device) -> torch.Tensor:
    """The array on the device. A copy from page-locked memory does not wait for the work that a GPU has queued."""
    tensor = torch.from_numpy(array)
    return (tensor.pin_memory() if device.type == "cuda" else tensor).to(device, non_blocking=True)


def fetch(tensors: Sequence[torch.Tensor]) -> list[np.ndarray]:
    """Tensors that differ only in length, as float32 arrays, with one wait for the device."""
    if not tensors:
        return []
    return np.split(
        torch.cat(list(tensors)).float().cpu().numpy(), np.cumsum([len(x) for x in tensors[:-1]], dtype=int)
    )


def working_dtype(precision: str, device: torch.device) -> torch.dtype:
    """The type of matrix products. int16 is for frozen weights alone, and the rest then stays in float32."""
    if precision != "auto":
        return getattr(torch, precision)
    if device.type != "cpu":
        return torch.float16 if has_tensor_cores(device) else torch.float32
    if has_bfloat16(device):
        return torch.bfloat16
    return torch.int16 if ONLY_AVX2 and int16.kernel() else torch.float32


def autocast(device: torch.device, dtype: torch.dtype) -> torch.autocast:
    return torch.autocast(device.type, dtype if dtype in HALF else None, enabled=dtype in HALF)


def explain_no_gpu(wanted_device: str) -> str:
    fault = gpus.why_no_gpu()
    if wanted_device == ALLOCATED:
        fault = fault or "It sees none. Check slurm.partition and slurm.gpu_type, and that the node has a driver."
        return (
            f"The Slurm job holds a GPU, but PyTorch has none that it can use on {platform.node()}. {fault} "
            "To work on CPUs instead, set device=cpu."
        )
    fault = fault or "Use device=auto, or check nvidia-smi and CUDA_VISIBLE_DEVICES."
    return f"device=cuda, but PyTorch sees no GPU that it can use. {fault}"


@dataclass(frozen=True)
class Compute:
    """The user's wish. It is resolved where the work runs, which on a cluster is another machine."""

    wanted_device: str = "auto"
    precision: Precision = "auto"

    @property
    def device(self) -> torch.device:
        if self.wanted_device == "cpu":
            return torch.device("cpu")
        if not gpus.usable_gpus():
            if self.wanted_device == "auto":
                return torch.device("cpu")
            raise UserError(explain_no_gpu(self.wanted_device))
        gpus.configure_cudnn(exact=True)
        if GPU_SHARE in os.environ:
            torch.cuda.set_per_process_memory_fraction(float(os.environ[GPU_SHARE]))
        return torch.device("cuda", torch.cuda.current_device())

    @property
    def dtype(self) -> torch.dtype:
        return working_dtype(self.precision, self.device)

    def autocast(self) -> torch.autocast:
        return autocast(self.device, self.dtype)
