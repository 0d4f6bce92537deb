"""Numbers, times, dates and ids as people write them."""

import contextlib
import datetime
import re
import shlex
from collections.abc import Sequence

from audio_frontend.errors import UserError
from audio_frontend.files import is_audio_name

NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?%?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)([ T].*)?")
YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)([ T].*)?")
NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
MISSING = frozenset({"", "na", "n/a", "<na>", "#n/a", "nan", "null", "#null!", ".", "?"})

CLOCK = re.compile(r"(?:(\d+) days?,? \+?)?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)", re.ASCII)
ISO_DURATION = re.compile(r"P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:[.,]\d+)?)S)?", re.ASCII)
GROUPING = " '\u2019\xa0\u202f"


def is_missing(text: str) -> bool:
    """True for a blank, and for what R, Stata, SPSS, pandas and Excel write in its place. Never ask it of an id."""
    return text.casefold() in MISSING


def names_audio(cell: str) -> bool:
    return "." in cell and is_audio_name(cell.replace("\\", "/").rpartition("/")[2])


def id_key(text: str) -> str:
    """What the spellings of one id share: `P07`, `p-7` and BIDS's `sub-P07`, or `103` and `103.0`."""
    parts = re.findall(r"[^\W\d_]+|\d+", re.sub(r"^sub-|(?<=\d)[.,]0+$", "", text.casefold()))
    return " ".join(part.lstrip("0") or "0" for part in parts) or text


def parse_number(text: str) -> float | None:
    """A number with a decimal point or comma, or None. A percentage becomes a fraction."""
    text = text.strip().replace("\u2212", "-").replace(" %", "%")
    if not NUMBER.fullmatch(text):
        return None
    return float(text.rstrip("%").replace(",", ".")) / (100 if text.endswith("%") else 1)


def parse_grouped(text: str, decimal_mark: str) -> float | None:
    """A number with this decimal mark, whose thousands may be parted by the other mark, a space or an apostrophe."""
    other_mark = "," if decimal_mark == "." else "."
    separators = f"[{other_mark}{GROUPING}]"
    if re.fullmatch(rf"[1-9]\d{{0,2}}({separators}\d{{3}})+(\{decimal_mark}\d*)?", text):
        text = re.sub(separators, "", text)
    return None if other_mark in text or "%" in text else parse_number(text)


def parse_clock(text: str) -> float | None:
    """The seconds in `m:ss`, `h:mm:ss`, a timedelta as pandas or Python writes it, or an ISO 8601 duration."""
    match = CLOCK.fullmatch(text) or ISO_DURATION.fullmatch(text)
    if match is None or not any(match.groups()):
        return None
    days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
    return 86400 * days + 3600 * hours + 60 * minutes + seconds


def parse_seconds(text: str) -> float | None:
    """A time that a program wrote in seconds, in any locale. A single point or comma is the decimal mark."""
    readings = (parse_clock(text), parse_number(text), parse_grouped(text, "."), parse_grouped(text, ","))
    return next((seconds for seconds in readings if seconds is not None), None)


def as_setting(key: str, value: object) -> str:
    """`key=value`, as it can be pasted into a shell."""
    text = str(value)
    if re.fullmatch(r"[\w@%+=:,./-]+", text):
        return f"{key}={text}"
    return f"{key}={shlex.quote(text)}" if re.search(r'["$`\\!]', text) else f'{key}="{text}"'


def parse_dates(texts: Sequence[str]) -> list[int] | None:
    """Day numbers, or None if not all of `texts` are dates. The column as a whole must settle day and month."""
    readings = []
    for day_first in (True, False):
        with contextlib.suppress(ValueError):
            readings.append([_parse_date(text, day_first).toordinal() for text in texts])
    if len(readings) == 2 and readings[0] != readings[1]:
        example = next(text for text, a, b in zip(texts, *readings, strict=True) if a != b)
        raise UserError(f"'{example}' could be day/month or month/day. Write dates as 2020-04-13.")
    return readings[0] if readings else None


def _parse_date(text: str, day_first: bool) -> datetime.date:
    if match := YEAR_FIRST.fullmatch(text):
        return datetime.date(*map(int, match.groups()[:3]))
    if match := YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        day, month = (first, second) if day_first or match[2] == "." else (second, first)
        return datetime.date(year + 2000 * (year < 100), month, day)
    for form in NAMED_MONTHS:
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(re.sub(r"[-,\s]+", " ", text), form).date()
    raise ValueError(text)
