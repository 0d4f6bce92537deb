"""The scorer: a bundle's networks and their combination. `predict` runs it, and the ONNX export traces it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import torch
from torch import Tensor, nn

from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.transformer import together
from audio_frontend.kernels.compute import Compute
from audio_frontend.kernels.layers import freeze
from downstream.combine import Mix, mean_over_folds
from respira.bundle.format import Bundle, read_weights

Waveforms = Mapping[int, Tensor]
"""One clean clip: its (samples,) at each rate."""


class Scorer(nn.Module):
    """From clean clips to a bundle's scores, in two steps.

    `forward` gives each clip's scores from each member of its sound's ensemble. `combine` takes their mean over the
    clips of a file or a case, and gives its scores. Only the networks of `sounds` are loaded, if any are named.
    """

    def __init__(self, folder: Path, bundle: Bundle, sounds: Sequence[str] = ()) -> None:
        super().__init__()
        self.bundle = bundle
        self.front_ends = nn.ModuleList()
        self.fold_models = nn.ModuleList()
        self.rates: list[int] = []
        # For each member of a sound's ensemble, the places of its front end and its fold models.
        self.places: dict[str, list[tuple[int, int]]] = {}
        loaded: dict[tuple[FrontEnd, str], int] = {}
        for sound in sounds or bundle.sounds:
            self.places[sound] = []
            for system in bundle.combination.ensembles[sound].weights:
                member = bundle.members[sound][system]
                key = member.front_end, member.front_end_weights
                if key not in loaded:
                    loaded[key] = len(self.front_ends)
                    weights = read_weights(folder, bundle, member.front_end_weights)
                    self.front_ends.append(member.front_end.build(weights))
                    self.rates.append(member.front_end.rate)
                self.places[sound].append((loaded[key], len(self.fold_models)))
                models = [member.classifier.build(read_weights(folder, bundle, name)) for name in member.models]
                self.fold_models.append(nn.ModuleList(models))
        self.eval().requires_grad_(False)

    def frozen(self, compute: Compute) -> Self:
        """Move to the device, and pack the front ends for speed. It can then no longer be traced."""
        for place, front_end in enumerate(self.front_ends):
            self.front_ends[place] = freeze(front_end, compute.device, compute.dtype)
        self.fold_models.to(compute.device)
        return self

    def forward(self, sound: str, clips: Sequence[Waveforms]) -> list[Tensor]:
        """The (outputs, members) scores of each clip, on the CPU. Members that share a front end run it once."""
        frames: dict[int, list[Tensor]] = {}
        by_member = []
        for front_end, models in self.places[sound]:
            if front_end not in frames:
                frames[front_end] = self._frames(front_end, clips)
            by_member.append([self._member_scores(models, of_clip) for of_clip in frames[front_end]])
        return [torch.stack(of_clip, dim=-1) for of_clip in zip(*by_member, strict=True)]

    def combine(self, scores: Mapping[str, Tensor], fusion: Mix) -> Tensor:
        """From the (outputs, members) scores of some sounds to (outputs,): each one's ensemble, then `fusion`."""
        target, ensembles = self.bundle.target, self.bundle.combination.ensembles
        by_sound = {sound: ensembles[sound].apply(values, target) for sound, values in scores.items()}
        missing = torch.full_like(next(iter(by_sound.values())), torch.nan)
        stacked = torch.stack([by_sound.get(sound, missing) for sound in fusion.weights], dim=-1)
        return fusion.apply(stacked, target)

    def _frames(self, place: int, clips: Sequence[Waveforms]) -> list[Tensor]:
        network = self.front_ends[place]
        waveforms = [clip[self.rates[place]][None] for clip in clips]
        if torch.jit.is_tracing():  # `together` would fix the example's length in the graph
            return [network(waveform) for waveform in waveforms]
        return together(network, waveforms)

    def _member_scores(self, place: int, frames: Tensor) -> Tensor:
        models = self.fold_models[place].children()
        return mean_over_folds([model(frames.float()).reshape(-1) for model in models]).cpu()
