"""An audit's findings as rows of text, the header first."""

from typing import Any

from downstream.evaluation.audit.sentences import CONTROLS, figure, is_control
from respira.report.section import Rows
from respira.report.tables import difference

Fall = list[tuple[str, Any, Any]]


def fall_steps(found: dict[str, Any]) -> Fall:
    """The name, the AUC and the interval of each step from the plain AUC to the adjusted one."""
    steps = [("plain", found["subject_auc"], found["subject_interval"])]
    for number, step in enumerate(found["steps"]):
        names = [f"({name.strip('()')})" if is_control(name, found) else name for name in step["columns"]]
        steps.append((f"{'and in' if number else 'alike in'} {', '.join(names)}", step["auc"], step["interval"]))
    if found["adjusted_for"]:
        steps.append(("alike in everything", found["adjusted_auc"], found["adjusted_interval"]))
    if symptoms := found.get("symptoms"):
        steps.append(("and in symptoms", symptoms["adjusted_auc"], symptoms["adjusted_interval"]))
    return steps


def fall(found: dict[str, Any]) -> Rows:
    return [["among people", "AUC (95%)"], *([name, figure(*estimate)] for name, *estimate in fall_steps(found))]


def blanks(found: dict[str, Any]) -> Rows:
    rows = [
        [name, *(f"{counts[side]} ({counts[side] / found[side]:.0%})" for side in ("positive", "negative"))]
        for name, counts in found["blanks"].items()
    ]
    return [["column", "blank in positives", "blank in negatives"], *rows]


def rivals(found: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The covariates and the controls, the strongest first."""
    both = found["covariates"] | {f"({name})": control for name, control in found.get("controls", {}).items()}
    return dict(sorted(both.items(), key=lambda item: -item[1]["alone"] if isinstance(item[1]["alone"], float) else 0))


def shortcuts(found: dict[str, Any]) -> Rows:
    rows = [["column or control", "AUC alone", "scores within it (95%)", "finding"]]
    for name, c in rivals(found).items():
        finding = "shortcut, and the scores use it" if c["used"] else "shortcut" if c["shortcut"] else ""
        finding = "restates the label" if c.get("restates_label") else finding
        finding = {"ignored": "set aside", "symptom": f"symptom; {finding}".strip("; ")}.get(c.get("role", ""), finding)
        rows.append([name, figure(c["alone"]), figure(c["within"], c["within_interval"]), finding])
    return rows


def other_checks(found: dict[str, Any]) -> Rows:
    rows, shift = [["check", "AUC (95%)"]], found.get("shift", {})
    if joint := found.get("all_covariates"):
        rows.append(["all covariates, without audio", figure(joint["auc"], joint["interval"])])
        rows.append(["all covariates and the scores", figure(joint["with_audio"], joint["with_audio_interval"])])
        rows.append(["what the audio adds", difference(joint["audio_adds"])])
    for name, control in found.get("controls", {}).items():
        if "alone_within_source" in control:
            rows.append([f"{CONTROLS[name]}, within source", figure(control["alone_within_source"])])
    checks = {f"trained without '{name}', tested on it": held for name, held in shift.get("sources", {}).items()}
    if matched := found.get("matched"):
        checks = {f"matched on {', '.join(matched['on'])}: {matched['kept']} of {matched['of']} kept": matched} | checks
    checks |= {
        "trained on earlier dates, tested on later": shift.get("later"),
        "shuffled labels": shift.get("shuffled"),
    }
    rows += [[name, figure(check["auc"], check["interval"])] for name, check in checks.items() if check]
    return rows + ([["these scores minus the others", difference(found["against"])]] if "against" in found else [])


def balance(found: dict[str, Any]) -> Rows:
    rows = [
        [name, figure(b["before"]), figure(b["after"])]
        for name, b in found.get("matched", {}).get("balance", {}).items()
    ]
    return [["matched on", "standardised difference before", "after"], *rows]


def in_use(found: dict[str, Any]) -> Rows:
    rows, use = [["at a threshold chosen out of fold", "value (95%)"]], found["use"]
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


def subgroups(found: dict[str, Any]) -> Rows:
    rows = [["column", "subgroup", "positive", "negative", "AUC (95%)"]]
    for column, groups in found["subgroups"].items():
        rows += [
            [column, n, str(g["positive"]), str(g["negative"]), figure(g["auc"], g["interval"])]
            for n, g in groups.items()
        ]
    return rows
