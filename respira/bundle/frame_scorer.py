"""The scorer of a model of events: from a stream of samples to the ensemble's tracks."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from torch import nn

from audio_frontend.decoding.streaming import frame_outputs
from audio_frontend.errors import Rejected, UserError
from audio_frontend.events.windows import CONTEXT, STEP, clean_window
from audio_frontend.kernels.compute import Compute
from audio_frontend.kernels.layers import freeze
from audio_frontend.settings import SAMPLE_RATE
from downstream.classifiers import BiLstm
from downstream.dump import frames_of
from downstream.events.tagger import Tagger
from downstream.events.tracks import mix_tracks
from respira.bundle.format import Bundle, read_weights


class FrameScorer:
    """It takes the steps of stages 0 to 4, so it gives a test recording the tracks that the run gave it."""

    def __init__(self, folder: Path, bundle: Bundle, compute: Compute) -> None:
        if bundle.finder is None:
            raise UserError(
                f"{folder} holds a model that scores whole recordings, and finds no events. Use respira predict, "
                "with --window for scores over time, or train one on marks with data.target=events."
            )
        self.bundle, self.finder, self.device = bundle, bundle.finder, compute.device
        (sound,) = bundle.sounds
        self.weights = bundle.combination.ensembles[sound].weights
        self.members = bundle.members[sound]
        self.front_ends: dict[str, nn.Module] = {}
        self.taggers: dict[str, list[Tagger]] = {}
        for system, member in self.members.items():
            if not isinstance(member.classifier, BiLstm):
                raise UserError(f"{folder} names a classifier that finds no events. Copy the bundle again.")
            if member.front_end_weights not in self.front_ends:
                network = member.front_end.build(read_weights(folder, bundle, member.front_end_weights))
                self.front_ends[member.front_end_weights] = freeze(network, self.device, compute.dtype)
            models = (read_weights(folder, bundle, name) for name in member.models)
            self.taggers[system] = [Tagger.load(member.classifier, model).to(self.device) for model in models]

    def tracks(self, blocks: Iterable[np.ndarray]) -> np.ndarray:
        """The (frames, classes, 3) tracks of a recording. Raises `Rejected` if it is too short."""
        hop = self.finder.hop
        windows = frame_outputs(blocks, self._window, hop=hop, step_frames=STEP // hop, context_frames=CONTEXT // hop)
        parts = list(windows)
        if not parts:
            raise Rejected("too short", "0 s")
        return np.concatenate(parts)

    @torch.no_grad()
    def _window(self, samples: np.ndarray) -> np.ndarray:
        cleaning = self.bundle.clean
        if len(samples) < min(cleaning.shortest_seconds * SAMPLE_RATE, CONTEXT):
            raise Rejected("too short", f"{len(samples) / SAMPLE_RATE:.2f} s")
        clip = clean_window(samples, cleaning)
        frames = {name: frames_of(network, [clip], self.device)[0][0] for name, network in self.front_ends.items()}
        by_system = {}
        for system, member in self.members.items():
            of_folds = [tagger.tracks(frames[member.front_end_weights], len(clip)) for tagger in self.taggers[system]]
            by_system[system] = np.mean(of_folds, axis=0)
        return mix_tracks(by_system, self.weights)
