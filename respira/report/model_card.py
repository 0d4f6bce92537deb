"""The model card that travels with a bundle. It opens as the report does."""

import re
from collections.abc import Iterable
from pathlib import Path

from audio_frontend.files import write_text
from respira.bundle.format import CARD, NOT_A_DEVICE
from respira.report.account import Report
from respira.report.results import RunResults
from respira.report.section import Table

LIMITS = (
    "The figures hold for people and microphones like those of the corpus. Elsewhere they may fall to chance: "
    "check with respira validate.",
    "The audit sees only the covariates that were recorded.",
    "Weights can reveal something of the recordings that they were fitted on. Share them as the corpus allows.",
)


def _text(value: str) -> str:
    """Users' words, inert in Markdown."""
    return re.sub(r"([\\`*\[\]<>|&!#])", r"\\\1", " ".join(value.split()))


def _list(lines: Iterable[str]) -> str:
    return "\n".join(f"- {_text(line)}" for line in lines)


def _table(table: Table) -> str:
    header, *rows = (f"| {' | '.join(map(_text, row))} |" for row in table.text)
    return "\n".join([f"{_text(table.caption)}:", "", header, "|---" * len(table.header) + "|", *rows])


def _data(run: RunResults) -> list[str]:
    counts, data = run.counts, run.recipe.data
    classes = counts.labels or ", ".join(f"{count} {name}" for name, count in counts.classes.items())
    whose = f"of {counts.subjects} people" if counts.has_person_ids else "without person ids"
    positive = f"; positive is {', '.join(data.positive)}" if data.positive else ""
    return [
        f"Corpus: {counts.corpus}, {counts.usable} usable recordings of {', '.join(run.sounds)}.",
        f"Cases: {classes}, {whose}.",
        f"Label: {data.label or 'the one that the corpus gives'}{positive}.",
        f"Recipe: {run.name}, with the systems {', '.join(run.recipe.members)}.",
    ]


def write_card(bundle: Path, report: Report, run: RunResults) -> Path:
    account, opening = report.account, report.account.opening
    others = [finding for finding in account.findings[1:] if finding not in opening.all_sentences]
    blocks = [
        f"# Model card: {_text(report.title)}",
        NOT_A_DEVICE,
        f"## {_text(opening.context)}",
        _list(opening.all_sentences),
        _table(opening.table) if opening.table else "",
        _list(f"{name}: {figure}" for name, figure in opening.figures.items()),
        "## Data",
        _list(_data(run)),
        "## Figures, with 95% intervals",
        _list(f"{name}: {value}" for name, value in account.card.items()),
        "## Shortcuts and other findings",
        _list(others),
        "## Limits",
        _list([*report.warnings, *account.limits, *LIMITS]),
    ]
    return write_text(bundle / CARD, "\n\n".join(filter(None, blocks)) + "\n")
