"""From clinical columns, as text, to the inputs of a linear model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from audio_frontend.errors import UserError
from manifests.labels import WORDS, label_key
from manifests.values import is_missing, parse_number

BLANK = ""
MIN_PEOPLE = 5
"""A category with fewer people gets no coefficient. So a model stores no value that names a person."""
MIN_NUMERIC_SHARE = 0.7
TAIL = 0.01
LARGEST_FRACTION = 3
"""A column that reaches higher holds no fractions, so there `97%` is 97 and not 0.97."""
FAR_WIDTHS, MOST_FAR, MOST_OUTSIDE, MOST_UNKNOWN = 2, 0.02, 0.5, 0.3
UNIT_FACTOR, FEWEST_TO_COMPARE = 8, 10
Cells = Mapping[str, Sequence[str]]
"""For each column, a cell for each case."""


@dataclass(frozen=True)
class Column:
    """How a column becomes inputs. A number is clipped to `limits`, so that a stray 999 cannot outweigh the rest.

    Each of `categories` has an input, and `BLANK` is one of them if enough people have it. A blank number, and any
    cell that the model does not know, counts as the average of the training cases. `unknown_share` of their filled
    cells were such.
    """

    name: str
    categories: tuple[str, ...]
    limits: tuple[float, float] | None = None
    unknown_share: float = 0.0

    @classmethod
    def learnt(cls, name: str, cells: Sequence[str], people: np.ndarray) -> "Column":
        keys = [_key(cell) for cell in cells]
        filled = [key for key in keys if key != BLANK]
        limits = _limits(_numbers(filled, _limits(_numbers(filled, None))))
        if limits:
            keys = [key if parse_number(key) is None else "number" for key in keys]
        counts = Counter(key for key, _ in set(zip(keys, people.tolist(), strict=True)))
        allowed = [BLANK] if limits else sorted(counts)
        column = cls(name, tuple(key for key in allowed if counts[key] >= MIN_PEOPLE), limits)
        return replace(column, unknown_share=len(column.unknown(cells)) / max(len(filled), 1))

    @property
    def is_usable(self) -> bool:
        return self.limits is not None or len(self.categories) > 1

    def inputs(self, cells: Sequence[str]) -> np.ndarray:
        """(cases, inputs), with NaN where the average is to stand."""
        keys = [_key(cell) for cell in cells]
        indicators = np.array([[key == category for category in self.categories] for key in keys], float)
        indicators = indicators.reshape(len(keys), len(self.categories))
        if self.limits:
            return np.column_stack([_numbers(keys, self.limits).clip(*self.limits), indicators])
        indicators[~indicators.any(axis=1)] = np.nan
        return indicators

    def unknown(self, cells: Sequence[str]) -> list[str]:
        """The filled cells that the model can make nothing of."""
        is_unknown = np.isnan(self.inputs(cells)[:, :1]).any(axis=1)
        return [cell for cell, unknown in zip(cells, is_unknown, strict=True) if unknown and _key(cell) != BLANK]

    def check(self, cells: Sequence[str]) -> None:
        """Refuse new cells that are written otherwise than the training cases', or are in another unit."""
        filled, unknown = [key for key in map(_key, cells) if key != BLANK], self.unknown(cells)
        if len(unknown) > (self.unknown_share + MOST_UNKNOWN) * len(filled):
            known = "plain numbers" if self.limits else ", ".join(f"'{key}'" for key in self.categories if key)
            raise UserError(
                f"{len(unknown)} cells of the clinical column '{self.name}', such as '{unknown[0]}', are unlike those "
                f"of the training data ({known}). Write them as they were there, or leave them blank."
            )
        if self.limits:
            check_scale(self.name, _numbers(filled, self.limits), self.limits, most_outside=MOST_OUTSIDE)


def check_scale(name: str, values: np.ndarray, limits: Sequence[float], *, most_outside: float = 1.0) -> None:
    """Refuse a column's new `values` where they seem to be in another unit than training values within `limits`.

    That is so if some are far outside, if all are many times smaller, or if more than `most_outside` are outside.
    """
    values, (low, high) = values[~np.isnan(values)], limits
    beyond = np.maximum(low - values, values - high)
    is_unlike = np.sum(beyond > FAR_WIDTHS * (high - low)) > MOST_FAR * len(values)
    if len(values) >= FEWEST_TO_COMPARE:
        is_smaller = UNIT_FACTOR * np.abs(values).max() < max(abs(low), abs(high))
        is_unlike |= is_smaller or np.mean(beyond > 0) > most_outside
    if is_unlike:
        raise UserError(
            f"'{name}' is {values.min():g} to {values.max():g} here, and was {low:g} to {high:g} in the training data. "
            "Convert it to that unit, and blank any code for a missing value. If it is right, set allow=other_range."
        )


def _key(cell: str) -> str:
    """What two spellings of one value share. Yes, true and 1 are one value, so that sites may write it differently."""
    key = label_key(cell)
    if is_missing(key):
        return BLANK
    return str(WORDS[key]) if key in WORDS else key


def _numbers(keys: Sequence[str], limits: tuple[float, float] | None) -> np.ndarray:
    if limits and limits[1] > LARGEST_FRACTION:
        keys = [key.removesuffix("%") for key in keys]
    numbers = np.array([parse_number(key) for key in keys], float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _limits(numbers: np.ndarray) -> tuple[float, float] | None:
    """None for a column of categories."""
    known = numbers[~np.isnan(numbers)]
    if len(set(known)) <= 2 or len(known) < MIN_NUMERIC_SHARE * len(numbers):
        return None
    low, high = np.quantile(known, [TAIL, 1 - TAIL], method="nearest")
    return float(low), float(high)


def unknown_cells(columns: Sequence[Column], cells: Cells) -> list[str]:
    """A sentence for each column with cells that count as the average, or as the nearest of its limits."""
    said = []
    for column in columns:
        problems = {}
        if unknown := column.unknown(cells[column.name]):
            problem = "no numbers" if column.limits else "values that too few training cases had"
            problems[f"{problem}, and count as the average"] = len(unknown)
        if limits := column.limits:
            numbers = _numbers([_key(cell) for cell in cells[column.name]], limits)
            outside = f"outside {limits[0]:g} to {limits[1]:g}, the model's range, and count as its nearest end"
            problems[outside] = int(np.sum((numbers < limits[0]) | (numbers > limits[1])))
        said += [f"{n} cells of the clinical column '{column.name}' are {text}." for text, n in problems.items() if n]
    return said
