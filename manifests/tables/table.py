"""A table in memory. Every cell is text."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from audio_frontend.errors import UserError, suggest
from manifests.tables.cells import column_key

SHEET = "sheet"


@dataclass(frozen=True)
class Table:
    """Column names are in lower case. `lines[i]` is where `rows[i]` stands in the file.

    The rows of several `sheets` have the column `sheet`. `other_sheets` hold something else, and were not read. Nor
    were the `hidden_sheets`.
    """

    path: Path
    columns: list[str]
    rows: list[dict[str, str]]
    lines: list[int]
    other_sheets: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    hidden_sheets: tuple[str, ...] = ()

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column, whatever its case and word separators."""
        keys = {column_key(column): column for column in self.columns}
        return next((keys[column_key(name)] for name in names if column_key(name) in keys), None)

    def column(self, *names: str) -> str:
        if found := self.find(*names):
            return found
        raise UserError(f"{self.path} has no column '{names[0]}'. {suggest(names[0].lower(), self.columns)}")

    def where(self, index: int) -> str:
        sheet = f", sheet '{self.rows[index][SHEET]}'" if SHEET in self.rows[index] else ""
        return f"{self.path}{sheet}, row {self.lines[index]}"

    def select(self, keep: Callable[[dict[str, str]], object]) -> "Table":
        kept = [i for i, row in enumerate(self.rows) if keep(row)]
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])
