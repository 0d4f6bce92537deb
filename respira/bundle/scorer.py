"""The scorer: a bundle's networks, checks and head. `predict` and `validate` run it, and the ONNX export traces it."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self

import torch
from torch import Tensor, nn

from audio_frontend.cleaning import ClipSamples
from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.transformer import together
from audio_frontend.kernels.compute import Compute
from audio_frontend.kernels.layers import freeze
from audio_frontend.weights import Weights
from downstream.classifiers import Classifier
from downstream.combine import mean_over_folds
from respira.bundle.format import Bundle
from respira.bundle.input_checks import InputCheck

Waveforms = Mapping[int, Tensor]
"""One clean clip: its (samples,) at each rate."""


class Head(Protocol):
    """The part of a bundle that belongs to a task with one answer for each case: from members' scores to the answer.

    A `unit` is the name of a `PredictionUnit`, and empty for audio that is none.
    """

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the probabilities that it gives beside its score."""

    @property
    def threshold(self) -> Any:
        """`Model.threshold`."""

    @property
    def columns(self) -> Sequence[str]:
        """Those that `predict` adds: fields of `Prediction`, and `p_<class>`."""

    def fold_model(self, classifier: Classifier, weights: Weights) -> nn.Module:
        """The network from frames to (outputs,) scores."""

    def combine(self, scores: Mapping[str, Tensor], *, fused: bool) -> Tensor:
        """From the (outputs, members) scores of some sounds to (outputs,). Unless `fused`, there is one sound."""

    def answer(self, scores: Sequence[float], unit: str) -> dict[str, Any]:
        """The fields of a `Prediction` that follow from (outputs,) scores, `score` among them."""

    def note(self, unit: str) -> str:
        """What to tell the user once of the answers for this unit, if anything."""

    def graph_outputs(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """ONNX's `score` and `probabilities`. The second is dropped without `classes`."""

    def graph_metadata(self, unit: str) -> dict[str, str]: ...


class Scorer(nn.Module):
    """From clean clips to a bundle's scores, or through `checks[sound]` to the reason why it has none.

    `forward` gives each clip's scores from each member of its sound's ensemble. `head.combine` takes their mean over
    the clips of a file or a case. Only the networks of `sounds` are loaded, if any are named.
    """

    def __init__(self, bundle: Bundle, head: Head, sounds: Sequence[str] = ()) -> None:
        super().__init__()
        self.bundle, self.head = bundle, head
        self.checks = {sound: InputCheck.of(bundle, sound) for sound in sounds or bundle.sounds}
        self.device = torch.device("cpu")
        self.front_ends = nn.ModuleList()
        self.fold_models = nn.ModuleList()
        # For each member of a sound's ensemble, the places of its front end and its fold models.
        self.places: dict[str, list[tuple[int, int]]] = {sound: [] for sound in self.checks}
        loaded: dict[tuple[FrontEnd, str], int] = {}
        for sound, places in self.places.items():
            for member in bundle.members[sound].values():
                key = member.front_end, member.front_end_weights
                if key not in loaded:
                    loaded[key] = len(self.front_ends)
                    self.front_ends.append(member.front_end.build(bundle.weights(member.front_end_weights)))
                places.append((loaded[key], len(self.fold_models)))
                models = [head.fold_model(member.classifier, bundle.weights(name)) for name in member.models]
                self.fold_models.append(nn.ModuleList(models))
        self.eval().requires_grad_(False)

    def frozen(self, compute: Compute) -> Self:
        """Move to the device, and pack the front ends for speed. It can then no longer be traced."""
        self.device = compute.device
        for place, front_end in enumerate(self.front_ends):
            self.front_ends[place] = freeze(front_end, compute.device, compute.dtype)
        self.fold_models.to(compute.device)
        return self

    def forward(self, sound: str, clips: Sequence[Waveforms], fold: int | None = None) -> list[Tensor]:
        """The (outputs, members) scores of each clip, on the CPU. With a `fold`, by the models that held it out."""
        frames: dict[int, list[Tensor]] = {}
        by_member = []
        for member, (front_end, place) in zip(self.bundle.members[sound].values(), self.places[sound], strict=True):
            if front_end not in frames:
                waveforms = [clip[member.front_end.rate][None] for clip in clips]
                frames[front_end] = _frames(self.front_ends[front_end], waveforms)
            of_folds = list(self.fold_models[place].children())
            models = [of_folds[index] for index in member.places(fold)]
            by_member.append([_mean_score(models, of_clip) for of_clip in frames[front_end]])
        return [torch.stack(of_clip, dim=-1) for of_clip in zip(*by_member, strict=True)]

    @torch.no_grad()
    def score_clips(self, sound: str, clips: Sequence[ClipSamples], fold: int | None = None) -> list[Tensor]:
        """`forward` for arrays."""
        waveforms = [{rate: torch.from_numpy(x).to(self.device) for rate, x in clip.items()} for clip in clips]
        return [scores.double() for scores in self(sound, waveforms, fold)]

    def combine(self, clip_scores: Mapping[str, Sequence[Tensor]], *, is_case: bool) -> Tensor:
        """From what `forward` gave for the clips of each sound to the (outputs,) scores of their file or case."""
        means = {sound: torch.stack(list(scores)).mean(dim=0) for sound, scores in clip_scores.items()}
        return self.head.combine(means, fused=self.bundle.fuses(is_case=is_case))


def _frames(front_end: nn.Module, waveforms: list[Tensor]) -> list[Tensor]:
    if torch.jit.is_tracing():  # `together` would fix the example's length in the graph
        return [front_end(waveform) for waveform in waveforms]
    return together(front_end, waveforms)


def _mean_score(models: Sequence[nn.Module], frames: Tensor) -> Tensor:
    return mean_over_folds([model(frames.float()).reshape(-1) for model in models]).cpu()
