"""One fit of a tagger, and the tracks that it gives for the recordings that it did not learn from."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import nn

from audio_frontend.errors import UserError
from audio_frontend.events.windows import join_windows
from audio_frontend.front_ends import FrontEnd
from audio_frontend.weights import Weights
from downstream.classifiers.bilstm import BiLstm
from downstream.events.crops import Crops
from downstream.events.tagger import Tagger
from downstream.schedule import Fitting
from downstream.store import Features
from downstream.supervised_pretraining import average_model
from downstream.system import Split
from downstream.targets import Target
from downstream.training import curves, safe_compute
from downstream.windows import spec_augment
from manifests.clip import Clip
from manifests.marked import windows_by_recording

MODEL_SUFFIX, TRACKS_SUFFIX = ".safetensors", ".tracks.safetensors"
WARM_UP_SHARE = 0.1
MAX_GRADIENT_NORM = 1.0


def train_tagger(classifier: BiLstm, crops: Crops, classes: int, fitting: Fitting) -> Tagger:
    """Minimises the binary cross-entropy of every track, on `schedule.window` frames at a time."""
    schedule = fitting.schedule
    torch.manual_seed(fitting.seed if fitting.initial_seed is None else fitting.initial_seed)
    rng = np.random.default_rng(fitting.seed)
    mean, deviation = crops.statistics()
    tagger = Tagger(classifier, crops.regridding, len(mean), classes)
    if fitting.start:
        tagger.load_state_dict(fitting.start.tensors)
    torch.manual_seed(fitting.seed)
    if schedule.standardise:
        # A band that the corpus leaves empty must not be scaled up without bound.
        tagger.mean, tagger.scale = mean, 1 / (deviation + 0.05 * deviation.mean() + 1e-3)
    compute = safe_compute(tagger, fitting.compute)
    tagger.to(compute.device).train()
    kind = torch.optim.Adam if schedule.optimiser == "adam" else torch.optim.AdamW
    optimiser = kind(tagger.parameters(), schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True)
    chances = crops.chances(balanced=schedule.balance == "label")
    all_frames = sum(map(len, crops.tracks))
    updates = schedule.updates_per_epoch or math.ceil(all_frames / (schedule.batch * schedule.window))

    with curves(fitting.curves, 0) as draw:
        for epoch in range(schedule.epochs):
            total = torch.zeros((), device=compute.device)
            for update in range(updates):
                done = (epoch * updates + update + 0.5) / (schedule.epochs * updates)
                factor = min(done / WARM_UP_SHARE, math.cos(done * math.pi / 2) ** 2)
                optimiser.param_groups[0]["lr"] = schedule.learning_rate * (factor if schedule.decay == "cosine" else 1)
                batch = crops.batch(rng.choice(len(chances), schedule.batch, p=chances), schedule.window, rng)
                frames, tracks, weights = (part.to(compute.device) for part in batch)
                with compute.autocast():
                    logits = tagger(spec_augment(frames, tagger.mean, schedule))
                loss = F.binary_cross_entropy_with_logits(logits, tracks, weights) * tracks[0, 0].numel()
                optimiser.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(tagger.parameters(), MAX_GRADIENT_NORM)
                optimiser.step()
                total += loss.detach() / updates
            if not math.isfinite(mean_loss := total.item()):
                raise UserError("Training diverged: the loss is not finite. Lower the system's train.learning_rate.")
            draw("loss/train", mean_loss, epoch)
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

    def tag(clip: Clip) -> np.ndarray:
        frames = torch.from_numpy(features.read(features.rows_of[clip.id][0]))
        return tagger.tracks(frames.to(device), clip.samples)

    tracks = {
        name: torch.from_numpy(join_windows([tag(clip) for clip in windows], tagger.regridding.hop))
        for name, windows in windows_by_recording([*split.valid, *split.test]).items()
    }
    stored = Weights({str(number): x for number, x in enumerate(tracks.values())}, {"recordings": list(tracks)})
    return [model, stored.save(stem.with_suffix(TRACKS_SUFFIX))]


def read_tracks(stem: Path) -> dict[str, np.ndarray]:
    """What one fit gave for each recording."""
    stored = Weights.load(stem.with_suffix(TRACKS_SUFFIX))
    return {name: stored.tensors[str(number)].numpy() for number, name in enumerate(stored.about["recordings"])}
