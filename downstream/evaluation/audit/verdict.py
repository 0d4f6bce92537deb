"""One word for how much of an AUC is real, and the figures that it rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np

from downstream.evaluation.audit.adjustment import Outcome, Step, adjust, explain, fixing_columns, hiding_columns
from downstream.evaluation.audit.concordance import Concordance, concordance, plain_concordance
from downstream.evaluation.audit.covariates import ONE_VALUE, PERSON, Covariate, is_banded
from downstream.evaluation.audit.overlap import NarrowGroup, NonOverlapStratum, Rest
from downstream.evaluation.audit.terms import most_levels
from downstream.evaluation.intervals import Estimate, Resampling
from downstream.evaluation.json_form import Hidden, Key, Nullable, Omitted
from downstream.ranking import MIN_CASES

Word = Literal["holds", "reduced", "explained", "inseparable", "undecided", "chance", "inverted", "unchecked"]
CLEAR_FALL = 0.02
"""A smaller fall of the AUC, or a smaller remainder after a fall, is not called one, however many people show it."""
NEAR_CHANCE = 0.65
"""An adjusted interval that ends under this, or under half of the plain AUC's lead on chance, leaves little to find."""
WIDE = 0.2
"""An interval that is wider than this gets a count of the people that it lacks."""
MUCH_WITHIN = 0.2
"""Of the labels' variance. With less of it within people, the study is one of differences between them."""
TOO_FEW_TO_FIT = "too few people are left to compare"


