"""Checkpoints in Hugging Face's layout, from the hub or from a folder."""

import contextlib
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import safetensors
import torch

from audio_frontend.errors import UserError
from audio_frontend.weights import load_pickled

WEIGHT_FILES = ("model.safetensors", "pytorch_model.bin")


def fetch(source: str, name: str) -> Path | None:
    """One file of a model, or None if the model has no such file. A cached file needs no network."""
    if Path(source).is_dir():
        return path if (path := Path(source, name)).is_file() else None
    if not re.fullmatch(r"\w[\w.-]*/[\w.-]+", source) or source.endswith((".pt", ".pth", ".safetensors")):
        raise UserError(f"'{source}' does not exist, and is no hub id like facebook/wav2vec2-base. Check the path.")
    os.environ.setdefault("HF_HUB_VERBOSITY", "error")
    from huggingface_hub import errors, hf_hub_download, try_to_load_from_cache

    if (cached := try_to_load_from_cache(source, name)) is not None:
        return Path(cached) if isinstance(cached, str) else None
    try:
        return Path(hf_hub_download(source, name))
    except errors.RemoteEntryNotFoundError:
        return None
    except errors.RepositoryNotFoundError:
        raise UserError(f"'{source}' is neither a folder nor a public model on the hub. Check the name.") from None
    except Exception as error:  # the hub's client passes on the errors of several HTTP libraries
        raise UserError(
            f"Could not download {name} of {source} from the Hugging Face hub ({type(error).__name__}). Check the "
            "connection, or give a folder that holds the model. The recipe 'tiny' needs no download: --config tiny"
        ) from None


def _cached_weights(source: str) -> Path | None:
    """Asking the hub for the first kind of file would fail offline, though the cache has the second."""
    from huggingface_hub import try_to_load_from_cache

    if Path(source).is_dir():
        return None
    with contextlib.suppress(ValueError):  # no hub id, which `fetch` explains
        for name in WEIGHT_FILES:
            if isinstance(cached := try_to_load_from_cache(source, name), str):
                return Path(cached)
    return None


def read_json(source: str, name: str) -> dict[str, Any] | None:
    """One of a model's settings files, or None if it has no such file."""
    if (path := fetch(source, name)) is None:
        return None
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, RecursionError):
        raise UserError(f"{path} is not valid JSON. Download the model again.") from None


def read_preprocessor(source: str) -> dict[str, Any] | None:
    """The feature extractor's settings, which a processor keeps within its own."""
    own = read_json(source, "preprocessor_config.json")
    return own or (read_json(source, "processor_config.json") or {}).get("feature_extractor")


def read_config(source: str, model_type: str) -> dict[str, Any]:
    config = read_json(source, "config.json")
    if config is None:
        raise UserError(f"{source} has no config.json. Give a model in Hugging Face's layout.")
    if config.get("model_type") != model_type:
        raise UserError(f"{source} is a '{config.get('model_type')}' model. Give a '{model_type}' model here.")
    return config


def weights_file(source: str) -> Path:
    path = _cached_weights(source) or fetch(source, WEIGHT_FILES[0]) or fetch(source, WEIGHT_FILES[1])
    if path is None:
        raise UserError(f"{source} has neither model.safetensors nor pytorch_model.bin. Save it as a single file.")
    return path


def read_tensors(source: str, rename: Callable[[str], str | None]) -> dict[str, torch.Tensor]:
    """The tensors to which `rename` gives a name, in float32."""
    path = weights_file(source)
    if path.suffix == ".bin":
        return {new: tensor.float() for name, tensor in load_pickled(path).items() if (new := rename(name))}
    try:
        with safetensors.safe_open(path, "pt") as file:
            return {new: file.get_tensor(name).float() for name in list(file.keys()) if (new := rename(name))}
    except safetensors.SafetensorError as error:
        raise UserError(f"{path} is damaged ({error}). Delete it and download it again.") from None
