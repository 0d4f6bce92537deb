"""A report before it has a form. The page, the terminal, the model card and the JSON are made from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from respira.report.plots import Plot
from respira.report.section import Figure, Section, Table

MOST_SENTENCES = 5


@dataclass(frozen=True)
class Opening:
    """The first screen, for a clinician: `studied`, the `verdict` and the `sentences` are five sentences at most.

    `context` says where the figures are from, such as "On the test set". `word` is the verdict alone.
    `table` stands beside the `picture`, with the key `figures` under it.
    """

    context: str
    studied: str
    word: str
    verdict: str
    sentences: Sequence[str] = ()
    picture: Plot | None = None
    picture_caption: str = ""
    table: Table | None = None
    figures: Mapping[str, Figure] = field(default_factory=dict)

    @property
    def all_sentences(self) -> list[str]:
        return [self.verdict, self.studied, *self.sentences]


@dataclass(frozen=True)
class Account:
    """All that a target says of its figures.

    `findings` is every finding as a sentence, the verdict first. `fields` go into the JSON, and the `printed` tables
    to the terminal. `card` has the model card's figures by name, and `limits` what to add to its limits.
    `private` are files, by their path in the experiment, that hold ids and so stay out of the page.
    `title` names the outcome, where its classes do not.
    """

    opening: Opening
    findings: Sequence[str]
    sections: Sequence[Section]
    methods: str
    fields: Mapping[str, Any]
    printed: Sequence[Table] = ()
    card: Mapping[str, str] = field(default_factory=dict)
    limits: Sequence[str] = ()
    private: Mapping[str, str] = field(default_factory=dict)
    title: str = ""


@dataclass(frozen=True)
class Report:
    """`title` names the outcome, and `subtitle` the model and the data."""

    title: str
    subtitle: str
    account: Account
    warnings: Sequence[str] = ()

    @property
    def sections(self) -> list[Section]:
        methods = Section("Methods", "A paragraph to paste and adapt.", notes=[self.account.methods])
        return [section for section in (*self.account.sections, methods) if not section.is_empty]

    @property
    def fields(self) -> dict[str, Any]:
        """The JSON. `opening` and `tables` are what the terminal shows, so that it can without the work."""
        account, opening = self.account, self.account.opening
        table = opening.table
        return {
            **account.fields,
            "warnings": list(self.warnings),
            "summary": list(account.findings),
            "methods": account.methods,
            "opening": {
                "title": f"{self.title}. {opening.context}",
                "sentences": opening.all_sentences,
                "caption": table.caption if table else "",
                "table": table.text if table else [],
                "figures": {name: str(figure) for name, figure in opening.figures.items()},
            },
            "tables": {table.caption: table.text for table in account.printed if table.rows},
        }


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
