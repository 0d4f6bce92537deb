"""Keys of finished work. They follow the values that change a result, and nothing of the code that holds them."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from respira.engine.units import read_record


def digest(*parts: object) -> str:
    """A key for settings and inputs: plain values, or dataclasses of them.

    A dataclass counts by its `kind` and by the fields that differ from their defaults. So a key outlives a new name
    for the class, and a new field whose default gives the earlier result. A changed default needs a migration.
    """
    return hashlib.sha1(json.dumps(parts, default=_as_json).encode()).hexdigest()


def _as_json(value: Any) -> Any:
    if not dataclasses.is_dataclass(value):
        return sorted(value) if isinstance(value, set | frozenset) else str(value)
    cls: type = type(value)
    given = ((name, getattr(value, name), default) for name, default in _defaults(cls))
    return {name: item for name, item, default in given if name == "kind" or item != default}


@cache
def _defaults(cls: type) -> list[tuple[str, object]]:
    return [
        (field.name, field.default if field.default_factory is dataclasses.MISSING else field.default_factory())
        for field in sorted(dataclasses.fields(cls), key=lambda field: field.name)
    ]


def key_with_inputs(folder: Path, unit_name: str, key: str, inputs: Sequence[Path]) -> str:
    """`key`, with the size and time of each file in `inputs`. While one is out of reach, recorded work stays valid."""
    if not inputs:
        return key
    try:
        states = [(path, path.stat()) for path in inputs]
    except OSError:
        recorded = read_record(folder, unit_name).key
        return recorded if recorded and recorded.startswith(key) else key
    return f"{key}+{digest([(path, state.st_size, state.st_mtime_ns) for path, state in states if path.is_file()])}"
