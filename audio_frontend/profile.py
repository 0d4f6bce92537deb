"""The sample rates, bandwidths and levels of a set of recordings, and how another set differs from it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Channel = Mapping[str, Any]
"""What `describe_channel` says of a recording, as stage 0 stores it in JSON."""
RARE_RATE = 0.05
"""A sample rate with a smaller share of the training audio is unlike it."""
MANY = 0.25
"""A difference is told if at least this share of the new recordings has it."""
BANDWIDTH_MARGIN = 0.1
LEVEL_MARGIN_DB = 3.0


@dataclass(frozen=True)
class Spread:
    """The median, and the ends of the middle 90%."""

    low: float
    median: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Spread":
        return cls(*np.quantile(values, [0.05, 0.5, 0.95]).round(1).tolist())


@dataclass(frozen=True)
class AudioProfile:
    """`rates` are the common sample rates, in Hz. A level is that of a recording's loudest 32 ms."""

    rates: tuple[int, ...]
    bandwidth_hz: Spread
    level_db: Spread

    @classmethod
    def of(cls, channels: Sequence[Channel]) -> "AudioProfile":
        counts = Counter(_values(channels, "rate").tolist())
        rates = sorted(rate for rate, count in counts.items() if count >= RARE_RATE * len(channels))
        return cls(tuple(rates), Spread.of(_values(channels, "bandwidth_hz")), Spread.of(_values(channels, "level_db")))

    def differences(self, channels: Sequence[Channel]) -> Iterator[str]:
        """A clause for each way in which many of the new `channels` lie outside these training recordings."""
        rates = _values(channels, "rate")
        is_other = ~np.isin(rates, self.rates)
        if self.rates and is_other.mean() >= MANY:
            commonest = [rate for rate, _ in Counter(rates[is_other].tolist()).most_common(3)]
            yield f"{is_other.mean():.0%} have another sample rate ({_khz(commonest)}, against {_khz(self.rates)})"

        bandwidths, usual = _values(channels, "bandwidth_hz"), self.bandwidth_hz
        narrower = bandwidths < (1 - BANDWIDTH_MARGIN) * usual.low
        wider = bandwidths > (1 + BANDWIDTH_MARGIN) * usual.high
        for word, rows in {"narrower": narrower, "wider": wider}.items():
            if rows.mean() >= MANY:
                medians = f"{_khz([np.median(bandwidths[rows])])}, against {_khz([usual.median])}"
                yield f"{rows.mean():.0%} have a {word} bandwidth (a median of {medians})"

        levels, usual = _values(channels, "level_db"), self.level_db
        lower = levels < usual.low - LEVEL_MARGIN_DB
        higher = levels > usual.high + LEVEL_MARGIN_DB
        for word, rows in {"lower": lower, "higher": higher}.items():
            if rows.mean() >= MANY:
                gap = abs(np.median(levels[rows]) - usual.median)
                yield f"{rows.mean():.0%} have a {word} level (by a median of {gap:.0f} dB)"


def _values(channels: Sequence[Channel], name: str) -> np.ndarray:
    return np.array([channel["trivia"][name] for channel in channels])


def _khz(rates_hz: Sequence[Any]) -> str:
    return " or ".join(f"{rate / 1000:.3g}" for rate in rates_hz) + " kHz"
