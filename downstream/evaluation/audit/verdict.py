"""One word for how much of an AUC is real, and the figures that it rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from downstream.evaluation.audit.adjustment import adjust
from downstream.evaluation.audit.blanks import hiding_columns
from downstream.evaluation.audit.concordance import Concordance, concordance
from downstream.evaluation.audit.covariates import ONE_VALUE, PERSON, Covariate, is_banded
from downstream.evaluation.audit.explanations import Step, explain
from downstream.evaluation.audit.overlap import Rest, Unjudged, fixing_columns, unjudged
from downstream.evaluation.audit.terms import most_levels
from downstream.evaluation.audit.within_person import compared_within, within_person
from downstream.evaluation.intervals import Estimate, Resampling, estimate_auc
from downstream.ranking import MIN_CASES

Word = Literal["holds", "reduced", "explained", "inseparable", "undecided", "chance", "inverted", "unchecked"]
CLEAR_FALL = 0.02
"""A smaller fall of the AUC, or a smaller remainder after a fall, is not called one, however many people show it."""
NEAR_CHANCE = 0.65
"""An adjusted interval that ends under this, or under half of the plain AUC's lead on chance, leaves little to find."""
WIDE = 0.2
"""An interval that is wider than this gets a count of the people that it lacks."""
TOO_FEW_TO_FIT = "too few people are left to compare"


@dataclass(frozen=True)
class Verdict:
    """The figures are AUCs, or for a label that `is_number`, concordances.

    `adjusted_for` are the columns of the fitted model, and `not_adjusted` gives the reason for each other one. Of the
    first, `banded` are recorded in a few bands, and `too_rare` have many values that no model can learn.
    `people` is how many the adjusted figure in effect rests on, and `steps` lead to it from the plain one.
    `set_aside` rows are left out of it, because one of the columns `blank_in` is blank there.
    `person` is the name under which the person is adjusted for, where labels vary within enough people.
    """

    word: Word
    plain: Estimate | None
    is_number: bool = False
    adjusted_for: list[str] = field(default_factory=list)
    not_adjusted: dict[str, str] = field(default_factory=dict)
    banded: list[str] = field(default_factory=list)
    too_rare: list[str] = field(default_factory=list)
    within_person: Estimate | None = None
    person: str | None = None
    concordance: Concordance | None = field(default=None, repr=False, compare=False)
    people: int = 0
    explanations: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    unjudged: list[Unjudged] = field(default_factory=list)
    rest: Rest | None = None
    blank_in: list[str] = field(default_factory=list)
    set_aside: int = 0

    @property
    def adjusted(self) -> Estimate | None:
        return self.concordance.estimate if self.concordance else None

    @property
    def width_needed(self) -> float:
        """An interval that is narrower cannot hold both chance and an AUC worth finding."""
        return (_worth_finding(self.plain) if self.plain else NEAR_CHANCE) - 0.5

    @property
    def growth_needed(self) -> float | None:
        """How many times larger the study must be, if it is undecided or its interval is wide.

        An interval's width goes with one over the root of the number of people.
        """
        estimate = self.adjusted if self.adjusted_for else self.plain
        if estimate is None or self.word in ("explained", "inseparable", "inverted"):
            return None
        width = estimate.high - estimate.low
        growth = (width / self.width_needed) ** 2
        return growth if growth > 1 and (self.word == "undecided" or width > WIDE) else None


def _worth_finding(plain: Estimate) -> float:
    return max(NEAR_CHANCE, (0.5 + plain.value) / 2)


def _by_plain_auc(plain: Estimate) -> Word | None:
    if plain.high < 0.5:
        return "inverted"
    return "chance" if plain.low <= 0.5 else None


def _by_both(plain: Estimate, adjusted: Estimate, *, has_fallen: bool) -> Word:
    is_above_chance = adjusted.low > 0.5
    if settled := _by_plain_auc(plain):
        # A column can also mask real signal, where it moves the scores and the label in opposite directions.
        return "holds" if is_above_chance and adjusted.value > 0.5 + CLEAR_FALL else settled
    if not has_fallen:
        return "holds" if is_above_chance else "undecided"
    if is_above_chance and adjusted.value > 0.5 + CLEAR_FALL:
        return "reduced"
    return "explained" if adjusted.high < _worth_finding(plain) else "undecided"


