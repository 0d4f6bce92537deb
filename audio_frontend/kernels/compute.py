"""Where and in what precision PyTorch computes."""

import platform
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import torch

from audio_frontend.errors import UserError
from audio_frontend.kernels import gpus, int16

Precision = Literal["auto", "float32", "bfloat16"]
ALLOCATED = "allocated"
"""The wanted device of a Slurm job that holds a GPU. It must not leave that GPU idle, and go on with the CPU."""
ONLY_AVX2 = torch.backends.cpu.get_cpu_capability() == "AVX2"


def processor(field: str) -> str:
    """What Linux says of the first core, such as its `model name`. Elsewhere it is empty."""
    info = Path("/proc/cpuinfo")
    found = re.search(rf"^{field}\s*: (.*)", info.read_text() if info.exists() else "", re.MULTILINE)
    return found[1] if found else ""


def has_bfloat16(device: torch.device) -> bool:
    """True where bfloat16 runs in hardware. Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return device.type == "cpu" and any(getattr(torch.cpu, check, bool)() for check in checks)


def free_bytes(device: torch.device) -> int:
    """The memory that a GPU has left, with what PyTorch holds there for reuse. Other devices give 0."""
    if device.type != "cuda":
        return 0
    return torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)


def working_dtype(precision: str, device: torch.device) -> torch.dtype:
    """The type of matrix products. int16 is for frozen weights alone, and the rest then stays in float32."""
    if precision == "bfloat16" or (precision == "auto" and has_bfloat16(device)):
        return torch.bfloat16
    if precision == "auto" and device.type == "cpu" and ONLY_AVX2 and int16.kernel():
        return torch.int16
    return torch.float32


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
        gpus.keep_float32_exact()
        return torch.device("cuda", torch.cuda.current_device())

    @property
    def dtype(self) -> torch.dtype:
        return working_dtype(self.precision, self.device)

    def autocast(self) -> torch.autocast:
        return torch.autocast(self.device.type, torch.bfloat16, enabled=self.dtype == torch.bfloat16)
