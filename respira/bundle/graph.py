"""The scorer with cleaning before it, as one TorchScript module from a waveform to its score."""

from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend import cleaning
from audio_frontend.audio import SILENCE
from audio_frontend.cleaning import ArrayOps, clip_bounds, clip_count
from respira.bundle.scorer import Scorer


def _pad_to(samples: Tensor, length: int) -> Tensor:
    wanted = torch.clamp(samples.shape[0], min=length)  # type: ignore[call-overload]  # a tensor when traced
    return F.pad(samples, (0, length))[:wanted]


def _convolve(samples: Tensor, taps: np.ndarray) -> Tensor:
    return F.conv1d(samples[None, None], torch.tensor(taps)[None, None], padding=len(taps) // 2)[0, 0]


def _near_loud(samples: Tensor, threshold: float, margin: int) -> Tensor:
    loud_so_far = F.pad((samples.abs() > threshold).long(), (margin + 1, margin)).cumsum(0)
    is_near = loud_so_far[2 * margin + 1 :] > loud_so_far[: -2 * margin - 1]
    return samples[is_near.nonzero()[:, 0]]


TRACEABLE = ArrayOps[Tensor](
    pad_to=_pad_to,
    convolve=_convolve,
    divide_by_peak=lambda samples: samples / samples.abs().max(),
    near_loud=_near_loud,
)


class _Step(nn.Module):
    """A function to trace, with the module whose weights it reads."""

    def __init__(self, function: Callable[[Tensor], object], weights: nn.Module | None) -> None:
        super().__init__()
        self.function, self.weights = function, weights

    def forward(self, x: Tensor) -> object:
        return self.function(x)


def _traced(function: Callable[[Tensor], object], example: Tensor, weights: nn.Module | None = None) -> nn.Module:
    return torch.jit.trace(_Step(function, weights).eval(), example, check_trace=False)


class ScoringGraph(nn.Module):
    """Gives a waveform's score, and the probability of each class from the reference on. Too little sound gives NaN.

    Its steps are traced. It is scripted itself, because the number of clips depends on the recording.
    """

    def __init__(self, scorer: Scorer, sound: str, rate: int) -> None:
        super().__init__()
        bundle, settings = scorer.bundle, scorer.bundle.clean
        is_span = bundle.span_seconds is not None
        self.outputs = bundle.target.outputs
        self.members = len(bundle.members[sound])
        self.silence = SILENCE
        self.shortest = 0 if is_span else round(settings.shortest_seconds * rate)
        self.least_sound = 0 if is_span else round(settings.min_sound_seconds * rate)
        self.longest = round(settings.max_clip_seconds * rate)

        def clean(waveform: Tensor) -> tuple[Tensor, Tensor]:
            """What the networks hear, and the part of it that is sound."""
            waveform = waveform - waveform.double().mean().float()  # as the decoder does
            if is_span:
                whole = cleaning.normalise_span(waveform, rate, settings, TRACEABLE)
                return whole, whole
            whole = cleaning.normalise(waveform, rate, settings, TRACEABLE)
            loud = cleaning.loud_part(whole, rate, settings, TRACEABLE)
            return whole if settings.activity_for(sound) == "none" else loud, loud

        self.example = torch.randn(2 * rate, generator=torch.Generator().manual_seed(0))
        self.clean = _traced(clean, self.example)
        self.score_clip = _traced(lambda clip: scorer(sound, [{rate: clip}])[0], self.example, scorer)
        self.combine = _traced(
            lambda scores: scorer.combine({sound: scores}, bundle.last_step(sound)),
            torch.full((self.outputs, self.members), 0.1),
        )

    def forward(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        scores = torch.full([self.outputs], float("nan"))
        if waveform.shape[0] >= self.shortest:  # noqa: SIM102
            if bool(waveform.max() - waveform.min() > self.silence):
                samples, sound = self.clean(waveform)
                if sound.shape[0] >= self.least_sound:
                    scores = self.combine(self._mean_over_clips(samples))
        score = scores.sum()
        return score, torch.cat([1 - score.reshape(1), scores])

    def _mean_over_clips(self, samples: Tensor) -> Tensor:
        count = clip_count(samples.shape[0], self.longest)
        total = torch.zeros(self.outputs, self.members)
        for index in range(count):
            start, stop = clip_bounds(samples.shape[0], index, count)
            total = total + self.score_clip(samples[start:stop])
        return total / count
