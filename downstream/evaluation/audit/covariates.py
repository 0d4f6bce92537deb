"""From columns of text to strata: categories, bins of numbers or dates, and a stratum for what is missing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from audio_frontend.errors import UserError
from downstream.evaluation.metrics import quantile_bins
from manifests.values import is_missing, parse_dates, parse_number

MISSING = "(missing)"
NOT_A_VALUE = ("na", "n/a", "nan", "null", "none", "-", "?", "unknown")
MAX_EXACT_NUMBERS = 12
MOST_STRAY = 0.3
"""The share of a column's cells that may be words while the rest are read as numbers or dates."""
UNIX_SECONDS, UNIX_EPOCH = (9e8, 4e9), 719163
ID_NAME = re.compile(r"(\b|_)(id|no|nr|number|index|mrn)$", re.IGNORECASE)
TIME_NAME = re.compile("date|time|day", re.IGNORECASE)


@dataclass(frozen=True)
class Covariate:
    """`strata` index `names`. A number or a date also keeps its `values`, with NaN where it is missing."""

    kind: str
    strata: np.ndarray
    names: list[str]
    values: np.ndarray | None = None

    @property
    def is_blank(self) -> np.ndarray:
        """For each row, whether its cell is empty or could not be read."""
        return np.array([name in (MISSING, "unknown") or is_missing(name) for name in self.names])[self.strata]

    def select(self, rows: np.ndarray) -> "Covariate | None":
        """The column of these rows, or None if they all have one value."""
        used, strata = np.unique(self.strata[rows], return_inverse=True)
        values = None if self.values is None else self.values[rows]
        if values is not None and len(np.unique(values[~np.isnan(values)])) < 2:
            values = None
        if values is None and len(used) < 2:
            return None
        return Covariate(self.kind, strata, [self.names[stratum] for stratum in used], values)


def binned(kind: str, values: np.ndarray, count: int) -> Covariate:
    codes, strata = np.unique(quantile_bins(values, count), return_inverse=True)

    def name(value: float) -> str:
        return (
            str(np.datetime64("0001-01-01") + np.timedelta64(int(value) - 1, "D")) if kind == "date" else f"{value:g}"
        )

    ends = [(values[strata == i].min(), values[strata == i].max()) for i in range(len(codes))]
    names = [MISSING if np.isnan(low) else " to ".join(dict.fromkeys([name(low), name(high)])) for low, high in ends]
    return Covariate(kind, strata, names, values)


def _day(text: str) -> int | None:
    """The day of a date that may be ambiguous, which tells a date from a word."""
    try:
        days = parse_dates([text])
    except UserError:
        return 0
    return days[0] if days else None


def _dates(texts: list[str], counts: np.ndarray) -> np.ndarray | None:
    """Day numbers, with NaN for stray cells. None for what is no date, or could be day/month as well as month/day."""
    if all(len(text) == 8 and text.startswith(("19", "20")) for text in texts if text.isdigit()):
        texts = [f"{text[:4]}-{text[4:6]}-{text[6:]}" if text.isdigit() else text for text in texts]
    texts = [text.upper() for text in texts]
    if all(_day(text) is None for text in texts[:: len(texts) // 20 + 1]):
        return None
    is_date = np.array([_day(text) is not None for text in texts])
    if counts[~is_date].sum() > MOST_STRAY * counts.sum():
        return None
    dated = np.array(texts)[is_date].tolist()
    try:
        days = parse_dates(dated)
    except UserError:
        return None
    values = np.full(len(texts), np.nan)
    # Where the column as a whole fits no one order of day and month, the dates that settle their own are kept.
    settled = [_day(text) or np.nan for text in dated] if days is None else days
    values[is_date] = settled
    return values


def _ambiguity(texts: list[str]) -> str | None:
    try:
        parse_dates(texts)
    except UserError as error:
        return str(error)
    return None


def _numbers(texts: list[str], counts: np.ndarray) -> np.ndarray | None:
    """A stray word, such as "unknown age", does not turn a column of numbers into categories."""
    values = np.array([parse_number(text) for text in texts], float)
    is_number = np.isfinite(values)
    if is_number.sum() <= MAX_EXACT_NUMBERS or counts[~is_number].sum() > MOST_STRAY * counts.sum():
        return None
    return np.where(is_number, values, np.nan)


def _unix_days(numbers: np.ndarray) -> np.ndarray | None:
    """Day numbers, with their fractions, if these are seconds or milliseconds since 1970."""
    for per_second in (1, 1000):
        seconds = numbers / per_second
        is_time = (seconds > UNIX_SECONDS[0]) & (seconds < UNIX_SECONDS[1])
        if is_time.sum() >= 0.99 * np.isfinite(seconds).sum():
            return np.where(is_time, seconds / 86400 + UNIX_EPOCH, np.nan)
    return None


def _is_numbering(name: str, numbers: np.ndarray, people: int) -> bool:
    """True for whole numbers that differ for nearly everyone, and are named as an id or leave few gaps."""
    known = numbers[np.isfinite(numbers)]
    if len(known) < max(0.95 * people, 50) or np.any(known % 1) or TIME_NAME.search(name):
        return False
    return bool(ID_NAME.search(name) or np.median(np.diff(np.sort(known))) <= 1)


def read_covariate(cells: Sequence[str], subjects: np.ndarray, name: str = "", bins: int = 20) -> Covariate | str:
    """The column's strata, or the reason why it is left out. A number or a date is cut into at most `bins`."""
    index: dict[str, int] = {}
    strata = np.array([index.setdefault(cell.strip().casefold(), len(index)) for cell in cells])
    if len(index) < 2:
        return "it has one value"
    texts, people = list(index), subjects.max() + 1
    is_filled = np.array([bool(text) and text not in NOT_A_VALUE for text in texts])
    filled, counts = list(compress(texts, is_filled)), np.bincount(strata)[is_filled]

    kind, parsed = "date", _dates(filled, counts)
    if parsed is None and (numbers := _numbers(filled, counts)) is not None:
        parsed = None if ID_NAME.search(name) else _unix_days(numbers)
        if parsed is None and _is_numbering(name, numbers, people):
            return "nearly every row has its own whole number, like an id"
        if parsed is None:
            kind, parsed = "number", numbers
    if parsed is not None and len(np.unique(parsed[np.isfinite(parsed)])) > 1:
        values = np.full(len(texts), np.nan)
        values[is_filled] = parsed
        return binned(kind, values[strata], int(np.clip(min(people // 50, bins), 4, 20)))

    if len(filled) > max(10, len(np.unique(subjects[is_filled[strata]])) / 2):
        return _ambiguity(filled) or "nearly every row has its own value, like an id"
    order = np.argsort(texts)
    return Covariate("category", np.argsort(order)[strata], [texts[i] or MISSING for i in order])


def read_covariates(
    columns: Mapping[str, Sequence[str]], subjects: np.ndarray, bins: int = 20
) -> tuple[dict[str, Covariate], dict[str, str]]:
    """The usable columns, and the reason for each of the others."""
    read = {name: read_covariate(cells, subjects, name, bins) for name, cells in columns.items()}
    usable = {name: found for name, found in read.items() if isinstance(found, Covariate)}
    return usable, {name: found for name, found in read.items() if isinstance(found, str)}
