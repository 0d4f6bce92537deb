"""The ensemble of systems and the fusion of sounds. Scores are (cases, outputs), and a missing one is NaN."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from audio_frontend.settings import Amount
from downstream.cases import CaseTable
from downstream.targets import Target
from downstream.targets.base import Prior
from downstream.targets.probabilities import as_columns

Scores = dict[str, dict[str, np.ndarray]]
"""`scores[sound][system]`, over some `CaseTable`."""


@dataclass(frozen=True)
class Mixing:
    """Fixed `weights` average probabilities, as in the paper; without any, they are equal.

    With `fitted`, logits are averaged with regularised weights that are learnt from the other folds.
    `weights` then serve only where nothing can be learnt, and one that is not given is 1.
    `calibrate` aims at the `prior` of the study, or at an `even` one, in which half the cases are of the reference.
    """

    weights: dict[str, Amount] = field(default_factory=dict)
    fitted: bool = False
    calibrate: bool = False
    prior: Prior = "study"

    @property
    def is_fixed(self) -> bool:
        return bool(self.weights) and not self.fitted


@dataclass(frozen=True)
class Mix:
    """A weighted mean over the scores that are present, then a slope and an intercept on its logits.

    The first class after the reference has `intercept`, and the others have `further_intercepts`.
    """

    weights: dict[str, float]
    space: Literal["probability", "logit"] = "probability"
    slope: float = 1.0
    intercept: float = 0.0
    further_intercepts: tuple[float, ...] = ()

    @property
    def intercepts(self) -> tuple[float, ...]:
        return self.intercept, *self.further_intercepts

    def apply(self, scores: Tensor, target: Target) -> Tensor:
        """From (..., outputs, members) scores, in the order of `weights`, to (..., outputs). ONNX can trace it."""
        weights = scores.new_tensor(list(self.weights.values()))
        if self.space == "logit":
            members = target.to_linear(scores.transpose(-1, -2)).transpose(-1, -2)
            linear = _weighted_mean(members, weights)
        elif self.slope == 1 and not any(self.intercepts):
            return _weighted_mean(scores, weights)
        else:
            linear = target.to_linear(_weighted_mean(scores, weights))
        return target.to_scores(self.slope * linear + scores.new_tensor(self.intercepts))

    def __call__(self, scores: Mapping[str, np.ndarray], target: Target) -> np.ndarray:
        """As `apply`, for each member's (cases, outputs) or (cases,) array."""
        members = np.stack([as_columns(scores[name]) for name in self.weights], axis=2, dtype=float)
        mixed = self.apply(torch.from_numpy(members), target).numpy()
        return mixed.reshape(scores[next(iter(self.weights))].shape)


def _weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    """Over the last axis, of the values that are not NaN."""
    is_missing = values.isnan()
    # The small term gives a score to a case that has only sounds of weight zero.
    present = torch.where(is_missing, 0, weights + 1e-12)
    return (torch.where(is_missing, 0, values) * present).sum(dim=-1) / present.sum(dim=-1)


def mean_over_folds(scores: Sequence[Tensor]) -> Tensor:
    """A system's score for audio that none of its fold models learnt from."""
    return torch.stack(list(scores)).mean(dim=0)


def unfitted(names: list[str], settings: Mixing) -> Mix:
    weights = {name: float(settings.weights.get(name, not settings.is_fixed)) for name in names}
    return Mix(weights, "logit" if settings.fitted else "probability")


def fit_mix(scores: Mapping[str, np.ndarray], cases: CaseTable, settings: Mixing, target: Target) -> Mix:
    """With too few cases nothing is fitted, and without a clear signal the weights are not.

    The other folds' scores come from models that learnt from the reported fold. Where there is no signal, weights
    that follow those scores would carry that fold's labels back to it.
    """
    mix = unfitted(list(scores), settings)
    scored = ~np.isnan(as_columns(mix(scores, target))[:, 0])
    members = {name: as_columns(values)[scored] for name, values in scores.items()}
    cases = cases.select(scored)
    if not target.can_fit_mix(cases.labels):
        return mix
    can_fit = settings.fitted and len(members) > 1
    if can_fit and any(_has_signal(values, cases, target) for values in (mix(members, target), *members.values())):
        weights = target.fit_weights(list(members.values()), cases)
        mix = Mix(dict(zip(members, weights.tolist(), strict=True)), "logit")
    if not settings.calibrate:
        return mix
    line = target.calibrate(mix(members, target), cases.labels, settings.prior)
    return replace(mix, slope=line.slope, intercept=line.intercepts[0], further_intercepts=line.intercepts[1:])


def _has_signal(scores: np.ndarray, cases: CaseTable, target: Target) -> bool:
    scored = ~np.isnan(scores[:, 0])
    return target.is_clear_of_chance(scores[scored], cases.select(scored))


@dataclass(frozen=True)
class Combination:
    """An ensemble for each sound, and their fusion. It takes `scores[sound][system]`."""

    ensembles: dict[str, Mix]
    fusion: Mix

    def by_sound(self, scores: Mapping[str, Mapping[str, np.ndarray]], target: Target) -> dict[str, np.ndarray]:
        return {sound: mix(scores[sound], target) for sound, mix in self.ensembles.items()}


def _select(scores: Scores, rows: np.ndarray) -> Scores:
    return {sound: {name: values[rows] for name, values in systems.items()} for sound, systems in scores.items()}


def fit_combination(scores: Scores, cases: CaseTable, ensemble: Mixing, fusion: Mixing, target: Target) -> Combination:
    ensembles = {sound: fit_mix(systems, cases, ensemble, target) for sound, systems in scores.items()}
    by_sound = {sound: mix(scores[sound], target) for sound, mix in ensembles.items()}
    if len(by_sound) == 1 and ensemble.calibrate:
        fusion = Mixing()
    return Combination(ensembles, fit_mix(by_sound, cases, fusion, target))


def combine_out_of_fold(
    scores: Scores, cases: CaseTable, ensemble: Mixing, fusion: Mixing, target: Target
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each sound's ensemble and the fused scores, every fold's by a combination that was fitted on the others."""
    shape = next(values.shape for systems in scores.values() for values in systems.values())
    by_sound = {sound: np.full(shape, np.nan) for sound in scores}
    fused = np.full(shape, np.nan)
    for fold in np.unique(cases.folds):
        in_fold = cases.folds == fold
        combination = fit_combination(_select(scores, ~in_fold), cases.select(~in_fold), ensemble, fusion, target)
        mixed = combination.by_sound(_select(scores, in_fold), target)
        fused[in_fold] = combination.fusion(mixed, target)
        for sound, values in mixed.items():
            by_sound[sound][in_fold] = values
    return by_sound, fused
