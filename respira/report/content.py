"""A report before it has a form. The page, the terminal, the model card and the JSON are made from it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from manifests.tables import csv_text
from respira.engine.version import VERSION
from respira.report.plots import Plot
from respira.report.section import Figure, Section, Table

MOST_SENTENCES = 5
SENTENCE_BREAK = re.compile(r"\. +(?=[A-Z])")
ErrorRow = Mapping[str, object]


@dataclass(frozen=True)
class Opening:
    """The first screen, for a clinician: who was `studied`, the `verdict` and its `word`, and what matters most.

    `context` says where the figures are from, such as "On the test set". The `sentences`, and then the `further` ones,
    are shown while there is room. `table` stands beside the `picture`, with the key `figures` under it.
    """

    context: str = ""
    studied: str = ""
    word: str = ""
    verdict: str = ""
    sentences: Sequence[str] = ()
    picture: Plot | None = None
    picture_caption: str = ""
    table: Table | None = None
    figures: Mapping[str, Figure] = field(default_factory=dict)
    further: Sequence[str] = ()

    @property
    def all_sentences(self) -> list[str]:
        said = [self.verdict, self.studied]
        for sentence in (*self.sentences, *self.further):
            if sum(len(SENTENCE_BREAK.split(text)) for text in (*said, sentence)) > MOST_SENTENCES:
                break
            said.append(sentence)
        return said


@dataclass(frozen=True)
class ReportContent:
    """What a task says of its figures. Two contents add up, under the first's `opening` and `title`.

    `findings` is every finding as a sentence, the verdict first. The `appendix` follows all `sections`. `fields` go
    into the JSON, and the `printed` tables to the terminal. `card` has the model card's figures by name, and `limits`
    what to add to its limits. `errors` have a row for each case. They hold ids, and so stay out of the page.
    """

    opening: Opening = field(default_factory=Opening)
    findings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    methods: str = ""
    fields: Mapping[str, Any] = field(default_factory=dict)
    appendix: Sequence[Section] = ()
    printed: Sequence[Table] = ()
    card: Mapping[str, object] = field(default_factory=dict)
    limits: Sequence[str] = ()
    errors: Sequence[ErrorRow] = ()
    title: str = ""

    def __add__(self, other: "ReportContent") -> "ReportContent":
        lists = ("findings", "sections", "appendix", "printed", "limits", "errors")
        return ReportContent(
            opening=self.opening if self.opening.verdict else other.opening,
            title=self.title or other.title,
            methods=f"{self.methods} {other.methods}".strip(),
            fields={**self.fields, **other.fields},
            card={**self.card, **other.card},
            **{name: [*getattr(self, name), *getattr(other, name)] for name in lists},  # type: ignore[arg-type]
        )

    def named(self, name: str, prefix: str) -> "ReportContent":
        """As one of several on a page: its sections get the `name` in their titles, and the `prefix` on their files."""
        sections, appendix = ([each.named(name, prefix) for each in part] for part in (self.sections, self.appendix))
        return replace(self, sections=sections, appendix=appendix)

    def qualified(self, clause: str) -> "ReportContent":
        """With a `clause` at the end of the sentence on who was studied."""
        return replace(self, opening=replace(self.opening, studied=f"{self.opening.studied[:-1]}{clause}."))


@dataclass(frozen=True)
class Report:
    """A whole report. `title` names the outcome, and `subtitle` the model and the data."""

    title: str
    subtitle: str
    content: ReportContent
    warnings: Sequence[str] = ()

    @property
    def methods(self) -> str:
        return f"{self.content.methods} The analysis used respira {VERSION}."

    @property
    def sections(self) -> list[Section]:
        methods = Section("Methods", "A paragraph to paste and adapt.", notes=[self.methods])
        return [each for each in (*self.content.sections, *self.content.appendix, methods) if not each.is_empty]

    @property
    def fields(self) -> dict[str, Any]:
        """The JSON. `opening` and `tables` are what the terminal shows, so that it can without the work."""
        content, opening = self.content, self.content.opening
        table = opening.table
        return {
            **content.fields,
            "warnings": list(self.warnings),
            "summary": list(content.findings),
            "methods": self.methods,
            "opening": {
                "title": f"{self.title}. {opening.context}",
                "sentences": opening.all_sentences,
                "caption": table.caption if table else "",
                "table": table.text if table else [],
                "figures": {name: str(figure) for name, figure in opening.figures.items()},
            },
            "tables": {table.caption: table.text for table in content.printed if table.rows},
        }


def errors_csv(errors: Sequence[ErrorRow], files: Mapping[str, Iterable[str]], **cells: str) -> str:
    """Every case with its `files`: the wrong ones first, and then by `error`. `cells` fill whole columns."""
    ordered = sorted(errors, key=lambda row: (row.get("correct") == "yes", -float(str(row["error"]))))
    rows = [{"id": "", "files": "; ".join(files.get(str(row["id"]), ())), **row, **cells} for row in ordered]
    return csv_text([list(rows[0]), *(list(row.values()) for row in rows)])


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
