"""The record of who a model was trained on. It tells that to anyone who has a recording, so no bundle holds it."""

import contextlib
import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import safetensors.torch
import torch

from audio_frontend.errors import UserError
from audio_frontend.sketch import DIGEST_BYTES, Sketches, short_digest
from audio_frontend.weights import Weights
from manifests.clip import Clip
from manifests.recording import ALWAYS_TRAIN, DEV
from manifests.scores import read_scores
from manifests.screening import fingerprints_file, outcomes_file
from respira.bundle.format import Bundle, read_bundle
from respira.experiment.dataset import Dataset

RECORD = "data/training.safetensors"
FILE_AS_PERSON = "file"


@dataclass(frozen=True)
class TrainingRecord:
    """The `sketches` of a model's labelled recordings, and the ids of their `people`, where those are real ids.

    `unlabelled` has the short digests of the recordings that only pretraining heard.
    """

    sketches: Sketches
    people: frozenset[str]
    unlabelled: frozenset[bytes]


def write_record(dataset: Dataset, bundle: Bundle) -> Path:
    clips = [clip for clip in dataset.clips if clip.case.fold is not None]
    labelled = dict(_fingerprints(dataset.folder / "data", clips))
    was_pretrained = (dataset.folder / "pretrain").is_dir()
    heard = [clip for clip in dataset.pretraining_clips if clip.case.split == DEV] if was_pretrained else []
    unlabelled = sorted({digest for digest, _ in _fingerprints(dataset.folder / "data", heard)} - labelled.keys())
    arrays = vars(Sketches.of(list(labelled.items()))) | {
        "unlabelled": np.array([list(short_digest(x)) for x in unlabelled], np.uint8).reshape(-1, DIGEST_BYTES)
    }
    people = {clip.case.subject for clip in clips if clip.case.is_person and dataset.settings.subject != FILE_AS_PERSON}
    tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
    about = {"people": sorted(people), "model": _model_identity(bundle)}
    return Weights(tensors, about | {"checksum": _checksum(tensors, about)}).save(dataset.folder / RECORD)


def find_record(bundle: Bundle) -> TrainingRecord | None:
    """None for a bundle that has left its experiment folder."""
    if not (path := bundle.folder.resolve().parent / RECORD).is_file():
        return None
    try:
        stored = Weights.load(path)
        is_whole = stored.about.pop("checksum", None) == _checksum(stored.tensors, stored.about)
    except (UserError, KeyError):
        is_whole = False
    if not is_whole:
        raise UserError(f"{path} is damaged. Make it again: respira run --exp {path.parent.parent} --stage 4")
    if stored.about["model"] != _model_identity(bundle):
        return None
    arrays = {name: tensor.numpy() for name, tensor in stored.tensors.items()}
    unlabelled = frozenset(row.tobytes() for row in arrays.pop("unlabelled"))
    return TrainingRecord(Sketches(**arrays), frozenset(stored.about["people"]), unlabelled)


def restore_record(dataset: Dataset) -> None:
    """Write the record for a migrated folder, if it has a model and still holds the data that it was trained on."""
    folder = dataset.folder
    with contextlib.suppress(OSError, UserError):  # there is no model, or the cleaned audio was deleted to save space
        scored, prepared = ((folder / name).read_bytes() for name in ("scores/about.json", "data/about.json"))
        if json.loads(scored)["config"]["data"] == json.loads(prepared)["config"]["data"] and _scored_these(dataset):
            write_record(dataset, read_bundle(folder.path))


def _scored_these(dataset: Dataset) -> bool:
    """A model of events lists no cases, so only its settings can be compared."""
    cases = {clip.case.id for clip in dataset.clips if clip.case.fold not in (None, ALWAYS_TRAIN)}
    return not (path := dataset.folder / "scores/final.txt").is_file() or read_scores(path).keys() == cases


def _model_identity(bundle: Bundle) -> list[int]:
    members = (member for systems in bundle.members.values() for member in systems.values())
    return sorted(bundle.checksums[name] for member in members for name in member.models)


def _checksum(tensors: dict[str, torch.Tensor], about: object) -> int:
    return zlib.crc32(safetensors.torch.save(tensors) + json.dumps(about, sort_keys=True).encode())


def _fingerprints(folder: Path, clips: Sequence[Clip]) -> Iterator[tuple[str, np.ndarray]]:
    """The digest and the fingerprint of each file that the clips were cut from."""
    names = {clip.id for clip in clips}
    for shard in sorted({name.split("/")[0] for name in names}):
        fingerprints = np.load(fingerprints_file(folder, shard), mmap_mode="r")
        for index, outcome in enumerate(json.loads(outcomes_file(folder, shard).read_bytes())):
            if any(clip["clip"] in names for clip in outcome.get("clips", [])):
                yield outcome["digest"], np.array(fingerprints[outcome.get("file", index)])
