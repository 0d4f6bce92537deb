"""One word for how much of an AUC is real, and the figures that it rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from downstream.evaluation.audit.adjustment import adjust
from downstream.evaluation.audit.blanks import hiding_columns
from downstream.evaluation.audit.concordance import Concordance, concordance
from downstream.evaluation.audit.covariates import Covariate
from downstream.evaluation.audit.explanations import Step, explain
from downstream.evaluation.audit.overlap import Rest, Unjudged, fixing_columns, unjudged
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc
from downstream.ranking import MIN_CASES

Word = Literal["holds", "reduced", "explained", "inseparable", "undecided", "chance", "inverted", "unchecked"]
CLEAR_FALL = 0.02
"""A smaller fall of the AUC, or a smaller remainder after a fall, is not called one, however many people show it."""
NEAR_CHANCE = 0.65
"""An adjusted interval that ends under this, or under half of the plain AUC's lead on chance, leaves little to find."""


@dataclass(frozen=True)
class Verdict:
    """`people` is how many the adjusted AUC in effect rests on. `steps` lead to it from the plain one.

    `set_aside` rows are left out of it, because one of the columns `blank_in` is blank there.
    """

    word: Word
    plain: Estimate | None
    adjusted_for: list[str]
    adjusted: Estimate | None = None
    people: int = 0
    explanations: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    unjudged: list[Unjudged] = field(default_factory=list)
    rest: Rest | None = None
    blank_in: list[str] = field(default_factory=list)
    set_aside: int = 0


def _by_plain_auc(plain: Estimate) -> Word | None:
    if plain.high < 0.5:
        return "inverted"
    return "chance" if plain.low <= 0.5 else None


def _by_both(plain: Estimate, adjusted: Estimate, *, has_fallen: bool, has_risen: bool) -> Word:
    is_above_chance = adjusted.low > 0.5
    if settled := _by_plain_auc(plain):
        # A column can also mask real signal, where it moves the scores and the label in opposite directions.
        return "holds" if is_above_chance and has_risen else settled
    if not has_fallen:
        return "holds" if is_above_chance else "undecided"
    if is_above_chance and adjusted.value > 0.5 + CLEAR_FALL:
        return "reduced"
    return "explained" if adjusted.high < max(NEAR_CHANCE, (0.5 + plain.value) / 2) else "undecided"


def _select(covariates: Mapping[str, Covariate], rows: np.ndarray) -> dict[str, Covariate]:
    selected = {name: covariate.select(rows) for name, covariate in covariates.items()}
    return {name: covariate for name, covariate in selected.items() if covariate}


def judge(covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling) -> Verdict:
    """`covariates` are all that is to be adjusted for."""
    plain = estimate_auc(scores, cases)
    if plain is None:
        return Verdict("undecided", None, list(covariates))
    settled = _by_plain_auc(plain)
    if not covariates:
        return Verdict(settled or "unchecked", plain, [])

    verdict = Verdict(settled or "undecided", plain, list(covariates))
    adjustment = adjust(covariates, scores, cases)
    if fixing := fixing_columns(adjustment, cases):
        return replace(verdict, word=settled or "inseparable", explanations=fixing)
    if adjustment.auc is None:
        return verdict

    everyone, known = cases, np.ones(len(scores), bool)
    unadjusted = _unadjusted(scores, cases)
    if hiding := hiding_columns(covariates, adjustment, scores, cases):
        known = ~np.any([covariates[name].is_blank for name in hiding], axis=0)
        verdict = replace(verdict, blank_in=hiding, set_aside=int(np.sum(~known)))
        if not known.any() or (cases := cases.select(known)).fewest() < MIN_CASES:
            return verdict
        covariates, scores = _select(covariates, known), scores[known]
        adjustment = adjust(covariates, scores, cases)
    if adjustment.auc is None:
        return verdict

    adjusted = adjustment.auc.among(np.unique(everyone.subjects[known]), everyone.people)
    has_fallen = not settled and adjusted.is_clearly_under(unadjusted, CLEAR_FALL)
    has_risen = unadjusted.is_clearly_under(adjusted, CLEAR_FALL)
    steps = explain(adjustment.terms, _unadjusted(scores, cases), scores, cases) if has_fallen else []
    groups, rest = unjudged(covariates, adjustment, scores, cases)
    return replace(
        verdict,
        word=_by_both(plain, adjusted.estimate, has_fallen=has_fallen, has_risen=has_risen),
        adjusted=adjusted.estimate,
        people=round(adjusted.people),
        explanations=[column for step in steps for column in step.columns],
        steps=steps,
        unjudged=groups,
        rest=rest,
    )


def _unadjusted(scores: np.ndarray, cases: Resampling) -> Concordance:
    unadjusted = concordance(scores, cases, cases.weights)
    assert unadjusted is not None
    return unadjusted
