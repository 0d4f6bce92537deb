"""Figures and lists, as a sentence has them."""

from collections.abc import Sequence
from typing import Any

from downstream.evaluation.intervals import Difference, Estimate
from downstream.evaluation.json_form import TOO_FEW


def figure(value: Any, interval: Any = None, digits: int = 2, sign: str = "") -> str:
    """`0.84 (0.80 to 0.88)`. What is not a number stays as it is."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    form = f"{sign}.{digits}f"
    ends = f"{interval[0]:{form}} to {interval[1]:{form}}" if isinstance(interval, list) else interval
    return f"{value:{form}}" + (f" ({ends})" if ends else "")


def shown(estimate: Estimate | None, digits: int = 2, sign: str = "") -> str:
    """`0.84 (0.80 to 0.88)`, or `too few`."""
    return (
        figure(estimate.value, [estimate.low, estimate.high] if estimate.has_interval else None, digits, sign)
        if estimate
        else TOO_FEW
    )


def shown_difference(difference: Difference | None) -> str:
    return shown(difference.estimate if difference else None, 3, "+")


def joined(parts: Sequence[str], most: int | None = None, last: str = "and") -> str:
    """`a, b and c`, or with more than `most` of them, `a, b and 3 more`."""
    if most and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
