"""How every model is stored: tensors and a JSON description in one safetensors file. No pickle."""

import json
import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from audio_frontend.errors import UserError
from audio_frontend.files import write_bytes

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Weights:
    tensors: dict[str, torch.Tensor] = field(default_factory=dict)
    about: dict[str, Any] = field(default_factory=dict)

    def save(self, path: Path) -> Path:
        tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in self.tensors.items()}
        description = json.dumps({"format_version": FORMAT_VERSION, "about": self.about}, sort_keys=True)
        return write_bytes(path, safetensors.torch.save(tensors, {"respira": description}))

    @classmethod
    def load(cls, path: Path) -> "Weights":
        try:
            with safetensors.safe_open(path, "pt") as file:
                description = json.loads((file.metadata() or {})["respira"])
                tensors = {name: file.get_tensor(name) for name in list(file.keys())}
        except (OSError, KeyError, ValueError, safetensors.SafetensorError) as error:
            raise UserError(f"{path} is damaged, or was not written by respira ({error}). Copy it again.") from None
        if description["format_version"] > FORMAT_VERSION:
            raise UserError(f"{path} was written by a newer respira. Upgrade respira to read it.")
        return cls(tensors, description["about"])


def load_pickled(path: Path, allowed: tuple[Any, ...] = ()) -> Any:
    """Read a PyTorch checkpoint, building nothing but tensors, containers, NumPy arrays and the `allowed` types."""
    import numpy as np
    from numpy._core import multiarray

    if not path.is_file():
        raise UserError(f"The checkpoint {path} does not exist. Check the path.")
    builders: list[Any] = [multiarray._reconstruct, multiarray.scalar]  # type: ignore[attr-defined]
    # NumPy 1 wrote these functions under another module name.
    arrays: list[Any] = [*builders, *((builder, f"numpy.core.multiarray.{builder.__name__}") for builder in builders)]
    arrays += [np.ndarray, np.dtype, *(type(np.dtype(code)) for code in "?bBhiIlLefd")]
    try:
        with torch.serialization.safe_globals([*arrays, *allowed]):
            return torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        cause = next((line.strip() for line in str(error).splitlines() if "Unsupported" in line), "unknown objects")
        raise UserError(
            f"{path} is damaged, or holds objects that could run code, so it was not loaded ({cause.split('. ')[0]}). "
            "Use a file that holds only weights and plain settings."
        ) from None
    except Exception as error:  # a damaged pickle fails in many ways
        raise UserError(f"{path} is not a whole PyTorch checkpoint ({error!r:.80}). Download it again.") from None