def _too_rare(covariates: Mapping[str, Covariate], cases: Resampling) -> list[str]:
    """The categories in which most people have a value of their own, or whose rarest values had to share one effect."""
    found, most = [], most_levels(covariates)
    for name, covariate in covariates.items():
        if covariate.kind == "category":
            holders = np.bincount(np.unique(covariate.strata * cases.people + cases.subjects) // cases.people)
            if len(holders) > most or np.average(holders[covariate.strata] == 1, weights=cases.weights) > 0.5:
                found.append(name)
    return found


def _adjusted_among(
    rows: np.ndarray, verdict: Verdict, covariates: Mapping[str, Covariate], scores: np.ndarray, everyone: Resampling
) -> Verdict:
    """Adjust for `covariates` among the rows for which `rows` is true."""
    cases, plain = everyone.select(rows), verdict.plain
    if plain is None or not rows.any() or cases.fewest() < MIN_CASES:
        return verdict
    selected = {name: own for name, covariate in covariates.items() if (own := covariate.select(rows))}
    adjustment = adjust(selected, scores[rows], cases)
    fitted = replace(
        verdict,
        adjusted_for=adjustment.model.columns,
        not_adjusted={name: ONE_VALUE for name in covariates if name not in selected},
        banded=[name for name, covariate in selected.items() if is_banded(name, covariate)],
        too_rare=_too_rare(selected, cases),
    )
    settled = _by_plain_auc(plain)
    if fixing := fixing_columns(adjustment):
        return replace(fitted, word=settled or "inseparable", explanations=fixing)
    if adjustment.concordance is None:
        return fitted
    if not verdict.blank_in and (hiding := hiding_columns(selected, adjustment)):
        is_blank = np.any([covariates[name].is_blank for name in hiding], axis=0)
        verdict = replace(verdict, blank_in=hiding, set_aside=int(np.sum(rows & is_blank)))
        return _adjusted_among(rows & ~is_blank, verdict, covariates, scores, everyone)

    adjusted = adjustment.concordance.among(np.unique(everyone.subjects[rows]), everyone.people)
    unadjusted = _unadjusted(scores, everyone)
    has_fallen = not settled and adjusted.is_clearly_under(unadjusted, CLEAR_FALL)
    steps = explain(adjustment, _unadjusted(scores[rows], cases)) if has_fallen else []
    groups, rest = unjudged(selected, adjustment, scores[rows], cases)
    return replace(
        fitted,
        word=_by_both(plain, adjusted.estimate, has_fallen=has_fallen),
        concordance=adjusted,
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


def plain_figure(scores: np.ndarray, cases: Resampling) -> Estimate | None:
    """The AUC, or the concordance with a number."""
    if not cases.is_number:
        return estimate_auc(scores, cases)
    return _unadjusted(scores, cases).estimate if cases.fewest() >= MIN_CASES else None


def judge(
    covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling, person: str = "subject"
) -> Verdict:
    """`covariates` are all that is to be adjusted for. The `person` joins them if labels vary within people."""
    plain = plain_figure(scores, cases)
    verdict = Verdict("undecided", plain, cases.is_number, not_adjusted=dict.fromkeys(covariates, TOO_FEW_TO_FIT))
    if plain is None:
        return verdict
    within = within_person(scores, cases)
    verdict = replace(verdict, word=_by_plain_auc(plain) or "undecided", within_person=within)
    rows = compared_within(cases, plain, within, most_levels(covariates, people=True))
    if rows is not None:
        people = Covariate(PERSON, cases.subjects, [str(number) for number in range(cases.people)])
        verdict, covariates = replace(verdict, person=person), {**covariates, person: people}
    if not covariates:
        return replace(verdict, word=_by_plain_auc(plain) or "unchecked")
    return _adjusted_among(np.ones(len(scores), bool) if rows is None else rows, verdict, covariates, scores, cases)
