"""An audit's findings as tables."""

from downstream.evaluation.audit.findings import Findings, Shifts
from downstream.evaluation.audit.sentences import CONTROLS, is_control
from downstream.evaluation.audit.shortcuts import ColumnCheck, ControlCheck
from downstream.evaluation.intervals import Estimate
from respira.report.section import Cell, Figure, Table, count_of, difference_of

Fall = list[tuple[str, Estimate | None]]
ADJUSTED = "alike in everything"


def fall_steps(findings: Findings) -> Fall:
    """The name and the AUC of each step from the plain AUC to the adjusted one."""
    verdict = findings.verdict
    steps: Fall = [("plain", verdict.plain)]
    for number, step in enumerate(verdict.steps):
        names = [f"({name.strip('()')})" if is_control(name, findings) else name for name in step.columns]
        steps.append((f"{'and in' if number else 'alike in'} {', '.join(names)}", step.auc))
    if verdict.adjusted_for:
        steps.append((ADJUSTED, verdict.adjusted))
    if findings.symptoms:
        steps.append(("and in symptoms", findings.symptoms.adjusted_auc))
    return steps


def fall(findings: Findings) -> Table:
    rows: list[list[Cell]] = [[name, Figure(estimate)] for name, estimate in fall_steps(findings)]
    note = "Each row makes only the comparisons that are alike in more of what was recorded."
    measure = findings.measure
    return Table(f"From the plain {measure} to the adjusted one", ["among those", f"{measure} (95%)"], rows, note)


def by_class(findings: Findings) -> Table:
    rows: list[list[Cell]] = [
        [name, verdict.word, Figure(verdict.plain), Figure(verdict.adjusted), ", ".join(verdict.explanations)]
        for name, verdict in findings.by_class.items()
    ]
    header = ["class", "verdict", "plain AUC (95%)", "adjusted AUC (95%)", "explained by"]
    return Table("Each class against the reference", header, rows)


def separations(findings: Findings) -> Table:
    rows: list[list[Cell]] = [[each.first, each.second, each.column, Figure(each.auc)] for each in findings.separations]
    return Table("Classes that differ in a circumstance", ["class", "other class", "column", "AUC alone"], rows)


def blanks(findings: Findings) -> Table:
    rows: list[list[Cell]] = [
        [name, count_of(blank.positive, findings.cases.positive), count_of(blank.negative, findings.cases.negative)]
        for name, blank in findings.blanks.items()
    ]
    return Table("Blank cells", ["column", "blank in positives", "blank in negatives"], rows)


def rivals(findings: Findings) -> dict[str, ColumnCheck | ControlCheck]:
    """The covariates and the controls, the strongest first."""
    controls = {f"({name})": control for name, control in findings.controls.items()}
    both: dict[str, ColumnCheck | ControlCheck] = {**findings.covariates, **controls}
    return dict(sorted(both.items(), key=lambda item: -(item[1].alone or 0)))


def _finding(check: ColumnCheck | ControlCheck) -> str:
    if check.role == "ignored":
        return "set aside"
    finding = "shortcut, and the scores use it" if check.used else "shortcut" if check.shortcut else ""
    if isinstance(check, ColumnCheck) and check.restates_label:
        finding = "restates the label"
    return f"symptom; {finding}".strip("; ") if check.role == "symptom" else finding


def shortcuts(findings: Findings) -> Table:
    rows: list[list[Cell]] = [
        [name, Figure(check.alone), Figure(check.within), _finding(check)] for name, check in rivals(findings).items()
    ]
    note = (
        "A shortcut predicts the label by itself. If the scores do worse among those who are alike in it, "
        "part of their AUC came from it."
    )
    if findings.controls:
        note += " Names in brackets are controls: models of the pauses, the file's properties or a span's length."
    return Table("Shortcuts", ["column or control", "AUC alone", "scores within it (95%)", "finding"], rows, note)


def other_checks(findings: Findings) -> Table:
    rows: list[list[Cell]] = []
    shifts = findings.shifts or Shifts()
    if model := findings.all_covariates:
        rows.append(["all covariates, without audio", Figure(model.auc)])
        rows.append(["all covariates and the scores", Figure(model.with_audio)])
        rows.append(["what the scores add to all covariates", difference_of(model.audio_adds)])
    if findings.source:
        for name, control in findings.controls.items():
            rows.append([f"{CONTROLS[name]}, within source", Figure(control.alone_within_source)])
    if matched := findings.matched:
        name = f"matched on {', '.join(matched.on)}: {matched.kept} of {matched.of} kept"
        rows.append([name, Figure(matched.auc)])
    for name, check in shifts.sources.items():
        rows.append([f"trained without '{name}', tested on it", Figure(check.auc)])
    if shifts.later:
        rows.append(["trained on earlier dates, tested on later", Figure(shifts.later.auc)])
    if shifts.shuffled:
        rows.append(["shuffled labels", Figure(shifts.shuffled.auc)])
    if findings.against:
        name = "these scores minus the others" + (", both adjusted" if findings.against.adjusted else "")
        rows.append([name, difference_of(findings.against.answer)])
    note = "What is left when the classes are made alike, or the model meets other conditions. Chance is 0.5."
    return Table("Matching and shift", ["check", "AUC (95%)"], rows, note)


def balance(findings: Findings) -> Table:
    differences = findings.matched.balance if findings.matched else {}
    rows: list[list[Cell]] = [[name, Figure(each.before), Figure(each.after)] for name, each in differences.items()]
    return Table("Balance of the matched classes", ["matched on", "standardised difference before", "after"], rows)


def tables(findings: Findings) -> dict[str, Table]:
    """All that the page shows, by the names of their files."""
    return {
        "adjusted": fall(findings),
        "adjusted-by-class": by_class(findings),
        "separations": separations(findings),
        "shortcuts": shortcuts(findings),
        "checks": other_checks(findings),
        "balance": balance(findings),
        "blanks": blanks(findings),
    }


def printed(findings: Findings) -> list[Table]:
    """Those that the terminal shows."""
    return [fall(findings), by_class(findings), shortcuts(findings), other_checks(findings)]