@dataclass(frozen=True)
class Verdict:
    """The `word`, with the `plain` and the `adjusted` figure: AUCs, or another measure of the `outcome`.

    `adjusted_for` are the columns of the fitted model, and `not_adjusted` gives the reason for each other one. Of the
    first, `banded` are recorded in a few bands, and `too_rare` have many values that no model can learn.
    `people` is how many the adjusted figure in effect rests on, and `steps` lead to it from the plain one.
    `set_aside` rows are left out of it, because one of the columns `blank_in` is blank there, and so are those outside
    a `narrow_group`. `person` is the name under which the person is adjusted for, where labels vary within people.
    """

    word: Annotated[Word, Key("verdict")]
    plain: Annotated[Estimate | None, Key("subject_auc")]
    outcome: Hidden[Outcome]
    adjusted: Annotated[Estimate | None, Key("adjusted_auc")] = None
    people: Annotated[int, Key("adjusted_subjects")] = 0
    within_person: Annotated[Nullable[Estimate | None], Key("within_subject_auc")] = None
    adjusted_for: list[str] = field(default_factory=list)
    not_adjusted: dict[str, str] = field(default_factory=dict)
    explanations: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    unjudged: list[NonOverlapStratum] = field(default_factory=list)
    rest: Nullable[Rest | None] = None
    blank_in: list[str] = field(default_factory=list)
    set_aside: int = 0
    narrow_group: Omitted[NarrowGroup | None] = None
    banded: Hidden[list[str]] = field(default_factory=list)
    too_rare: Hidden[list[str]] = field(default_factory=list)
    person: Hidden[str | None] = None
    concordance: Hidden[Concordance | None] = field(default=None, repr=False, compare=False)
    people_known: Hidden[bool] = True
    beats_median: Hidden[bool] = True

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
        if estimate is None or not self.people_known or self.word in ("explained", "inseparable", "inverted"):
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
    names, most = [], most_levels(covariates)
    for name, covariate in covariates.items():
        if covariate.kind == "category":
            holders = np.bincount(np.unique(covariate.strata * cases.people + cases.subjects) // cases.people)
            if len(holders) > most or np.average(holders[covariate.strata] == 1, weights=cases.weights) > 0.5:
                names.append(name)
    return names


def _adjusted_among(
    rows: np.ndarray, verdict: Verdict, covariates: Mapping[str, Covariate], scores: np.ndarray, everyone: Resampling
) -> Verdict:
    """Adjust for `covariates` among the rows for which `rows` is true, and of those among fewer if need be."""
    cases, plain = everyone.select(rows), verdict.plain
    if plain is None or not rows.any() or cases.fewest() < MIN_CASES:
        return verdict
    selected = {name: own for name, covariate in covariates.items() if (own := covariate.select(rows))}
    adjustment = adjust(selected, scores[rows], cases, verdict.outcome)
    confining = list(verdict.narrow_group.values) if verdict.narrow_group else []
    fitted = replace(
        verdict,
        adjusted_for=list(dict.fromkeys(confining + adjustment.model.columns)),
        not_adjusted={name: ONE_VALUE for name in covariates if name not in (*selected, *confining)},
        banded=[name for name, covariate in selected.items() if is_banded(name, covariate)],
        too_rare=_too_rare(selected, cases),
    )
    settled, overlap = _by_plain_auc(plain), adjustment.class_overlap(selected)
    if fixing := fixing_columns(adjustment):
        return replace(fitted, word=settled or "inseparable", explanations=list(dict.fromkeys(confining + fixing)))
    if overlap and not confining and (group := overlap.narrow_group()):
        if cases.select(group.rows).fewest() < MIN_CASES:
            return replace(fitted, word=settled or "inseparable", explanations=list(group.values), narrow_group=group)
        inside = rows.copy()
        inside[rows] = group.rows
        return _adjusted_among(inside, replace(verdict, narrow_group=group), covariates, scores, everyone)
    if adjustment.concordance is None:
        return fitted
    if not verdict.blank_in and (hiding := hiding_columns(selected, adjustment)):
        is_blank = np.any([covariates[name].is_blank for name in hiding], axis=0)
        verdict = replace(verdict, blank_in=hiding, set_aside=int(np.sum(rows & is_blank)))
        return _adjusted_among(rows & ~is_blank, verdict, covariates, scores, everyone)

    adjusted = adjustment.concordance.among(np.unique(everyone.subjects[rows]), everyone.people)
    has_fallen = not settled and adjusted.is_clearly_under(plain_concordance(scores, everyone), CLEAR_FALL)
    steps = []
    if has_fallen:
        among_these = plain_concordance(scores[rows], cases)
        steps = [Step(confining, among_these.estimate)] if confining else []
        steps += explain(adjustment, among_these, is_first=not confining)
    groups, rest = overlap.unjudged(scores[rows]) if overlap else ([], None)
    return replace(
        fitted,
        word=_by_both(plain, adjusted.estimate, has_fallen=has_fallen),
        adjusted=adjusted.estimate,
        concordance=adjusted,
        people=round(adjusted.people),
        explanations=list(dict.fromkeys(column for step in steps for column in step.columns)),
        steps=steps,
        unjudged=groups,
        rest=rest,
    )


def _label_variances(cases: Resampling) -> np.ndarray:
    """Within each person."""
    counts = np.bincount(cases.subjects)
    deviations = cases.labels - (cases.by_subject(cases.labels) / counts)[cases.subjects]
    return cases.by_subject(deviations**2) / counts * (cases.by_subject(~np.isclose(deviations, 0)) > 0)


def judge(
    covariates: Mapping[str, Covariate], scores: np.ndarray, cases: Resampling, outcome: Outcome, person: str
) -> Verdict:
    """`covariates` are all that is to be adjusted for. The `person` joins them if labels vary within people.

    Scores can tell a child's breaths with and without a wheeze from other children's by knowing who the child is. Only
    one person's cases, compared with each other, show that they hear more.
    """
    plain = outcome.plain_figure(scores, cases)
    verdict = Verdict("undecided", plain, outcome, not_adjusted=dict.fromkeys(covariates, TOO_FEW_TO_FIT))
    if plain is None:
        return verdict
    verdict, rows = replace(verdict, word=_by_plain_auc(plain) or "undecided"), np.ones(len(scores), bool)
    variances = _label_variances(cases)
    varying = np.argsort(-variances, kind="stable")[: np.count_nonzero(variances)]
    # A stratum's pairs are divided by its weight, so these weights make every pair count the same.
    pair_weights = np.bincount(cases.subjects)[cases.subjects]
    if len(varying) >= MIN_CASES and (within := concordance(scores, cases, pair_weights, cases.subjects)):
        verdict = replace(verdict, within_person=within.estimate)
        is_much = variances.mean() >= MUCH_WITHIN * np.cov(cases.labels, aweights=cases.weights, ddof=0)
        if is_much or outcome.is_lower_within(within.estimate, plain):
            rows = np.isin(cases.subjects, varying[: most_levels(covariates, people=True)])
            people = Covariate(PERSON, cases.subjects, [str(number) for number in range(cases.people)])
            verdict, covariates = replace(verdict, person=person), {**covariates, person: people}
    if not covariates:
        return replace(verdict, word=_by_plain_auc(plain) or "unchecked")
    return _adjusted_among(rows, verdict, covariates, scores, cases)
