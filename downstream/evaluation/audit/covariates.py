"""From columns of text to strata: categories, bins of numbers or dates, and a stratum for what is missing."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from audio_frontend.errors import UserError
from downstream.ranking import quantile_bins
from manifests.values import is_missing, parse_dates, parse_number

MISSING = "(missing)"
NOT_A_VALUE = ("na", "n/a", "nan", "null", "none", "-", "?", "unknown")
MAX_EXACT_NUMBERS = 12
MOST_STRAY = 0.3
"""The share of a column's cells that may be words while the rest are read as numbers or dates."""
UNIX_SECONDS, UNIX_EPOCH = (9e8, 4e9), 719163
FEWEST_REPEATS = 5
"""How many people must have a value that another has, to tell a category's effect from their own noise."""
MOST_BANDS = 6
PERSON, SERIAL = "person", "serial"
LIKE_AN_ID = "nearly every row has its own value, like an id"
ONE_VALUE = "it has one value"
ID_NAME = re.compile(r"(\b|_)(id|no|nr|number|index|mrn|code)$", re.IGNORECASE)
CLOCK = re.compile(r"(?:^|[ t])(\d\d?)[:h](\d\d)(?::\d\d(?:\.\d+)?)? ?([ap]\.?m\.?)?(?:z|[+-][\d:]+)?$")
WITH_UNIT = re.compile(r"[<>~\u2264\u2265]?=? ?([\d.,]+) ?[^\d]{0,8}")
WITH_PREFIX = re.compile(r"\D+(?:\d+\D+)?(\d+)\D*")
BAND = re.compile(r"\d ?(-|\u2013|to) ?\d|\d ?\+|[<>\u2264\u2265]=? ?\d|(under|over) \d|\d0s$|^[\[(]\d.*,")
BAND_NAME = re.compile(r"(age|bmi|weight|height).?(group|band|range|bracket|cat|class)|^age$", re.IGNORECASE)


@dataclass(frozen=True)
class Covariate:
    """A column as `strata`, which index `names`. A number or a date also keeps its `values`, with NaN for a blank.

    A date is in days, with the time as the fraction. With `is_code`, equal values may mean more than nearness: they
    are one day's batch, or one clinic's number.
    """

    kind: str
    strata: np.ndarray
    names: list[str]
    values: np.ndarray | None = None
    is_code: bool = False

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
        return replace(self, strata=strata, names=[self.names[stratum] for stratum in used], values=values)


def binned(kind: str, values: np.ndarray, count: int) -> Covariate:
    codes, strata = np.unique(quantile_bins(values, count), return_inverse=True)

    def name(value: float) -> str:
        if kind == "date":
            return str(np.datetime64("0001-01-01") + np.timedelta64(int(value) - 1, "D"))
        return "{:02}:{:02}".format(*divmod(round(value * 60), 60)) if kind == "time" else f"{value:g}"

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
    return values + np.nan_to_num([_hour(text.lower()) / 24 for text in texts])


def _hour(text: str) -> float:
    """Of the time that a text ends with, such as 09:35 or 9:35 pm, or NaN."""
    if not (match := CLOCK.search(text)):
        return np.nan
    hour = int(match[1]) % 12 + 12 * match[3].startswith("p") if match[3] else int(match[1])
    return hour + int(match[2]) / 60


def _number(text: str) -> float | None:
    """Also of `54 kg` and `>90`."""
    if (value := parse_number(text)) is None and (match := WITH_UNIT.fullmatch(text)):
        return parse_number(match[1])
    return value


def _serial(text: str) -> float | None:
    return float(match[1]) if (match := WITH_PREFIX.fullmatch(text)) else None


def _parsed(texts: list[str], counts: np.ndarray, parse: Callable[[str], float | None]) -> np.ndarray | None:
    """A stray word, such as "unknown age", does not turn a column of numbers into categories."""
    values = np.array([parse(text) for text in texts], float)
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


def _measured(name: str, texts: list[str], counts: np.ndarray) -> tuple[str, np.ndarray | None]:
    """What kind of quantity the texts are, and their values, or None."""
    if (days := _dates(texts, counts)) is not None:
        return "date", days
    if (numbers := _parsed(texts, counts, _number)) is None:
        return "time", _parsed(texts, counts, _hour)
    days = None if ID_NAME.search(name) else _unix_days(numbers)
    return ("number", numbers) if days is None else ("date", days)


def _may_be_codes(name: str, kind: str, values: np.ndarray) -> bool:
    """True for days, and for whole numbers that are named as codes or count up from the start, if they repeat."""
    known = values[~np.isnan(values)]
    distinct = len(np.unique(np.floor(known)))
    counts_up = known.min() in (0, 1) and known.max() < 2 * distinct
    is_whole = kind == "number" and not np.any(known % 1)
    return distinct < 0.8 * len(known) and bool(kind == "date" or (is_whole and (counts_up or ID_NAME.search(name))))


def read_covariate(cells: Sequence[str], subjects: np.ndarray, name: str = "", bins: int = 20) -> Covariate | str:
    """The column's strata, or the reason why it is left out. A quantity is cut into at most `bins`."""
    index: dict[str, int] = {}
    strata = np.array([index.setdefault(cell.strip().casefold(), len(index)) for cell in cells])
    if len(index) < 2:
        return ONE_VALUE
    texts, people = list(index), subjects.max() + 1
    is_filled = np.array([bool(text) and text not in NOT_A_VALUE for text in texts])
    filled, counts = list(compress(texts, is_filled)), np.bincount(strata)[is_filled]

    kind, parsed = _measured(name, filled, counts)
    is_unique = False
    if parsed is None and len(filled) > MAX_EXACT_NUMBERS:
        repeats = len(np.unique(strata * people + subjects)) - len(texts)
        if is_unique := repeats < FEWEST_REPEATS:
            kind, parsed = SERIAL, _parsed(filled, counts, _serial)
    if parsed is not None and len(np.unique(parsed[np.isfinite(parsed)])) > 1:
        values = np.full(len(texts), np.nan)
        values[is_filled] = parsed
        covariate = binned(kind, values[strata], int(np.clip(min(people // 50, bins), 4, 20)))
        return replace(covariate, is_code=_may_be_codes(name, kind, values[strata]))
    if len(filled) > max(MAX_EXACT_NUMBERS, people / 2):
        try:
            parse_dates(filled)
        except UserError as ambiguity:
            return str(ambiguity)
    if is_unique:
        return LIKE_AN_ID
    order = np.argsort(texts)
    return Covariate("category", np.argsort(order)[strata], [texts[i] or MISSING for i in order])


def is_banded(name: str, covariate: Covariate) -> bool:
    """True for a quantity that was written down in a few bands, such as 18-39, 40-59 and 60+."""
    bands = [text for text in covariate.names if text != MISSING]
    if covariate.values is not None or not 2 <= len(bands) <= MOST_BANDS:
        return False
    has_ranges = 2 * sum(bool(BAND.search(text)) for text in bands) > len(bands)
    return (has_ranges and not any(map(_day, bands))) or bool(BAND_NAME.search(name))


def read_covariates(
    columns: Mapping[str, Sequence[str]], subjects: np.ndarray, bins: int = 20
) -> tuple[dict[str, Covariate], dict[str, str]]:
    """The usable columns, and the reason for each of the others."""
    read = {name: read_covariate(cells, subjects, name, bins) for name, cells in columns.items()}
    usable = {name: covariate for name, covariate in read.items() if isinstance(covariate, Covariate)}
    return usable, {name: reason for name, reason in read.items() if isinstance(reason, str)}
