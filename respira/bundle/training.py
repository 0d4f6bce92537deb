"""What a bundle knows of its training data, for `validate`. It holds no id, no file name and no audio."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch

from audio_frontend.errors import UserError
from audio_frontend.profile import AudioProfile
from audio_frontend.sketch import DIGEST_BYTES, Sketches
from audio_frontend.weights import Weights
from respira.recipe.reader import build

FORMAT_VERSION = 1
TRAINING = "training.safetensors"
"""A bundle works without this file, and those of earlier releases have none."""


@dataclass(frozen=True)
class Labelling:
    """How the training labels were read: `data.*` settings, and the kinds of `corpora` that they applied to.

    `outcome` and `class_names` are for the report.
    """

    corpora: tuple[str, ...] = ()
    label: str | None = None
    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    task: str | None = None
    case: str | None = None
    outcome: str | None = None
    class_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class TrainingData:
    """`sketches` are of the labelled recordings, and `profiles` of each sound's.

    `unlabelled` has the short digests of the recordings that only pretraining heard.
    """

    labelling: Labelling
    profiles: dict[str, AudioProfile]
    sketches: Sketches
    unlabelled: frozenset[bytes]


def write_training(folder: Path, training: TrainingData) -> Path:
    unlabelled = np.array([list(digest) for digest in sorted(training.unlabelled)], np.uint8)
    arrays = asdict(training.sketches) | {"unlabelled": unlabelled.reshape(-1, DIGEST_BYTES)}
    about = {
        "format_version": FORMAT_VERSION,
        "labelling": asdict(training.labelling),
        "profiles": {sound: asdict(profile) for sound, profile in training.profiles.items()},
    }
    return Weights({name: torch.from_numpy(array) for name, array in arrays.items()}, about).save(folder / TRAINING)


def read_training(folder: Path) -> TrainingData | None:
    if not (path := folder / TRAINING).is_file():
        return None
    stored = Weights.load(path)
    if stored.about["format_version"] > FORMAT_VERSION:
        raise UserError(f"{path} was written by a newer respira. Upgrade respira to read it.")
    arrays = {name: tensor.numpy() for name, tensor in stored.tensors.items()}
    unlabelled = frozenset(row.tobytes() for row in arrays.pop("unlabelled"))
    return TrainingData(
        labelling=build(Labelling, stored.about["labelling"]),
        profiles=build(dict[str, AudioProfile], stored.about["profiles"]),
        sketches=Sketches(**arrays),
        unlabelled=unlabelled,
    )
