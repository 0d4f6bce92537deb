"""Whether PyTorch can use this machine's GPUs and, if it cannot, the cause and the build that mends it."""

import os
import subprocess
import warnings

import torch

BUILDS = "https://download.pytorch.org/whl"
LEAST_DRIVER = {12: 525, 13: 580}
"""For each major version of CUDA, on Linux."""
BLACKWELL = (10, 0)
"""The first compute capability for which the CUDA 12.6 build has no kernels. CUDA 13 has none below 7.5."""


def usable_gpus() -> int:
    """`torch.cuda.device_count` also counts the GPUs whose driver is too old, or for which the build has no kernels."""
    with warnings.catch_warnings(action="ignore"):  # `why_no_gpu` says the same, with the remedy
        return torch.cuda.device_count() if torch.cuda.is_available() and _without_kernels() is None else 0


def least_memory(gpus: int) -> int:
    """In bytes, of the first `gpus` GPUs. Asking for the free memory would take some of it."""
    return min((torch.cuda.get_device_properties(gpu).total_memory for gpu in range(gpus)), default=0)


def _has_kernels(capability: tuple[int, int]) -> bool:
    """`sm_86` runs on 8.6 to 8.9. `compute_86` is compiled by the driver, for 8.6 and anything later."""
    builds = [name.rstrip("af").partition("_") for name in torch.cuda.get_arch_list()]
    targets = [(kind, divmod(int(number), 10)) for kind, _, number in builds if number.isdigit()]
    if not targets:  # ROCm has other names
        return True
    return any(target <= capability and (kind == "compute" or target[0] == capability[0]) for kind, target in targets)


def _without_kernels() -> int | None:
    """The first GPU for which this build has no kernels."""
    if not torch.cuda.get_arch_list():
        return None
    gpus = range(torch.cuda.device_count())
    return next((gpu for gpu in gpus if not _has_kernels(torch.cuda.get_device_capability(gpu))), None)


def _ask_driver() -> tuple[str, int] | None:
    """The first GPU's name and the driver's major version, which PyTorch cannot tell if it cannot start CUDA."""
    command = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    try:
        lines = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout.splitlines()
        name, _, version = lines[0].rpartition(",")
        return name.strip(), int(version.split(".")[0])
    except (OSError, subprocess.SubprocessError, IndexError, ValueError):
        return None


def _install(build: str) -> str:
    version = torch.__version__.split("+")[0]
    return f'Run once with RESPIRA_TORCH="torch=={version} --index-url {BUILDS}/{build}" before bash run.sh.'


def _explain_kernels(gpu: int) -> str:
    capability = torch.cuda.get_device_capability(gpu)
    cause = (
        f"PyTorch {torch.__version__} has no kernels for the {torch.cuda.get_device_name(gpu)}, "
        f"whose compute capability is {capability[0]}.{capability[1]}."
    )
    remedy = _install("cu126" if capability < BLACKWELL else "cu130")
    others = " Or hide that GPU with CUDA_VISIBLE_DEVICES." if torch.cuda.device_count() > 1 else ""
    return f"{cause} {remedy}{others}"


def _explain_driver(driver: int | None) -> str:
    cuda = torch.version.cuda or ""
    major = int(cuda.split(".")[0])
    least = LEAST_DRIVER.get(major)
    if least is None or (driver or 0) >= least:
        return f"PyTorch cannot start CUDA {cuda} on it. Check nvidia-smi, and CUDA_VISIBLE_DEVICES."
    found = f"this one is {driver}" if driver else "this one seems to be older"
    cause = f"PyTorch is built for CUDA {cuda}, which needs NVIDIA's driver {least} or later, and {found}."
    if major > 12 and (driver is None or driver >= LEAST_DRIVER[12]):
        return f"{cause} {_install('cu126')}"
    return f"{cause} Update the driver."


def why_no_gpu() -> str | None:
    """The cause and the remedy, if this process is meant to see a GPU and cannot use it."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") or usable_gpus():
        return None
    with warnings.catch_warnings(action="ignore"):
        if torch.cuda.is_available() and (gpu := _without_kernels()) is not None:
            return _explain_kernels(gpu)
        name, driver = _ask_driver() or ("GPU", None)
        if driver is None and not torch.cuda.device_count():
            return None
    if torch.version.cuda is None:
        build = "cu130" if (driver or 0) >= LEAST_DRIVER[13] else "cu126"
        return f"The {name} cannot be used, since PyTorch {torch.__version__} is built without CUDA. {_install(build)}"
    return f"The {name} cannot be used. {_explain_driver(driver)}"


def configure_cudnn(*, exact: bool) -> None:
    """Unless `exact`, cuDNN rounds float32 to TF32's 10 bits, and may take kernels whose sums come in any order."""
    torch.backends.cuda.enable_cudnn_sdp(False)  # it plans anew for each shape, and nearly every clip has its own
    torch.backends.cudnn.allow_tf32 = not exact
    torch.backends.cudnn.deterministic = exact
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # which cuDNN's LSTM needs in order to repeat
