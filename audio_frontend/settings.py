"""Ranges for the fields of settings dataclasses, and the limits on input."""

from dataclasses import dataclass
from typing import Annotated

SAMPLE_RATE = 16000
"""The rate of everything that has no rate of its own: encoders, the cough detector, fingerprints."""


@dataclass(frozen=True)
class Range:
    """Closed bounds, which the recipe reader enforces."""

    low: float
    high: float = float("inf")


Count = Annotated[int, Range(1)]
NonNegativeInt = Annotated[int, Range(0)]
Amount = Annotated[float, Range(0)]
Fraction = Annotated[float, Range(0, 1)]
Speed = Annotated[int, Range(1, 8)]
Rate = Annotated[int, Range(8000, 96000)]


@dataclass(frozen=True)
class Limits:
    """Bounds on input, far above real use, so that a broken file cannot take the machine down."""

    audio_seconds: Amount = 4 * 3600
    sample_rate: Count = 384_000
    table_rows: Count = 2_000_000
    table_bytes: Count = 256 * 2**20
    nesting: Count = 32
    archive_bytes: Count = 200 * 2**30
    member_bytes: Count = 2**30
    spans: Count = 100_000  # of one file
    classes: Count = 100
    stream_seconds: Amount = 7 * 24 * 3600  # of a file that is read block by block


DEFAULT_LIMITS = Limits()
