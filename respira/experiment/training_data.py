"""Write the record of who a model was trained on, from what stage 0 measured."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from audio_frontend.errors import UserError
from audio_frontend.sketch import DIGEST_BYTES, Sketches, short_digest
from manifests.clip import Clip
from manifests.corpora.table.people import EACH_FILE
from manifests.recording import ALWAYS_TRAIN, DEV
from manifests.scores import read_scores
from manifests.screening import fingerprints_file, outcomes_file
from respira.bundle.format import Bundle, read_bundle
from respira.bundle.record import TrainingRecord, read_record, save_record
from respira.experiment.dataset import Dataset


def write_record(dataset: Dataset, bundle: Bundle) -> Path:
    clips = [clip for clip in dataset.clips if clip.case.fold is not None]
    labelled = dict(_fingerprints(dataset.folder / "data", clips))
    was_pretrained = (dataset.folder / "pretrain").is_dir()
    heard = [clip for clip in dataset.pretraining_clips if clip.case.split == DEV] if was_pretrained else []
    unlabelled = sorted({digest for digest, _ in _fingerprints(dataset.folder / "data", heard)} - labelled.keys())
    arrays = vars(Sketches.of(list(labelled.items()))) | {
        "unlabelled": np.array([list(short_digest(x)) for x in unlabelled], np.uint8).reshape(-1, DIGEST_BYTES)
    }
    people = {clip.case.subject for clip in clips if clip.case.is_person and dataset.settings.subject != EACH_FILE}
    tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
    return save_record(bundle.folder, bundle.checksums, tensors, people)


def find_record(bundle: Bundle) -> TrainingRecord | None:
    return read_record(bundle.folder, bundle.checksums)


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


def _fingerprints(folder: Path, clips: Sequence[Clip]) -> Iterator[tuple[str, np.ndarray]]:
    """The digest and the fingerprint of each file that the clips were cut from."""
    names = {clip.id for clip in clips}
    for shard in sorted({name.split("/")[0] for name in names}):
        fingerprints = np.load(fingerprints_file(folder, shard), mmap_mode="r")
        for index, outcome in enumerate(json.loads(outcomes_file(folder, shard).read_bytes())):
            if any(clip["clip"] in names for clip in outcome.get("clips", [])):
                yield outcome["digest"], np.array(fingerprints[outcome.get("file", index)])
