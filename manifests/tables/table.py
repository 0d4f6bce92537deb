"""A table in memory, and its cells as text."""

import csv
import datetime
import io
import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from audio_frontend.errors import UserError, suggest
from manifests.values import parse_number

if TYPE_CHECKING:  # every worker imports this module, and few need pandas
    import pandas as pd

SHEET = "sheet"
INDEX = "index"
"""The column of a DataFrame's row labels, where they have no name."""


@dataclass(frozen=True, eq=False)
class Table:
    """A DataFrame of text with lower-case column names. Its index has each row's line, or its name in a folder.

    The rows of several `sheets` have the column `sheet`. `unread_sheets` are hidden, or hold something else.
    """

    path: Path
    frame: "pd.DataFrame"
    sheets: tuple[str, ...] = ()
    unread_sheets: tuple[str, ...] = ()

    @classmethod
    def of_rows(
        cls, path: Path, rows: Sequence[Any], lines: Sequence[Any] | None = None, columns: Sequence[str] | None = None
    ) -> "Table":
        """`rows` are mappings, or lists in the order of `columns`."""
        import pandas as pd

        frame = pd.DataFrame(rows, range(1, len(rows) + 1) if lines is None else lines, columns, dtype=object)
        return cls(path, frame.fillna(""))

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, column: str) -> list[str]:
        return self.frame[column].tolist()

    @cached_property
    def columns(self) -> list[str]:
        return self.frame.columns.tolist()

    @cached_property
    def rows(self) -> list[dict[str, str]]:
        return [dict(zip(self.columns, cells, strict=True)) for cells in self.frame.to_numpy().tolist()]

    @cached_property
    def lines(self) -> list[Any]:
        return self.frame.index.tolist()

    @property
    def folder(self) -> Path:
        """Where relative paths in it start."""
        return self.path if self.path.is_dir() else self.path.parent

    def find(self, *names: str) -> str | None:
        return find_column(self.columns, *names)

    def column(self, *names: str) -> str:
        return self.find(*names) or require_column(self.columns, names[0], self.path)

    def where(self, index: int) -> str:
        sheet = f", sheet '{self.rows[index][SHEET]}'" if SHEET in self.columns else ""
        return f"{self.path}{sheet}, row {self.lines[index]}"

    def select(self, keep: Callable[[dict[str, str]], object]) -> "Table":
        return replace(self, frame=self.frame.loc[[bool(keep(row)) for row in self.rows]])

    def assign(self, columns: Mapping[str, Sequence[str]]) -> "Table":
        import pandas as pd

        frame = self.frame.copy()
        for name, cells in columns.items():
            frame[name] = pd.Series(cells, frame.index, dtype=object)
        return replace(self, frame=frame)

    def drop(self, columns: Iterable[str]) -> "Table":
        return replace(self, frame=self.frame.drop(columns=list(columns), errors="ignore"))

    def rename(self, names: Mapping[str, str]) -> "Table":
        return replace(self, frame=self.frame.rename(columns=names))


def stacked(tables: Sequence[Table]) -> Table:
    """The rows of all, under the first one's path and its spelling of each column. What one lacks is blank."""
    import pandas as pd

    names = [column for table in tables for column in table.columns]
    frames = [table.frame.rename(columns=lambda column: find_column(names, column)) for table in tables]
    return Table(tables[0].path, pd.concat(frames).astype(object).fillna(""))


def column_name(text: str) -> str:
    return " ".join(text.split()).lower()


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def find_column(columns: Sequence[str], *names: str) -> str | None:
    """The first of `names` that is among `columns`, whatever its case and word separators."""
    keys = {column_key(column): column for column in reversed(columns)}
    return next((keys[column_key(name)] for name in names if column_key(name) in keys), None)


def require_column(columns: Sequence[str], name: str, where: object) -> str:
    if column := find_column(columns, name):
        return column
    raise UserError(f"{where} has no column '{name}'. {suggest(name.lower(), columns)}")


def trim(cell: str) -> str:
    cell = cell.strip().strip("\u200b")
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell


def cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else trim(unicodedata.normalize("NFC", str(value)))


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no cell is a formula to a spreadsheet. `trim` undoes the guard."""

    def guarded(cell: object) -> object:
        risky = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and parse_number(cell) is None
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([guarded(cell) for cell in row] for row in rows)
    return text.getvalue()
