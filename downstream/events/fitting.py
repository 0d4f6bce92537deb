"""One fit of a tagger, and the tracks that it gives for the recordings that it did not learn from."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from audio_frontend.events.windows import join_windows
from audio_frontend.front_ends import FrontEnd
from audio_frontend.kernels.compute import fetch, send
from audio_frontend.weights import Weights
from downstream.classifiers.bilstm import BiLstm
from downstream.events.crops import Crops
from downstream.events.tagger import Tagger
from downstream.schedule import Fitting
from downstream.store import Features
from downstream.supervised_pretraining import average_model
from downstream.system import Split
from downstream.targets import Target
from downstream.training import Objective, minimise, safe_compute
from downstream.windows import spec_augment
from manifests.clip import Clip
from manifests.marked import windows_by_recording

MODEL_SUFFIX, TRACKS_SUFFIX = ".safetensors", ".tracks.safetensors"


def train_tagger(classifier: BiLstm, crops: Crops, classes: int, fitting: Fitting) -> Tagger:
    """Minimises the binary cross-entropy of every track, on `schedule.window` frames at a time."""
    schedule = fitting.schedule
    torch.manual_seed(fitting.seed if fitting.initial_seed is None else fitting.initial_seed)
    mean, deviation = crops.statistics()
    tagger = Tagger(classifier, crops.regridding, len(mean), classes)
    if fitting.start:
        tagger.load_state_dict(fitting.start.tensors)
    if schedule.standardise:
        # A band that the corpus leaves empty must not be scaled up without bound.
        tagger.mean, tagger.scale = mean, 1 / (deviation + 0.05 * deviation.mean() + 1e-3)
    fitting = replace(fitting, compute=safe_compute(tagger, fitting.compute))
    device, autocast = fitting.compute.device, fitting.compute.autocast()
    chances = crops.chances(balanced=schedule.balance == "label")
    all_frames = sum(map(len, crops.tracks))
    updates = schedule.updates_per_epoch or math.ceil(all_frames / (schedule.batch * schedule.window))

    def losses(rng: np.random.Generator) -> Iterator[Tensor]:
        for _ in range(updates):
            batch = crops.batch(rng.choice(len(chances), schedule.batch, p=chances), schedule.window, rng)
            frames, tracks, weights = (send(part.numpy(), device) for part in batch)
            with autocast:
                logits = tagger(spec_augment(frames, tagger.mean, schedule))
            yield F.binary_cross_entropy_with_logits(logits, tracks, weights) * tracks[0, 0].numel()

    minimise(tagger.to(device), Objective(losses, updates, warm_up=0.1, max_gradient_norm=1), fitting)
    return tagger


def fit_and_tag(
    classifier: BiLstm,
    front_end: FrontEnd,
    shards: Sequence[Path],
    split: Split,
    source: str | None,
    fitting: Fitting,
    starts: Sequence[Path],
    stem: Path,
    *,
    target: Target,
) -> list[Path]:
    """As `fit_and_score`: write the model, and the tracks of the split's other recordings."""
    features = Features(shards)
    crops = Crops(features, split.train, target.classes, fitting.schedule)
    start = average_model([Weights.load(path) for path in starts]) if starts else None
    fitting = replace(fitting, start=start)
    trained = train_tagger(classifier, crops, len(target.classes), fitting)
    model = trained.weights().save(stem.with_suffix(MODEL_SUFFIX))
    # Tagged from the saved file and in float32, as a bundle will.
    device = fitting.compute.device
    tagger = Tagger.load(classifier, Weights.load(model)).to(device)

    def tag(clip: Clip) -> Tensor:
        return tagger.tracks_on_device(send(features.of_clip(clip), device), clip.samples)

    recordings = windows_by_recording([*split.valid, *split.test])
    tagged = iter(fetch([tag(clip) for windows in recordings.values() for clip in windows]))
    tracks = {
        str(number): torch.from_numpy(join_windows([next(tagged) for _ in windows], tagger.regridding.hop))
        for number, windows in enumerate(recordings.values())
    }
    stored = Weights(tracks, {"recordings": list(recordings)}).save(stem.with_suffix(TRACKS_SUFFIX))
    if fitting.progress:
        fitting.progress.unlink(missing_ok=True)
    return [model, stored]


def read_tracks(stem: Path) -> dict[str, np.ndarray]:
    """What one fit gave for each recording."""
    stored = Weights.load(stem.with_suffix(TRACKS_SUFFIX))
    return {name: stored.tensors[str(number)].numpy() for number, name in enumerate(stored.about["recordings"])}
