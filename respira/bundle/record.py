"""The record of who a model was trained on. Anyone who has a recording can look it up, so no bundle holds it."""

import json
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import safetensors.torch
from torch import Tensor

from audio_frontend.errors import UserError
from audio_frontend.sketch import Sketches
from audio_frontend.weights import Weights

RECORD = "data/training.safetensors"
"""Its place in the experiment folder."""


@dataclass(frozen=True)
class TrainingRecord:
    """The `sketches` of a model's labelled recordings, and the ids of their `people`, where those are real ids.

    `unlabelled` has the short digests of the recordings that only pretraining heard.
    """

    sketches: Sketches
    people: frozenset[str]
    unlabelled: frozenset[bytes]


def save_record(model: Path, checksums: Mapping[str, int], tensors: dict[str, Tensor], people: Collection[str]) -> Path:
    """For the bundle in the folder `model`, which has these `checksums`."""
    about = {"people": sorted(people), "model": _identity(checksums)}
    return Weights(tensors, about | {"checksum": _checksum(tensors, about)}).save(model.parent / RECORD)


def read_record(model: Path, checksums: Mapping[str, int]) -> TrainingRecord | None:
    """None for a bundle that has left its experiment folder."""
    experiment = model.resolve().parent
    if not (path := experiment / RECORD).is_file():
        return None
    try:
        stored = Weights.load(path)
        is_whole = stored.about.pop("checksum", None) == _checksum(stored.tensors, stored.about)
    except (UserError, KeyError):
        is_whole = False
    if not is_whole:
        raise UserError(f"{path} is damaged. Delete it, and make it again: respira run --exp {experiment} --stage 4")
    if stored.about["model"] != _identity(checksums):
        return None
    arrays = {name: tensor.numpy() for name, tensor in stored.tensors.items()}
    unlabelled = frozenset(row.tobytes() for row in arrays.pop("unlabelled"))
    return TrainingRecord(Sketches(**arrays), frozenset(stored.about["people"]), unlabelled)


def _identity(checksums: Mapping[str, int]) -> list[int]:
    return sorted(value for name, value in checksums.items() if name.startswith("models/"))


def _checksum(tensors: dict[str, Tensor], about: object) -> int:
    return zlib.crc32(safetensors.torch.save(tensors) + json.dumps(about, sort_keys=True).encode())
