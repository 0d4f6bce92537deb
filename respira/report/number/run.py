"""What a run says of a number. A labelled test set leads."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from downstream.evaluation.estimates import Estimated
from downstream.evaluation.intervals import Difference, written_difference
from downstream.targets.base import Spread
from respira.report.account import Account
from respira.report.classes.errors import ERRORS, files_by_case
from respira.report.number import account as said
from respira.report.number.account import ERROR_COLUMNS, Cohort
from respira.report.results import RunResults
from respira.report.section import Cell, Section, Table


@dataclass(frozen=True)
class Measured:
    """One set of cases. `systems` are by name and sound, and `clinical` under `alone` and `combined`."""

    final: Estimated
    systems: Mapping[tuple[str, str], Estimated]
    clinical: Mapping[str, Estimated]


@dataclass(frozen=True)
class NumberResults:
    """`comparisons` give, for two systems, by how much the first one's error is the lower."""

    valid: Measured
    test: Measured | None
    comparisons: Mapping[tuple[str, str], Difference | None]
    spread: Spread


def _systems_table(cohort: Cohort, measured: Measured) -> Table:
    rows: list[list[Cell]] = [[*row, *cohort.error_cells(found.errors)] for row, found in measured.systems.items()]
    rows.append(["final", "", *cohort.error_cells(measured.final.errors)])
    return Table(cohort.context, ["system", "sound", *ERROR_COLUMNS], rows, emphasised="final")


def _written(cohort: Cohort, measured: Measured) -> dict[str, Any]:
    systems: dict[str, dict[str, Any]] = {}
    for (name, sound), found in measured.systems.items():
        systems.setdefault(name, {})[sound] = said.written_errors(found)
    fields = {"final": said.written_errors(measured.final), "systems": systems}
    return fields | {"audit": said.written_audit(measured.final)} | said.written_clinical(cohort)


def account(results: NumberResults, run: RunResults) -> Account:
    def cohort_of(measured: Measured, context: str) -> Cohort:
        return Cohort(measured.final, run.terms, context, columns=run.recipe.clinical.names, clinical=measured.clinical)

    valid = leading = cohort_of(results.valid, "Out of fold")
    gains: list[list[Cell]] = [[*pair, valid.in_units(gain, signed=True)] for pair, gain in results.comparisons.items()]
    tables = {
        "systems": _systems_table(valid, results.valid),
        "comparisons": Table("Paired comparisons", ["system", "against", "lower error by (95%)"], gains),
    }
    fields = {
        "target": "number",
        "outcome": {"name": run.terms.outcome.name, "classes": []},
        "spread": asdict(results.spread),
        "comparisons": [
            {"first": first, "second": second, **written_difference(gain)}
            for (first, second), gain in results.comparisons.items()
        ],
        **_written(valid, results.valid),
    }
    sections = said.sections(valid)
    findings = said.findings(valid)
    if results.test:
        leading = cohort_of(results.test, "On the test set")
        tables["test-systems"] = _systems_table(leading, results.test)
        fields["test"] = _written(leading, results.test)
        sections = [*said.sections(leading, "test-"), *sections]
        findings = [*said.findings(leading), *(f"Out of fold: {sentence}" for sentence in findings[:2])]
    interval = (
        f"predict gives each estimate a 90% interval of ±{valid.in_units(results.spread.fused)}, from the errors out "
        "of fold. That holds on average over people like these, and less at the ends of the range."
    )
    by_part: dict[str | None, Estimated] = {None: valid.final} | ({"test": leading.final} if results.test else {})
    return Account(
        opening=said.opening(leading),
        findings=[*findings, interval],
        sections=[*sections, Section("Systems", interval, tables)],
        methods=said.methods(leading),
        fields=fields,
        printed=list(tables.values()),
        card={f"{leading.context}, {name}": str(figure) for name, figure in said.key_figures(leading).items()},
        private={ERRORS: said.errors_csv(by_part, files_by_case(run.clips))},
        title=said.title(run.terms),
    )
