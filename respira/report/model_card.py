"""The model card that travels with a bundle. It opens as the report does."""

import re
from collections.abc import Iterable
from pathlib import Path

from audio_frontend.files import write_text
from respira.bundle.format import CARD, NOT_A_DEVICE
from respira.report.content import Report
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


def write_card(bundle: Path, report: Report, data: Iterable[str]) -> Path:
    """`data` are the lines on what the model was trained on."""
    content, opening = report.content, report.content.opening
    others = [finding for finding in content.findings[1:] if finding not in opening.all_sentences]
    blocks = [
        f"# Model card: {_text(report.title)}",
        NOT_A_DEVICE,
        f"## {_text(opening.context)}",
        _list(opening.all_sentences),
        _table(opening.table) if opening.table else "",
        _list(f"{name}: {figure}" for name, figure in opening.figures.items()),
        "## Data",
        _list(data),
        "## Figures, with 95% intervals",
        _list(f"{name}: {value}" for name, value in content.card.items()),
        "## Shortcuts and other findings",
        _list(others),
        "## Limits",
        _list([*report.warnings, *content.limits, *LIMITS]),
    ]
    return write_text(bundle / CARD, "\n\n".join(filter(None, blocks)) + "\n")
