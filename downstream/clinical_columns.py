"""From clinical columns, as text, to the inputs of a linear model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from manifests.labels import WORDS, label_key
from manifests.values import is_missing, parse_number

BLANK = ""
MIN_PEOPLE = 5
"""A category with fewer people gets no coefficient. So a model stores no value that names a person."""
MIN_NUMERIC_SHARE = 0.7
TAIL = 0.01
Cells = Mapping[str, Sequence[str]]
"""For each column, a cell for each case."""


@dataclass(frozen=True)
class Column:
    """How a column becomes inputs. A number is clipped to `limits`, so that a stray 999 cannot outweigh the rest.

    Each of `categories` has an input, and `BLANK` is one of them if enough people have it. A blank number, and any
    cell that the model does not know, counts as the average of the training cases.
    """

    name: str
    categories: tuple[str, ...]
    limits: tuple[float, float] | None = None

    @classmethod
    def learnt(cls, name: str, cells: Sequence[str], people: np.ndarray) -> "Column":
        keys = [_key(cell) for cell in cells]
        numbers = _numbers([key for key in keys if key != BLANK])
        known = numbers[~np.isnan(numbers)]
        limits = None
        if len(set(known)) > 2 and len(known) >= MIN_NUMERIC_SHARE * len(numbers):
            low, high = np.quantile(known, [TAIL, 1 - TAIL], method="nearest")
            limits = float(low), float(high)
            keys = [key if np.isnan(number) else "number" for key, number in zip(keys, _numbers(keys), strict=True)]
        counts = Counter(key for key, _ in set(zip(keys, people.tolist(), strict=True)))
        allowed = [BLANK] if limits else sorted(counts)
        return cls(name, tuple(key for key in allowed if counts[key] >= MIN_PEOPLE), limits)

    @property
    def is_usable(self) -> bool:
        return self.limits is not None or len(self.categories) > 1

    def inputs(self, cells: Sequence[str]) -> np.ndarray:
        """(cases, inputs), with NaN where the average is to stand."""
        keys = [_key(cell) for cell in cells]
        indicators = np.array([[key == category for category in self.categories] for key in keys], float)
        indicators = indicators.reshape(len(keys), len(self.categories))
        if self.limits:
            return np.column_stack([_numbers(keys).clip(*self.limits), indicators])
        indicators[~indicators.any(axis=1)] = np.nan
        return indicators

    def unknown(self, cells: Sequence[str]) -> list[str]:
        """The filled cells that the model can make nothing of."""
        is_unknown = np.isnan(self.inputs(cells)[:, :1]).any(axis=1)
        return [cell for cell, unknown in zip(cells, is_unknown, strict=True) if unknown and _key(cell) != BLANK]


def _key(cell: str) -> str:
    """What two spellings of one value share. Yes, true and 1 are one value, so that sites may write it differently."""
    key = label_key(cell)
    if is_missing(key):
        return BLANK
    return str(WORDS[key]) if key in WORDS else key


def _numbers(keys: Sequence[str]) -> np.ndarray:
    numbers = np.array([parse_number(key) for key in keys], float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def cells_of(columns: Cells, names: Sequence[str], count: int) -> Cells:
    """The named columns of `count` cases. One that nobody has filled in is blank."""
    return {name: columns.get(name, [BLANK] * count) for name in names}


def unknown_cells(columns: Sequence[Column], cells: Cells) -> list[str]:
    """A sentence for each column with cells that count as the average."""
    said = []
    for column in columns:
        if unknown := column.unknown(cells[column.name]):
            problem = "are no numbers" if column.limits else "are values that too few training cases had"
            said.append(
                f"{len(unknown)} cells of the clinical column '{column.name}' {problem}, and count as the average."
            )
    return said
