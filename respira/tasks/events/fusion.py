"""Stage 4 for events: mix the systems' frames, and choose how they become events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from audio_frontend.events.event import CSV_COLUMNS
from audio_frontend.files import write_text
from downstream.combine import Mix, unfitted
from downstream.events.decoding import EventPostprocessor, decode_out_of_fold
from downstream.events.fitting import read_tracks
from downstream.events.tracks import mix_tracks
from manifests.marked import Marked, marked_recordings
from manifests.recording import TEST
from manifests.tables import csv_text
from respira.bundle.frame_scorer import FrameHead
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import fold_splits
from respira.recipe.settings import Recipe
from respira.tasks.fusion import FeatureSource, Fitted
from respira.tasks.validation import Detections

POOLING = (
    "Each fold's frames became events by the rule that had the highest F1 on the other folds, "
    "and the events of all folds are pooled."
)


@dataclass(frozen=True)
class FusedEvents:
    """The events that the ensemble finds. `valid` is out of fold.

    `test` is from the mean of the folds' models and from `finder`, as in the bundle.
    """

    mix: Mix
    postprocessor: EventPostprocessor
    valid: Detections
    test: Detections
    pooling: str = POOLING


def _system_tracks(dataset: Dataset, folder: Folder, system: str) -> dict[str, np.ndarray]:
    """A development recording has the tracks of one fold's model, and a test recording the mean over all."""
    by_recording: dict[str, list[np.ndarray]] = {}
    for split in fold_splits(dataset.clips):
        for name, tracks in read_tracks(folder / "models" / system / dataset.sounds[0] / split.name).items():
            by_recording.setdefault(name, []).append(tracks)
    return {name: np.mean(tracks, axis=0) for name, tracks in by_recording.items()}


def combine(dataset: Dataset, recipe: Recipe, folder: Folder, systems: Sequence[str] = ()) -> FusedEvents:
    """The ensemble, or else an even mix of the given `systems`."""
    mix = Mix(dict.fromkeys(systems, 1.0)) if systems else unfitted(recipe.members, recipe.ensemble)
    by_system = {system: _system_tracks(dataset, folder, system) for system in mix.weights}

    def mixed(recordings: Sequence[Marked]) -> list[np.ndarray]:
        members = ({system: tracks[each.name] for system, tracks in by_system.items()} for each in recordings)
        return [mix_tracks(of_recording, mix.weights) for of_recording in members]

    postprocessor = EventPostprocessor({}, recipe.train.frame_ms, recipe.collars)
    valid = marked_recordings(clip for clip in dataset.clips if clip.case.fold is not None)
    valid_tracks = mixed(valid)
    events, decoders = decode_out_of_fold(
        valid, valid_tracks, dataset.target.classes, postprocessor.hop_seconds, recipe.collars
    )
    postprocessor = replace(postprocessor, decoders=decoders)

    test = marked_recordings(clip for clip in dataset.clips if clip.case.split == TEST)
    test_tracks = mixed(test)
    test_events = [postprocessor.events(tracks, each.seconds) for each, tracks in zip(test, test_tracks, strict=True)]
    return FusedEvents(
        mix, postprocessor, Detections(valid, valid_tracks, events), Detections(test, test_tracks, test_events)
    )


def _write_events(path: Path, detections: Detections) -> Path:
    pairs = zip(detections.recordings, detections.events, strict=True)
    rows = [event.cells(recording.file) for recording, events in pairs for event in events]
    return write_text(path, csv_text([CSV_COLUMNS, *rows]))


def fit(dataset: Dataset, recipe: Recipe, folder: Folder, features: FeatureSource) -> Fitted:
    fused = combine(dataset, recipe, folder)
    files = [_write_events(folder / "scores/events.csv", fused.valid)]
    if fused.test.recordings:
        files.append(_write_events(folder / "scores/test/events.csv", fused.test))
    return Fitted(FrameHead(fused.mix.weights, fused.postprocessor), files)
