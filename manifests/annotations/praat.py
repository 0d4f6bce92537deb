"""Praat's TextGrids, in the long, the short and the chronological text format.

By Praat's manual ("TextGrid file formats"), a file is a row of free-standing numbers, quoted texts and flags, and all
else is comment. Reading it so takes every layout, and times such as 5e-05.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.annotations.mark import Mark, Track, checked_mark

TOKEN = re.compile(r'"((?:[^"]++|"")*+)"|![^\n]*|[^\s"=]+')
NUMBER = re.compile(r"[-+]?\.?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
CHRONOLOGICAL = "Praat chronological TextGrid text file"
INTERVALS = "IntervalTier"


def is_textgrid(text: str) -> bool:
    return "ooTextFile" in text[:100] or CHRONOLOGICAL in text[:100]


def parse(text: str, path: Path) -> list[Track]:
    """A track for each tier. An interval without text is no mark."""
    values = _values(text)
    try:
        tiers = _chronological(values, path) if next(values) == CHRONOLOGICAL else _by_tier(values, path)
    except (StopIteration, ValueError, IndexError):
        raise UserError(f"{path} is not a whole TextGrid. Save it again in Praat, as a text file.") from None
    return [Track([mark for mark in tier.marks if mark.label], tier.heading) for tier in tiers]


def _values(text: str) -> Iterator[str]:
    for token in TOKEN.finditer(text):
        if token[1] is not None:
            yield token[1].replace('""', '"')
        elif NUMBER.fullmatch(token[0]):
            yield token[0]


def _by_tier(values: Iterator[str], path: Path) -> list[Track]:
    if next(values) != "TextGrid":
        raise ValueError("another kind of object")
    _skip_domain(values)
    tiers = []
    for _ in range(int(next(values, "0"))):
        kind, name = next(values), next(values)
        _skip_domain(values)
        tiers.append(Track([_mark(values, kind, name, path) for _ in range(int(next(values)))], name))
    if next(values, None) is not None:
        raise ValueError("more than its sizes say")
    return tiers


def _chronological(values: Iterator[str], path: Path) -> list[Track]:
    _skip_domain(values)
    kinds, tiers = [], []
    for _ in range(int(next(values))):
        kinds.append(next(values))
        tiers.append(Track([], next(values)))
        _skip_domain(values)
    for number in values:
        tier = tiers[int(number) - 1]
        tier.marks.append(_mark(values, kinds[int(number) - 1], tier.heading, path))
    return tiers


def _skip_domain(values: Iterator[str]) -> None:
    """Pass over the start and the end of a grid or a tier."""
    next(values)
    next(values)


def _mark(values: Iterator[str], kind: str, tier: str, path: Path) -> Mark:
    start = next(values)
    end = next(values) if kind == INTERVALS else start
    return checked_mark(start, end, next(values), f"{path}, tier '{tier}'")
