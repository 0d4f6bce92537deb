"""The scorer with cleaning before it, as one TorchScript module from a waveform to its score."""

import math
from collections.abc import Callable, Collection
from fractions import Fraction

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend import cleaning
from audio_frontend.audio import SILENCE
from audio_frontend.cleaning import ArrayOps, clip_bounds, clip_count
from audio_frontend.coughs.traceable import CoughProbability
from audio_frontend.settings import SAMPLE_RATE
from respira.bundle.input_checks import NO_COUGH, TOO_LONG, UNFAMILIAR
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


def _resampled(samples: Tensor, rate: int) -> Tensor:
    """To 16 kHz, by a polyphase windowed sinc."""
    if rate == SAMPLE_RATE:
        return samples
    up, down = Fraction(SAMPLE_RATE, rate).as_integer_ratio()
    cutoff = 0.95 * min(1, up / down)
    width = math.ceil(64 / cutoff)
    times = np.arange(-width, width + down) - np.arange(up)[:, None] * down / up
    taps = cutoff * np.sinc(cutoff * times) * np.cos(np.pi / 2 * (times / width).clip(-1, 1)) ** 2
    padded = F.pad(samples, (width, width + down))[None, None]
    return F.conv1d(padded, torch.tensor(taps, dtype=torch.float32)[:, None], stride=down)[0].T.reshape(-1)


class ScoringGraph(nn.Module):
    """A waveform's score and probabilities, or NaN where `predict` would give a status. `allowed` ones are scored.

    Its steps are traced. It is scripted itself, because the number of clips depends on the recording.
    """

    def __init__(self, scorer: Scorer, sound: str, rate: int, allowed: Collection[str]) -> None:
        super().__init__()
        bundle, settings, check = scorer.bundle, scorer.bundle.clean, scorer.checks[sound]
        limits = {status: limit for status, limit in check.limits.items() if status not in allowed}
        is_span = bundle.training.span_seconds > 0
        self.silence = SILENCE
        self.shortest = 0 if is_span else round(settings.shortest_seconds * rate)
        self.least_sound = 0 if is_span else round(settings.min_sound_seconds * rate)
        self.most_samples = limits.get(TOO_LONG, math.inf) * rate
        self.longest_clip = round(settings.max_clip_seconds * rate)
        judges = nn.ModuleDict()
        if check.novelty and UNFAMILIAR in limits:
            judges[UNFAMILIAR] = check.novelty
        if check.counter and NO_COUGH in limits:
            judges[NO_COUGH] = CoughProbability(check.counter)

        def clean(waveform: Tensor) -> tuple[Tensor, Tensor]:
            """What the networks hear, and the part of it that is sound."""
            waveform = waveform - waveform.double().mean().float()  # as the decoder does
            if is_span:
                whole = cleaning.normalise_span(waveform, rate, settings, TRACEABLE)
                return whole, whole
            whole = cleaning.normalise(waveform, rate, settings, TRACEABLE)
            loud = cleaning.loud_part(whole, rate, settings, TRACEABLE)
            return whole if settings.activity_for(sound) == "none" else loud, loud

        def judge(clip: Tensor) -> Tensor:
            """1 or 0: whether a clip is unfamiliar, and whether it lacks a cough."""
            heard, never = _resampled(clip, rate), clip[0] > math.inf
            is_far = judges[UNFAMILIAR](heard) > limits[UNFAMILIAR] if UNFAMILIAR in judges else never
            no_cough = judges[NO_COUGH](heard) < limits[NO_COUGH] if NO_COUGH in judges else never
            return torch.stack([is_far, no_cough]).float()

        def answer(scores: Tensor) -> tuple[Tensor, Tensor]:
            return scorer.head.graph_outputs(scorer.combine({sound: [scores]}, is_case=False))

        self.example = torch.randn(2 * rate, generator=torch.Generator().manual_seed(0))
        (scores,) = scorer(sound, [{rate: self.example}])
        self.shape = list(scores.shape)
        self.clean = _traced(clean, self.example)
        self.judge = _traced(judge, self.example, judges)
        self.score_clip = _traced(lambda clip: scorer(sound, [{rate: clip}])[0], self.example, scorer)
        self.answer = _traced(answer, scores)

    def forward(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        scores, refusal = torch.zeros(self.shape), torch.full([], float("nan"))
        if waveform.shape[0] >= self.shortest and waveform.shape[0] <= self.most_samples:  # noqa: SIM102
            if bool(waveform.max() - waveform.min() > self.silence):
                samples, sound = self.clean(waveform)
                if sound.shape[0] >= self.least_sound:
                    scores, faults = self._means_over_clips(samples)
                    refusal = torch.where((faults[0] > 0.5) | (faults[1] >= 1), refusal, torch.zeros([]))
        score, probabilities = self.answer(scores)
        return score + refusal, probabilities + refusal

    def _means_over_clips(self, samples: Tensor) -> tuple[Tensor, Tensor]:
        count = clip_count(samples.shape[0], self.longest_clip)
        scores, faults = torch.zeros(self.shape), torch.zeros(2)
        for index in range(count):
            start, stop = clip_bounds(samples.shape[0], index, count)
            scores = scores + self.score_clip(samples[start:stop])
            faults = faults + self.judge(samples[start:stop])
        return scores / count, faults / count
