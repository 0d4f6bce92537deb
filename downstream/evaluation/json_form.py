"""Results as JSON. A result is a dataclass in the shape of its JSON, and a figure that it lacks is None."""

import math
from collections.abc import Mapping, Sized
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from pydantic_core import to_jsonable_python

from downstream.evaluation.intervals import Difference, Estimate

TOO_FEW = "too few"
Json = dict[str, Any]
T = TypeVar("T")


@dataclass(frozen=True)
class Key:
    """Annotates a field whose key is not its name, or an estimate whose `interval` has a key of its own."""

    name: str | None = None
    interval: str | None = None


Inline = Annotated[T, "inline"]
"""Its keys join those of the parent."""
Omitted = Annotated[T, "omitted"]
"""It has no key where it is None or empty."""
Nullable = Annotated[T, "nullable"]
"""Its None means that it does not apply, and so is null."""
Hidden = Annotated[T, "hidden"]
Bare = Annotated[Estimate | None, Key(interval="interval")]


@cache
def _annotations(kind: type) -> dict[str, tuple[Any, ...]]:
    """For each field, its type and then its marks."""
    hints = get_type_hints(kind, include_extras=True)
    return {name: get_args(hint) if get_origin(hint) is Annotated else (hint,) for name, hint in hints.items()}


def _estimate(estimate: Estimate | None, name: str, interval: str | None, absent: str | None = TOO_FEW) -> Json:
    ends = [estimate.low, estimate.high] if estimate and estimate.has_interval else absent
    interval = interval or f"{name.removesuffix('_auc')}_interval"
    return to_json({name: estimate.value if estimate else absent, interval: ends})


def _difference(difference: Difference | None) -> Json:
    p = difference.p if difference else TOO_FEW
    return _estimate(difference.estimate if difference else None, "difference", "interval") | {"p": p}


def _entries(name: str, value: Any, hint: Any, *marks: Any) -> Json:
    """What one field adds to its object."""
    if "hidden" in marks or ("omitted" in marks and (value is None or (isinstance(value, Sized) and not len(value)))):
        return {}
    key = next((mark for mark in marks if isinstance(mark, Key)), Key())
    name, absent = key.name or name, None if "nullable" in marks else TOO_FEW
    if isinstance(value, Estimate) or hint == Estimate | None:
        return _estimate(value, name, key.interval, absent)
    if hint == dict[str, float | None]:
        value = {part: absent if figure is None else figure for part, figure in value.items()}
    written = _difference(value) if hint == Difference | None else to_json(value)
    if "inline" in marks:
        return written or {}
    return {name: absent if value is None and written is None else written}


def to_json(result: Any) -> Any:
    """An estimate `x` becomes `x` and `x_interval`. A field that is None is `too few`, and one not finite is null.

    >>> @dataclass
    ... class Result:
    ...     adjusted_auc: Estimate | None
    ...     recall: float | None = None
    >>> to_json(Result(Estimate(0.8, 0.7, 0.9)))
    {'adjusted_auc': 0.8, 'adjusted_interval': [0.7, 0.9], 'recall': 'too few'}
    """
    if isinstance(result, Difference):
        return _difference(result)
    if is_dataclass(result):
        annotations = _annotations(type(result))  # type: ignore[arg-type]
        parts = (_entries(each.name, getattr(result, each.name), *annotations[each.name]) for each in fields(result))
        return {key: value for part in parts for key, value in part.items()}
    if isinstance(result, Mapping):
        return {str(key): to_json(value) for key, value in result.items()}
    if isinstance(result, np.ndarray | np.generic):
        return to_json(result.tolist())
    if isinstance(result, list | tuple):
        return [to_json(value) for value in result]
    return None if isinstance(result, float) and not math.isfinite(result) else to_jsonable_python(result)
