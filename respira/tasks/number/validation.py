"""A frozen model of a number on a second site, with the share of values that its intervals cover."""

from dataclasses import replace
from typing import Any

import numpy as np

from downstream.evaluation.estimates import evaluate_estimates
from manifests.corpora.reading import Data
from respira.report.account import Account
from respira.report.number import account as number
from respira.report.validation import CONTEXT
from respira.tasks.number.prediction import NumberHead, clipped
from respira.tasks.validation import Site

UNUSED = ("match", "prevalence")


def label_settings(head: NumberHead, data: Data) -> dict[str, Any]:
    return {}


def evaluate(head: NumberHead, site: Site) -> Account:
    """A case of a unit that has no interval gets the widest."""
    scored = site.score_cases()
    cases, estimates = scored.cases, scored.scores[:, 0]
    margins = np.array([head.margins.get(unit, max(head.margins.values())) for unit in scored.units])
    final = evaluate_estimates(
        estimates, cases, head.median, margins=margins, conventions=site.conventions, plan=scored.plan
    )
    clinical = {
        name: evaluate_estimates(clipped(x[:, 0], head.bounds), cases, head.median)
        for name, x in scored.clinical.items()
    }
    columns = list(scored.clinical_columns)
    account = number.account(number.Cohort(final, scored.terms, CONTEXT, columns=columns, clinical=clinical))
    return replace(account, private={"errors": number.errors_csv({"": final}, scored.files)})
