"""How an evaluation was made, as a paper would say it."""

from downstream.evaluation.audit.findings import Findings
from downstream.evaluation.audit.sentences import named, unadjusted
from downstream.evaluation.phrases import joined
from respira.engine.version import VERSION
from respira.report.classes.cohort import Cohort, threshold_text


def _adjustment(findings: Findings) -> list[str]:
    said = []
    if findings.verdict.adjusted_for:
        said.append(
            f"The AUC was adjusted for {named(findings.verdict.adjusted_for, findings, None)} together, as the "
            "covariate-adjusted AUC of Janes and Pepe under overlap weights, with each person weighing equally. "
            "The label and the score were each regressed on all of these, as random effects and penalised splines, "
            "with interactions where a score test asked for them. The interval is from influence functions. "
            "A blank was treated as a value of its own."
        )
    if lacking := unadjusted(findings.verdict, findings):
        said.append(f"The AUC was not adjusted for {named(lacking, findings, None, 'or')}.")
    if findings.verdict.blank_in:
        blank = named(findings.verdict.blank_in, findings, None, "or")
        said.append(
            f"The {findings.verdict.set_aside} cases with a blank in {blank} were left out of the adjusted AUC."
        )
    if findings.ignored:
        said.append(f"Not adjusted for, as following from the label: {named(findings.ignored, findings, None)}.")
    if symptoms := findings.symptoms:
        said.append(f"A second analysis also adjusted for symptoms ({named(symptoms.columns, findings, None)}).")
    return said


def _decisions(cohort: Cohort) -> list[str]:
    rule, use = cohort.evaluation.rule, cohort.evaluation.use
    if not use or not cohort.evaluation.has_decisions:
        return []
    if rule.threshold is None:
        said = [f"Each fold was decided by a threshold chosen on the other folds for {rule.aim}."]
    else:
        origin = f", chosen on the development data for {rule.aim}" if rule.aim else ""
        said = [f"A case was called positive from a score of {threshold_text(rule.threshold)}{origin}."]
    clustering = ", with the sample size divided by the design effect of people" if cohort.terms.unit == "cases" else ""
    if not cohort.terms.has_person_ids:
        clustering = ""
    said.append(f"Proportions have Wilson's intervals and likelihood ratios Simel's{clustering}.")
    if use.is_prevalence_given:
        said.append(f"Predictive values were calculated for a prevalence of {use.accuracy.prevalence:g}.")
    if use.decision_curve:
        said.append("Calibration was described by Cox's slope and intercept, and clinical use by the net benefit.")
    return said


def methods(cohort: Cohort) -> str:
    said = [
        "Discrimination was measured by the area under the ROC curve (AUC), "
        f"with a 95% interval from resampling {cohort.terms.people}."
    ]
    if len(set(cohort.evaluation.cases.folds.tolist())) > 1:
        said.append(
            "The variance of an AUC out of fold was doubled, since the folds' models share their training data."
        )
    if findings := cohort.evaluation.findings:
        said += _adjustment(findings)
    said += _decisions(cohort)
    if cohort.clinical:
        columns = joined([f"'{column}'" for column in cohort.clinical.columns])
        said.append(f"A model on {columns} was compared with one that also had the audio's score, in a paired test.")
    return " ".join([*said, f"The analysis used respira {VERSION}."])
