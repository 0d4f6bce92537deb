"""The section that says how the data was read."""

from pathlib import Path

from manifests.account import Account
from respira.report.results import RunResults
from respira.report.section import Section, Table


def reading_section(run: RunResults) -> Section | None:
    """None for an experiment whose stage 0 an earlier respira ran."""
    accounts = [Account.from_json(stored) for stored in run.stored_summary.get("reading", [])]
    if not accounts:
        return None
    tables = {
        f"reading-{number}": Table(
            f"{Path(account.source).name}, read as {account.reader}",
            ["role", "taken", "why"],
            [[choice.role, choice.taken, choice.why] for choice in account.choices],
        )
        for number, account in enumerate(accounts, 1)
    }
    return Section("How the data was read", "Check that each role got what you meant.", tables, shown=list(tables))
