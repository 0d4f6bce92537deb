"""What a report is made of. The page, the terminal, CSV and LaTeX all show these."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from downstream.evaluation.intervals import Difference, Estimate
from downstream.evaluation.json_form import TOO_FEW
from respira.report.plots import Plot

Rows = list[list[str]]
"""A table as text, the header first."""
INTERVAL_MARK = " (95%)"
FLOW = "Flow of participants"


@dataclass(frozen=True)
class Figure:
    """A number in a table or a sentence, with or without an interval. None stands for too few cases.

    >>> str(Figure(Estimate(0.842, 0.8, 0.88))), str(Figure(0.014, digits=3, signed=True)), str(Figure(None))
    ('0.84 (0.80 to 0.88)', '+0.014', 'too few')
    """

    estimate: Estimate | float | None
    digits: int = 2
    signed: bool = False

    def _text(self, number: float) -> str:
        if math.isinf(number):
            return "∞"
        return f"{number:{'+' if self.signed else ''}z.{self.digits}f}"

    def __str__(self) -> str:
        if self.estimate is None:
            return TOO_FEW
        value, *ends = map(self._text, self.numbers.values())
        return f"{value} ({' to '.join(ends)})" if ends else value

    @property
    def numbers(self) -> dict[str, float]:
        """For a CSV file."""
        if not isinstance(estimate := self.estimate, Estimate):
            return {} if estimate is None else {"value": estimate}
        return vars(estimate) if estimate.has_interval else {"value": estimate.value}


def difference_of(difference: Difference | None) -> Figure:
    return Figure(difference.estimate if difference else None, digits=3, signed=True)


@dataclass(frozen=True)
class Composite:
    """A cell of several numbers, such as `12 (30%)`. Each of the `numbers` gets a column in a CSV file."""

    text: str
    numbers: Mapping[str, float]

    def __str__(self) -> str:
        return self.text


def count_of(count: int, total: int) -> Composite:
    share = count / max(total, 1)
    return Composite(f"{count:,} ({share:.0%})", {"count": count, "share": share})


Cell = str | int | Figure | Composite


@dataclass(frozen=True)
class Table:
    """`emphasised` is the first cell of the rows to set in bold.

    On the page, the first column of a `grouped` table becomes a heading over the rows that share it.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    emphasised: str | None = None
    grouped: bool = False

    @classmethod
    def of(cls, rows: Sequence[Sequence[Cell]], caption: str = "", note: str = "") -> "Table":
        """From rows of which the first is the header."""
        return cls(caption, [str(cell) for cell in rows[0]] if rows else [], rows[1:], note)

    @property
    def text(self) -> Rows:
        return [list(self.header), *([str(cell) for cell in row] for row in self.rows)]

    @property
    def with_numbers(self) -> Rows:
        """The text, and after it a column for each number that a column's cells hold."""
        header, *rows = self.text
        for index, name in enumerate(self.header):
            cells = [row[index] for row in self.rows]
            numbers = [cell.numbers if isinstance(cell, Figure | Composite) else {} for cell in cells]
            parts = list(dict.fromkeys(part for each in numbers for part in each))
            stem = name.removesuffix(INTERVAL_MARK)
            if parts == ["value"] and stem == name:  # the text is itself the number
                continue
            for part in parts:
                header.append(stem if part == "value" and stem != name else f"{stem} {part}")
                for row, each in zip(rows, numbers, strict=True):
                    row.append(f"{each[part]:.7g}" if part in each else "")
        return [header, *rows]


@dataclass(frozen=True)
class Stage:
    """A box in a flow of participants: the `groups` that are left, after those `left_out` for each reason."""

    groups: Sequence[str]
    left_out: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    """A numbered part of the page. Tables and plots are keyed by the names of their files.

    The title and the `text` are always in view, with the tables and plots that `shown` names. The rest is folded.
    A table without rows is not shown, nor is a section that has only such tables.
    """

    title: str
    text: str
    tables: Mapping[str, Table] = field(default_factory=dict)
    plots: Mapping[str, Plot] = field(default_factory=dict)
    notes: Sequence[str] = ()
    flow: Sequence[Stage] = ()
    shown: Sequence[str] = ()

    def named(self, name: str, prefix: str) -> "Section":
        tables = {prefix + key: table for key, table in self.tables.items()}
        plots = {prefix + key: plot for key, plot in self.plots.items()}
        shown = [prefix + key for key in self.shown]
        return replace(self, title=f"{self.title}: {name}", tables=tables, plots=plots, shown=shown)

    @property
    def filled_tables(self) -> dict[str, Table]:
        return {name: table for name, table in self.tables.items() if table.rows}

    @property
    def folded(self) -> str:
        """What the fold holds, or nothing."""
        parts = ["the text"] if self.notes else []
        for name, table in self.filled_tables.items():
            if name not in self.shown:
                caption = table.caption.partition(",")[0] or "a table"
                parts.append(caption[0].lower() + caption[1:] if caption[1:2].islower() else caption)
        if plots := len(self.plots.keys() - set(self.shown)):
            parts.append(f"{plots} plots" if plots > 1 else "a plot")
        return f"Show {', '.join(parts)}" if parts else ""

    @property
    def is_empty(self) -> bool:
        return bool(self.tables) and not (self.filled_tables or self.plots or self.notes or self.flow)
