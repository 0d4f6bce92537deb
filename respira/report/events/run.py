"""The account of a run with the target `events`."""

from downstream.evaluation.events import Matches
from downstream.events.finder import Finder
from respira.report.account import Account
from respira.report.events import account as said
from respira.report.events.account import MATCH_COLUMNS, Cohort, match_cells
from respira.report.events.results import EventResults, written_results
from respira.report.results import RunResults
from respira.report.section import Section, Table


def _table(caption: str, heading: str, rows: dict[str, Matches]) -> Table:
    cells = [[name, *match_cells(matches)] for name, matches in rows.items()]
    return Table(caption, [heading, *MATCH_COLUMNS], cells, emphasised="ensemble")


def _rules(finder: Finder) -> list[str]:
    return [f"The model takes as '{label}' the {decoder}." for label, decoder in finder.decoders.items()]


def account(results: EventResults, run: RunResults) -> Account:
    """It opens with the test set, if there is a marked one."""
    has_person_ids = run.terms.has_person_ids
    valid = Cohort(results.valid, "Out of fold", has_person_ids)
    test = Cohort(results.test, "On the test set", has_person_ids) if results.test else None
    cohorts = [test, valid] if test else [valid]
    opening = said.opening(cohorts[0])

    systems = dict(results.systems) | ({"ensemble": results.valid.matches} if len(run.recipe.members) > 1 else {})
    tables = {
        "systems": _table("Each system, out of fold", "system", systems),
        "folds": _table("Each fold", "fold", {str(fold): matches for fold, matches in results.folds.items()}),
    }
    text = f"Each system gives a probability every {results.finder.frame_ms} ms, and the ensemble is their mean."
    sections = [*said.sections(valid), Section("Systems and folds", text, tables, notes=_rules(results.finder))]
    findings = opening.all_sentences
    if test:
        sections = [*said.sections(test, "test-"), *sections]
        findings.append(f"Out of fold, the event F1 is {said.opening(valid).figures['event F1']}.")
    return Account(
        opening=opening,
        findings=[*findings, *_rules(results.finder)],
        sections=sections,
        methods=said.methods(valid),
        fields=written_results(results) | {"outcome": {"name": "events", "classes": list(results.finder.classes)}},
        printed=[*map(said.match_table, cohorts), *([tables["systems"]] if len(systems) > 1 else [])],
        card={name: figure for cohort in cohorts for name, figure in said.card(cohort).items()},
        limits=said.LIMITS,
        title=said.title(results.valid.by_class),
    )
