"""The report of anyone's scores."""

import logging

from downstream.evaluation.estimates import Estimated
from downstream.evaluation.evaluate import Evaluation
from downstream.evaluation.judging import ScoredCases
from respira.report.account import Report, capitalised
from respira.report.classes import scores
from respira.report.classes.cohort import Cohort
from respira.report.number import account as number
from respira.report.outcome import outcome_of, terms_of

log = logging.getLogger("respira")
CONTEXT = "Audit of given scores"
FROM_PREDICT = (
    "These scores are from respira predict, and an audit cannot tell whether the model was trained on the same "
    "recordings. If it was, every figure here is too good. respira validate MODEL TABLE leaves those out"
)
OWN_THRESHOLD = ", and applies the model's own threshold, while here a new one is chosen on these labels"


def report_audit(evaluation: Evaluation | Estimated, scored: ScoredCases) -> Report:
    outcome = outcome_of(scored.data, scored.conventions)
    terms = terms_of(outcome, evaluation.cases, has_person_ids=scored.has_person_ids)
    if isinstance(evaluation, Estimated):
        account, ending = number.account(number.Cohort(evaluation, terms, CONTEXT, "these labels' median")), "."
    else:
        account = scores.account(Cohort(evaluation, terms, CONTEXT))
        ending = "." if evaluation.rule.is_fixed else f"{OWN_THRESHOLD}."
    warnings = [FROM_PREDICT + ending] if scored.is_from_predict else []
    for warning in warnings:
        log.warning(warning)
    title = capitalised(account.title or outcome.title)
    return Report(title, f"Scores against the labels of {scored.path.name}", account, warnings)
