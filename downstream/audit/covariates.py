"""From columns of text to strata: categories, bins of numbers or dates, and a stratum for what is missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from audio_frontend.errors import UserError
from manifests.values import parse_dates, parse_number

MISSING = "(missing)"
NOT_A_VALUE = ("na", "n/a", "nan", "null", "none", "-", "?", "unknown")
MAX_EXACT_NUMBERS = 12


@dataclass(frozen=True)
class Covariate:
    """`strata` index `names`. A number or a date also keeps its `values`, with NaN where it is missing."""

    kind: str
    strata: np.ndarray
    names: list[str]
    values: np.ndarray | None = None


def quantile_bins(values: np.ndarray, count: int) -> np.ndarray:
    """Bins of about equal size from 0, and -1 for NaN. Equal values share a bin."""
    present = ~np.isnan(values)
    edges = np.unique(np.quantile(values[present], np.arange(1, count) / count, method="lower"))
    return np.where(present, np.searchsorted(edges, values), -1)


def binned(kind: str, values: np.ndarray, count: int) -> Covariate:
    codes, strata = np.unique(quantile_bins(values, count), return_inverse=True)

    def name(value: float) -> str:
        return str(np.datetime64("0001-01-01") + int(value) - 1) if kind == "date" else f"{value:g}"

    ends = [(values[strata == i].min(), values[strata == i].max()) for i in range(len(codes))]
    names = [MISSING if np.isnan(low) else " to ".join(dict.fromkeys([name(low), name(high)])) for low, high in ends]
    return Covariate(kind, strata, names, values)


def read_covariate(cells: Sequence[str], subjects: np.ndarray) -> Covariate | str:
    """The column's strata, or the reason why it is left out."""
    index: dict[str, int] = {}
    strata = np.array([index.setdefault(cell.strip().casefold(), len(index)) for cell in cells])
    if len(index) < 2:
        return "it has one value"
    texts, people = list(index), subjects.max() + 1
    filled = [text for text in texts if text and text not in NOT_A_VALUE]
    present = np.isin(strata, [index[text] for text in filled])
    bins, near_unique = int(np.clip(people // 50, 4, 20)), len(filled) > max(10, len(np.unique(subjects[present])) / 2)
    numbers = [parse_number(text) for text in filled]
    # A stray word, such as "unknown age", does not turn a column of numbers into categories.
    if len(filled) > MAX_EXACT_NUMBERS and numbers.count(None) <= len(filled) // 20:
        kind, parsed = "number", [np.nan if n is None or not np.isfinite(n) else n for n in numbers]
        if all(text.isdigit() for text in filled) and len(filled) >= max(0.95 * people, 50) and not _is_day(filled):
            return "nearly every row has its own whole number, like an id"
    else:
        try:
            kind, parsed = "date", parse_dates([text.upper() for text in filled]) or []  # type: ignore[assignment]
        except UserError as error:
            return str(error)
    if len(parsed) > 1:
        if kind == "number" and _is_day(filled):
            kind, parsed = "date", parse_dates([f"{t[:4]}-{t[4:6]}-{t[6:]}" for t in filled]) or []  # type: ignore[assignment]
        lookup = dict(zip(filled, parsed, strict=True))
        return binned(kind, np.array([lookup.get(text, np.nan) for text in texts], float)[strata], bins)
    if near_unique:
        return "nearly every row has its own value, like an id"
    order = np.argsort(texts)
    return Covariate("category", np.argsort(order)[strata], [texts[i] or MISSING for i in order])


def _is_day(texts: Sequence[str]) -> bool:
    """True for dates written as 20200413."""
    shaped = all(len(text) == 8 and text.startswith(("19", "20")) for text in texts)
    return shaped and parse_dates([f"{t[:4]}-{t[4:6]}-{t[6:]}" for t in texts]) is not None


def read_covariates(
    columns: Mapping[str, Sequence[str]], subjects: np.ndarray
) -> tuple[dict[str, Covariate], dict[str, str]]:
    """The usable columns, and the reason for each of the others."""
    read = {name: read_covariate(cells, subjects) for name, cells in columns.items()}
    usable = {name: found for name, found in read.items() if isinstance(found, Covariate)}
    return usable, {name: found for name, found in read.items() if isinstance(found, str)}
