"""An audit's findings as rows of text, the header first."""

from downstream.evaluation.audit.findings import Findings, Shifts
from downstream.evaluation.audit.sentences import CONTROLS, figure, is_control, shown, shown_difference, shown_value
from downstream.evaluation.audit.shortcuts import ColumnCheck, ControlCheck
from downstream.evaluation.intervals import Estimate
from respira.report.section import Rows

Fall = list[tuple[str, Estimate | None]]


def fall_steps(found: Findings) -> Fall:
    """The name and the AUC of each step from the plain AUC to the adjusted one."""
    verdict = found.verdict
    steps: Fall = [("plain", verdict.plain)]
    for number, step in enumerate(verdict.steps):
        names = [f"({name.strip('()')})" if is_control(name, found) else name for name in step.columns]
        steps.append((f"{'and in' if number else 'alike in'} {', '.join(names)}", step.auc))
    if verdict.adjusted_for:
        steps.append(("alike in everything", verdict.adjusted))
    if found.symptoms:
        steps.append(("and in symptoms", found.symptoms.verdict.adjusted))
    return steps


def fall(found: Findings) -> Rows:
    return [["among people", "AUC (95%)"], *([name, shown(estimate)] for name, estimate in fall_steps(found))]


def blanks(found: Findings) -> Rows:
    rows = [["column", "blank in positives", "blank in negatives"]]
    for name, blank in found.blanks.items():
        sides = (blank.positive, found.cases.positive), (blank.negative, found.cases.negative)
        rows.append([name, *(f"{count} ({count / total:.0%})" for count, total in sides)])
    return rows


def rivals(found: Findings) -> dict[str, ColumnCheck | ControlCheck]:
    """The covariates and the controls, the strongest first."""
    controls = {f"({name})": control for name, control in found.controls.items()}
    both: dict[str, ColumnCheck | ControlCheck] = {**found.covariates, **controls}
    return dict(sorted(both.items(), key=lambda item: -(item[1].alone or 0)))


def _finding(check: ColumnCheck | ControlCheck) -> str:
    if check.role == "ignored":
        return "set aside"
    finding = "shortcut, and the scores use it" if check.used else "shortcut" if check.shortcut else ""
    if isinstance(check, ColumnCheck) and check.restates_label:
        finding = "restates the label"
    return f"symptom; {finding}".strip("; ") if check.role == "symptom" else finding


def shortcuts(found: Findings) -> Rows:
    rows = [["column or control", "AUC alone", "scores within it (95%)", "finding"]]
    for name, check in rivals(found).items():
        rows.append([name, shown_value(check.alone), shown(check.within), _finding(check)])
    return rows


def other_checks(found: Findings) -> Rows:
    rows, shifts = [["check", "AUC (95%)"]], found.shifts or Shifts()
    if model := found.all_covariates:
        rows.append(["all covariates, without audio", shown(model.auc)])
        rows.append(["all covariates and the scores", shown(model.with_audio)])
        rows.append(["what the audio adds", shown_difference(model.audio_adds)])
    if found.source:
        for name, control in found.controls.items():
            rows.append([f"{CONTROLS[name]}, within source", shown_value(control.alone_within_source)])
    if matched := found.matched:
        rows.append(
            [f"matched on {', '.join(matched.balance)}: {matched.kept} of {matched.of} kept", shown(matched.auc)]
        )
    for name, check in shifts.sources.items():
        rows.append([f"trained without '{name}', tested on it", shown(check.auc)])
    if shifts.later:
        rows.append(["trained on earlier dates, tested on later", shown(shifts.later.auc)])
    if shifts.shuffled:
        rows.append(["shuffled labels", shown(shifts.shuffled.auc)])
    if found.against:
        rows.append(["these scores minus the others", shown_difference(found.against.plain)])
    return rows


def balance(found: Findings) -> Rows:
    differences = found.matched.balance if found.matched else {}
    rows = [[name, shown_value(before), shown_value(after)] for name, (before, after) in differences.items()]
    return [["matched on", "standardised difference before", "after"], *rows]


def in_use(found: Findings) -> Rows:
    rows, use = [["at a threshold chosen out of fold", "value (95%)"]], found.use
    if isinstance(use, str):
        return [*rows, ["all figures", use]]
    at = f"predictive value at prevalence {use['prevalence']:.3g}"
    names = {"sensitivity": "sensitivity", "specificity": "specificity", "unweighted_accuracy": "unweighted accuracy"}
    names |= {"ppv": f"positive {at}", "npv": f"negative {at}"}
    rows += [[name, figure(use[key], use[f"{key}_interval"])] for key, name in names.items()]
    if line := use.get("calibration"):
        ideals = {"slope": 1, "intercept": 0}
        rows += [
            [f"calibration {key} (ideal {x})", figure(line[key], line[f"{key}_interval"])] for key, x in ideals.items()
        ]
    return rows


def subgroups(found: Findings) -> Rows:
    rows = [["column", "subgroup", "positive", "negative", "AUC (95%)"]]
    for column, groups in found.subgroups.items():
        for name, group in groups.items():
            rows.append([column, name, str(group.positive), str(group.negative), shown(group.auc)])
    return rows
