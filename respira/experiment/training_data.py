"""Describe an experiment's development audio for its bundle, from what stage 0 measured."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from audio_frontend.profile import AudioProfile, Channel
from audio_frontend.sketch import Sketches, short_digest
from manifests.clip import Clip
from manifests.corpora import CORPORA
from manifests.recording import DEV
from manifests.screening import fingerprints_file, outcomes_file
from respira.bundle.training import Labelling, TrainingData
from respira.experiment.dataset import Dataset
from respira.report.outcome import outcome_of


@dataclass(frozen=True)
class _Measured:
    """The file that a clip was cut from."""

    sound: str
    digest: str
    channel: Channel
    fingerprint: np.ndarray


def training_data(dataset: Dataset, *, was_pretrained: bool) -> TrainingData:
    labelled = list(_measured(dataset.folder / "data", [clip for clip in dataset.clips if clip.case.fold is not None]))
    heard = [clip for clip in dataset.pretraining_clips if clip.case.split == DEV] if was_pretrained else []
    unlabelled = {file.digest for file in _measured(dataset.folder / "data", heard)}
    unlabelled -= {file.digest for file in labelled}
    profiles = {}
    for sound in dataset.sounds:
        channels = {file.digest: file.channel for file in labelled if file.sound == sound}
        profiles[sound] = AudioProfile.of(list(channels.values()))
    return TrainingData(
        labelling=_labelling(dataset),
        profiles=profiles,
        sketches=Sketches.of([(file.digest, file.fingerprint) for file in labelled]),
        unlabelled=frozenset(map(short_digest, unlabelled)),
    )


def _labelling(dataset: Dataset) -> Labelling:
    data = dataset.settings
    outcome = outcome_of(data, dataset.conventions)
    return Labelling(
        corpora=tuple(sorted({clip.case.corpus for clip in dataset.clips} & CORPORA.keys())),
        label=data.label,
        positive=data.positive,
        negative=data.negative,
        classes=data.classes,
        task=data.task,
        case=data.case,
        outcome=outcome.name,
        class_names=outcome.classes,
    )


def _measured(folder: Path, clips: Sequence[Clip]) -> Iterator[_Measured]:
    sounds = {clip.id: clip.sound for clip in clips}
    for shard in sorted({name.split("/")[0] for name in sounds}):
        fingerprints = np.load(fingerprints_file(folder, shard), mmap_mode="r")
        for index, outcome in enumerate(json.loads(outcomes_file(folder, shard).read_bytes())):
            names = [clip["clip"] for clip in outcome.get("clips", []) if clip["clip"] in sounds]
            if names:
                fingerprint = np.array(fingerprints[outcome.get("file", index)])
                yield _Measured(sounds[names[0]], outcome["digest"], outcome["channel"], fingerprint)
