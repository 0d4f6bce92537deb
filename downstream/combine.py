"""The ensemble of systems and the fusion of sounds. A missing score is NaN."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from audio_frontend.settings import Amount
from downstream.metrics import MIN_CASES, balancing_weights, logit, sigmoid

PULL_TO_EQUAL = 20.0
"""The penalty that keeps fitted weights near equal ones until the data says otherwise."""


@dataclass(frozen=True)
class Mixing:
    """Fixed `weights` average probabilities, as in the paper; without any, they are equal.

    With `fitted`, logits are averaged with regularised weights that are learnt from the other folds.
    `weights` then serve only where nothing can be learnt, and one that is not given is 1.
    """

    weights: dict[str, Amount] = field(default_factory=dict)
    fitted: bool = False
    calibrate: bool = False

    @property
    def is_fixed(self) -> bool:
        return bool(self.weights) and not self.fitted


@dataclass(frozen=True)
class Mix:
    """A weighted mean over the scores that are present, then a slope and an intercept on its logit."""

    weights: dict[str, float]
    space: Literal["probability", "logit"] = "probability"
    slope: float = 1.0
    intercept: float = 0.0

    def __call__(self, scores: Mapping[str, np.ndarray]) -> np.ndarray:
        matrix = np.stack([scores[name] for name in self.weights], axis=1)
        mean = _mean(logit(matrix) if self.space == "logit" else matrix, np.array(list(self.weights.values())))
        if self.space == "probability" and (self.slope, self.intercept) == (1, 0):
            return mean
        with np.errstate(invalid="ignore"):
            return sigmoid(self.slope * (mean if self.space == "logit" else logit(mean)) + self.intercept)


def _mean(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # The small term gives a score to a subject who has only sounds of weight zero.
    present = ~np.isnan(matrix) * (weights + 1e-12)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(matrix) * present).sum(axis=1) / present.sum(axis=1)


def _log_loss(logits: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.logaddexp(0, logits) - targets * logits


def platt(logits: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> tuple[float, float]:
    """The slope and the intercept that calibrate `logits`. The slope stays positive, so the order never turns."""
    from scipy.optimize import minimize

    positives, negatives = labels.sum(), len(labels) - labels.sum()
    targets = np.where(labels == 1, (positives + 1) / (positives + 2), 1 / (negatives + 2))
    mean, spread = logits.mean(), max(logits.std(), 1e-3)

    def loss(line: np.ndarray) -> float:
        return float(np.average(_log_loss(line[0] * (logits - mean) / spread + line[1], targets), weights=weights))

    slope, intercept = minimize(loss, [1.0, 0.0], bounds=[(0.1, 10), (-20, 20)]).x
    return float(slope / spread), float(intercept - slope * mean / spread)


def _fit_weights(logits: np.ndarray, labels: np.ndarray, sources: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    importance, count = balancing_weights(labels, sources), logits.shape[1]
    spread = np.array(
        [max(column[~np.isnan(column)].std(), 1e-3) if np.isfinite(column).any() else 1 for column in logits.T]
    )
    scaled = np.nan_to_num(logits / spread)

    def loss(values: np.ndarray) -> float:
        weights = values[:count]
        penalty = PULL_TO_EQUAL * np.square(weights - weights.mean()).sum()
        return float((importance * _log_loss(scaled @ weights + values[count], labels)).sum() + penalty)

    start, bounds = np.r_[np.ones(count) / count, 0], [(0.01, 10)] * count + [(-50, 50)]
    weights = minimize(loss, start, bounds=bounds).x[:count] / spread
    return weights / weights.sum()


def unfitted(names: list[str], settings: Mixing) -> Mix:
    weights = {name: float(settings.weights.get(name, not settings.is_fixed)) for name in names}
    return Mix(weights, "logit" if settings.fitted else "probability")


def fit_mix(scores: Mapping[str, np.ndarray], labels: np.ndarray, sources: np.ndarray, settings: Mixing) -> Mix:
    """With too few cases nothing is fitted."""
    mix = unfitted(list(scores), settings)
    scored = ~np.isnan(mix(scores))
    scores, labels, sources = {name: x[scored] for name, x in scores.items()}, labels[scored], sources[scored]
    if min(np.sum(labels == 1), np.sum(labels == 0)) < MIN_CASES:
        return mix
    if settings.fitted and len(scores) > 1:
        weights = _fit_weights(logit(np.stack(list(scores.values()), axis=1)), labels, sources)
        mix = Mix(dict(zip(scores, weights.tolist(), strict=True)), "logit")
    return Mix(mix.weights, mix.space, *platt(logit(mix(scores)), labels)) if settings.calibrate else mix


@dataclass(frozen=True)
class Combination:
    """An ensemble for each sound, and their fusion. It takes `scores[sound][system]`."""

    ensembles: dict[str, Mix]
    fusion: Mix

    def by_sound(self, scores: Mapping[str, Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {sound: mix(scores[sound]) for sound, mix in self.ensembles.items()}


def fit_combination(
    scores: Mapping[str, Mapping[str, np.ndarray]],
    labels: np.ndarray,
    sources: np.ndarray,
    rows: np.ndarray,
    ensemble: Mixing,
    fusion: Mixing,
) -> Combination:
    """Fit on `rows` alone."""
    own = {sound: {name: x[rows] for name, x in systems.items()} for sound, systems in scores.items()}
    ensembles = {sound: fit_mix(systems, labels[rows], sources[rows], ensemble) for sound, systems in own.items()}
    by_sound = {sound: mix(own[sound]) for sound, mix in ensembles.items()}
    if len(by_sound) == 1 and ensemble.calibrate:
        fusion = Mixing()
    return Combination(ensembles, fit_mix(by_sound, labels[rows], sources[rows], fusion))


def combine_out_of_fold(
    scores: Mapping[str, Mapping[str, np.ndarray]],
    labels: np.ndarray,
    sources: np.ndarray,
    folds: np.ndarray,
    ensemble: Mixing,
    fusion: Mixing,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each sound's ensemble and the fused scores, every fold's by a combination that was fitted on the others."""
    by_sound, fused = {sound: np.full(len(labels), np.nan) for sound in scores}, np.full(len(labels), np.nan)
    for fold in np.unique(folds):
        own = folds == fold
        combination = fit_combination(scores, labels, sources, ~own, ensemble, fusion)
        mixed = combination.by_sound(scores)
        fused[own] = combination.fusion(mixed)[own]
        for sound, values in mixed.items():
            by_sound[sound][own] = values[own]
    return by_sound, fused
