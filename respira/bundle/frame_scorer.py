"""The scorer of a model with an output for each frame: from a stream of samples to the ensemble's tracks."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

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
from downstream.events.decoding import EventPostprocessor
from downstream.events.tagger import Tagger
from downstream.events.tracks import mix_tracks
from respira.bundle.format import Bundle
from respira.bundle.input_checks import InputCheck


@dataclass(frozen=True)
class FrameHead:
    """The part of a bundle that turns its members' frames into events: their `weights`, and the `postprocessor`."""

    threshold = None  # each class has its own, in the postprocessor
    weights: dict[str, float]
    postprocessor: EventPostprocessor

    @property
    def classes(self) -> tuple[str, ...]:
        return self.postprocessor.classes


class FrameScorer:
    """A bundle's networks on windows. It follows stages 0 to 4, so a test recording gets the run's tracks."""

    def __init__(self, bundle: Bundle, head: FrameHead, compute: Compute) -> None:
        self.bundle, self.head, self.device = bundle, head, compute.device
        (sound,) = bundle.sounds
        self.check, self.members = InputCheck.of(bundle, sound), bundle.members[sound]
        self.front_ends: dict[str, nn.Module] = {}
        self.taggers: dict[str, list[Tagger]] = {}
        for system, member in self.members.items():
            if not isinstance(member.classifier, BiLstm):
                raise UserError(f"{bundle.folder} names a classifier that finds no events. Copy the bundle again.")
            if member.front_end_weights not in self.front_ends:
                network = member.front_end.build(bundle.weights(member.front_end_weights))
                self.front_ends[member.front_end_weights] = freeze(network, self.device, compute.dtype)
            models = (bundle.weights(name) for name in member.models)
            self.taggers[system] = [Tagger.load(member.classifier, model).to(self.device) for model in models]

    def tracks(self, blocks: Iterable[np.ndarray], fold: int | None = None) -> tuple[np.ndarray, list[Rejected]]:
        """A recording's (frames, classes, 3) tracks, and what speaks against them. `Rejected` if it is too short.

        With a `fold`, only the models that held it out are asked.
        """
        hop = self.head.postprocessor.hop
        is_far: list[bool] = []
        window = partial(self._window, fold, is_far)
        parts = list(frame_outputs(blocks, window, hop=hop, step_frames=STEP // hop, context_frames=CONTEXT // hop))
        if not parts:
            raise Rejected("too short", "0 s")
        return np.concatenate(parts), self.check.unfamiliar(is_far)

    @torch.no_grad()
    def _window(self, fold: int | None, is_far: list[bool], samples: np.ndarray) -> np.ndarray:
        cleaning = self.bundle.clean
        if len(samples) < min(cleaning.shortest_seconds * SAMPLE_RATE, CONTEXT):
            raise Rejected("too short", f"{len(samples) / SAMPLE_RATE:.2f} s")
        clip = clean_window(samples, cleaning)
        is_far.append(self.check.is_far(clip))
        frames = {name: frames_of(network, [clip], self.device)[0][0] for name, network in self.front_ends.items()}
        by_system = {}
        for system, member in self.members.items():
            taggers = [self.taggers[system][place] for place in member.places(fold)]
            of_folds = [tagger.tracks(frames[member.front_end_weights], len(clip)) for tagger in taggers]
            by_system[system] = np.mean(of_folds, axis=0)
        return mix_tracks(by_system, self.head.weights)
