"""The ensemble of systems and the fusion of sounds. Scores are as in `classes`, and a missing one is NaN."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from audio_frontend.settings import Amount
from downstream.balancing import balancing_weights
from downstream.calibration import calibrate
from downstream.cases import CaseTable
from downstream.classes import as_columns, indicators, log_loss, not_reference, to_logits, to_probabilities
from downstream.ranking import MIN_CASES, auc

PULL_TO_EQUAL = 20.0
"""The penalty that keeps fitted weights near equal ones until the data says otherwise."""
CLEAR_SIGNAL = 3.5
"""How many standard errors above chance some member must be before weights are fitted."""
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
    prior: Literal["study", "even"] = "study"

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

    def __call__(self, scores: Mapping[str, np.ndarray]) -> np.ndarray:
        members = [as_columns(scores[name]) for name in self.weights]
        weights = np.array(list(self.weights.values()))
        shape = scores[next(iter(self.weights))].shape
        if self.space == "logit":
            logits = _mean([to_logits(member) for member in members], weights)
        elif self.slope == 1 and not any(self.intercepts):
            return _mean(members, weights).reshape(shape)
        else:
            logits = to_logits(_mean(members, weights))
        return to_probabilities(self.slope * logits + self.intercepts).reshape(shape)


def _mean(members: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    stacked = np.stack(members, axis=2)
    # The small term gives a score to a case that has only sounds of weight zero.
    present = ~np.isnan(stacked) * (weights + 1e-12)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(stacked) * present).sum(axis=2) / present.sum(axis=2)


def _spread(logits: np.ndarray) -> float:
    present = logits[~np.isnan(logits[:, 0])]
    return max(float((present - present.mean(axis=0)).std()), 1e-3) if len(present) else 1.0


def _fit_weights(members: list[np.ndarray], cases: CaseTable) -> np.ndarray:
    """A logistic regression on the members' logits, with positive weights that sum to 1."""
    from scipy.optimize import minimize

    count, others = len(members), members[0].shape[1]
    importance = balancing_weights(np.minimum(cases.labels, 1), cases.sources)
    targets = indicators(cases.labels, others + 1)
    logits = [to_logits(member) for member in members]
    spread = np.array([_spread(member) for member in logits])
    scaled = np.nan_to_num(np.stack(logits, axis=2) / spread).reshape(-1, count)

    def loss(values: np.ndarray) -> float:
        weights, intercepts = values[:count], values[count:]
        mixed = (scaled @ weights).reshape(-1, others) + intercepts
        penalty = PULL_TO_EQUAL * np.square(weights - weights.mean()).sum()
        return float((importance * log_loss(mixed, targets)).sum() + penalty)

    start = np.r_[np.ones(count) / count, np.zeros(others)]
    weights = minimize(loss, start, bounds=[(0.01, 10)] * count + [(-50, 50)] * others).x[:count] / spread
    return weights / weights.sum()


def _is_clear_of_chance(scores: np.ndarray, cases: CaseTable) -> bool:
    """A Mann-Whitney test of the reference against the rest, in which a person counts once on each side."""
    scored = ~np.isnan(scores[:, 0])
    sides, people = np.minimum(cases.labels[scored], 1), cases.groups[scored]
    negatives, positives = (len(set(people[sides == side])) for side in (0, 1))
    if not negatives or not positives:
        return False
    error = np.sqrt((negatives + positives + 1) / (12 * negatives * positives))
    return bool(auc(not_reference(scores[scored]), sides) - 0.5 >= CLEAR_SIGNAL * error)


def unfitted(names: list[str], settings: Mixing) -> Mix:
    weights = {name: float(settings.weights.get(name, not settings.is_fixed)) for name in names}
    return Mix(weights, "logit" if settings.fitted else "probability")


def fit_mix(scores: Mapping[str, np.ndarray], cases: CaseTable, settings: Mixing) -> Mix:
    """With too few cases nothing is fitted, and without a clear signal the weights are not.

    The other folds' scores come from models that learnt from the reported fold. Where there is no signal, weights
    that follow those scores would carry that fold's labels back to it.
    """
    mix = unfitted(list(scores), settings)
    scored = ~np.isnan(as_columns(mix(scores))[:, 0])
    members = {name: as_columns(values)[scored] for name, values in scores.items()}
    cases = cases.select(scored)
    if min(np.sum(cases.labels == 0), np.sum(cases.labels > 0)) < MIN_CASES:
        return mix
    can_fit = settings.fitted and len(members) > 1
    if can_fit and any(_is_clear_of_chance(values, cases) for values in (mix(members), *members.values())):
        weights = _fit_weights(list(members.values()), cases)
        mix = Mix(dict(zip(members, weights.tolist(), strict=True)), "logit")
    if not settings.calibrate:
        return mix
    importance = balancing_weights(np.minimum(cases.labels, 1)) if settings.prior == "even" else None
    line = calibrate(to_logits(mix(members)), cases.labels, importance)
    return replace(mix, slope=line.slope, intercept=line.intercepts[0], further_intercepts=line.intercepts[1:])


@dataclass(frozen=True)
class Combination:
    """An ensemble for each sound, and their fusion. It takes `scores[sound][system]`."""

    ensembles: dict[str, Mix]
    fusion: Mix

    def by_sound(self, scores: Mapping[str, Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {sound: mix(scores[sound]) for sound, mix in self.ensembles.items()}


def _select(scores: Scores, rows: np.ndarray) -> Scores:
    return {sound: {name: values[rows] for name, values in systems.items()} for sound, systems in scores.items()}


def fit_combination(scores: Scores, cases: CaseTable, ensemble: Mixing, fusion: Mixing) -> Combination:
    ensembles = {sound: fit_mix(systems, cases, ensemble) for sound, systems in scores.items()}
    by_sound = {sound: mix(scores[sound]) for sound, mix in ensembles.items()}
    if len(by_sound) == 1 and ensemble.calibrate:
        fusion = Mixing()
    return Combination(ensembles, fit_mix(by_sound, cases, fusion))


def combine_out_of_fold(
    scores: Scores, cases: CaseTable, ensemble: Mixing, fusion: Mixing
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each sound's ensemble and the fused scores, every fold's by a combination that was fitted on the others."""
    shape = next(values.shape for systems in scores.values() for values in systems.values())
    by_sound = {sound: np.full(shape, np.nan) for sound in scores}
    fused = np.full(shape, np.nan)
    for fold in np.unique(cases.folds):
        in_fold = cases.folds == fold
        combination = fit_combination(_select(scores, ~in_fold), cases.select(~in_fold), ensemble, fusion)
        mixed = combination.by_sound(_select(scores, in_fold))
        fused[in_fold] = combination.fusion(mixed)
        for sound, values in mixed.items():
            by_sound[sound][in_fold] = values
    return by_sound, fused
