"""A frozen model of a number on a second site, with the share of values that its intervals cover."""

from functools import partial
from typing import Any

import numpy as np

from downstream.clinical_columns import check_scale
from downstream.evaluation.estimates import evaluate_estimates
from manifests.corpora.reading import Data
from respira.bundle.format import ALONE, COMBINED
from respira.bundle.input_checks import OTHER_RANGE
from respira.report.content import ReportContent
from respira.report.outcome import Cohort
from respira.report.validation import CONTEXT
from respira.tasks.number.prediction import NumberHead, clipped
from respira.tasks.number.report import describe
from respira.tasks.validation import Site

UNUSED = ("match", "prevalence")


def label_settings(head: NumberHead, data: Data) -> dict[str, Any]:
    return {}


def check(head: NumberHead, site: Site) -> None:
    if head.label_range and OTHER_RANGE not in site.allowed:
        labels = np.array([recording.label for recording in site.recordings], float)
        check_scale(site.data.label or "label", labels, head.label_range)


def evaluate(head: NumberHead, site: Site) -> ReportContent:
    scored = site.score_cases()
    cases, estimates = scored.cases, scored.scores[:, 0]
    limits = head.limits(estimates, scored.units)
    plain = partial(evaluate_estimates, cases=cases, baseline=head.median, tolerance=scored.plan.settings.tolerance)
    final = plain(estimates, limits=limits, conventions=site.conventions, plan=scored.plan)
    if scored.clinical:
        models = (plain(clipped(scored.clinical[name][:, 0], head.bounds)) for name in (ALONE, COMBINED))
        final = final.with_clinical(scored.clinical_columns, *models)
    return describe(Cohort(final, scored.terms, CONTEXT))
