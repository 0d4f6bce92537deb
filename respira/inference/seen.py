"""What a model knows of its training audio, and how new recordings compare with it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from audio_frontend.audio import Audio
from audio_frontend.channel import describe_channel
from audio_frontend.fingerprint import fingerprint
from audio_frontend.profile import Channel
from audio_frontend.sketch import short_digest
from manifests.corpora.reading import Data
from manifests.recording import ALWAYS_TRAIN
from manifests.scores import read_scores
from respira.bundle.training import TrainingData, read_training
from respira.engine.units import is_done
from respira.experiment.dataset import MANIFEST_UNIT, Dataset
from respira.experiment.folder import Folder
from respira.experiment.training_data import training_data
from respira.recipe.reader import build
from respira.tasks import task_of

CANNOT_TELL = (
    "This model holds no record of its training data, as it is from an earlier respira. So it cannot tell whether it "
    "was trained on any of these recordings, whether they are like its training audio, or how its labels were read. "
    "Check those yourself, or give the experiment folder that it was trained in."
)


@dataclass(frozen=True)
class Comparison:
    """One new file against the training data. Pretraining may have heard a file that has no label."""

    channel: Channel
    digest: str
    is_seen: bool = False
    was_pretrained_on: bool = False


def compare(training: TrainingData | None, audio: Audio) -> Comparison:
    channel = describe_channel(audio)
    if training is None:
        return Comparison(channel, audio.digest)
    sketches = training.sketches
    is_seen = sketches.has_exact(audio.digest) or sketches.has_copy(fingerprint(audio.samples))
    return Comparison(channel, audio.digest, is_seen, short_digest(audio.digest) in training.unlabelled)


def unlike_training(training: TrainingData, channels: Mapping[str, Sequence[Channel]]) -> list[str]:
    """A sentence for each sound whose `channels` differ from the training audio's."""
    sentences = []
    for sound, of_sound in channels.items():
        if differences := list(training.profiles[sound].differences(of_sound)):
            which = f" of {sound}" if len(training.profiles) > 1 else ""
            sentences.append(f"The recordings{which} are unlike the training audio: {'; '.join(differences)}.")
    return sentences


def find_training(bundle_folder: Path) -> TrainingData | None:
    """An earlier release's bundle has no record, but the experiment around it may still hold the same facts."""
    return read_training(bundle_folder) or _from_experiment(bundle_folder.resolve())


def _from_experiment(bundle_folder: Path) -> TrainingData | None:
    path = bundle_folder.parent
    if bundle_folder.name != "model" or not (is_done(path, "fuse") and is_done(path, MANIFEST_UNIT)):
        return None
    try:
        settings = json.loads((path / "data/about.json").read_bytes())["config"]["data"]
        data = build(Data, settings)
        dataset = Dataset(Folder(path), data, task_of(data).target)
        cases = {clip.case.id for clip in dataset.clips if clip.case.fold not in (None, ALWAYS_TRAIN)}
        if cases != read_scores(path / "scores/final.txt").keys():  # stage 0 has run on other data since
            return None
        return training_data(dataset, was_pretrained=(path / "pretrain").is_dir())
    except OSError:  # the cleaned audio was deleted to save space
        return None
