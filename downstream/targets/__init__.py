"""Targets: the kinds of answer that a model can give. A new one is a file here and a line in `TARGETS`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from audio_frontend.errors import UserError, suggest
from downstream.targets.base import Target
from downstream.targets.classes import Classes
from downstream.targets.events import Events
from downstream.targets.number import Number
from manifests.corpora.reading import Conventions, Data, Reading

TARGETS: dict[str, type[Target]] = {
    "classes": Classes,
    "number": Number,
    "events": Events,
}


def target_of(data: Data, conventions: Conventions) -> Target:
    """The target that the settings and the corpus ask for."""
    return _kind(data).of(data, conventions)


def for_target(reading: Reading) -> Reading:
    """`reading`, with its labels parsed as `data.target` asks."""
    return replace(reading, parse=_kind(reading.data).parse)


def _kind(data: Data) -> type[Target]:
    if data.target not in TARGETS:
        raise UserError(f"data.target is '{data.target}'. {suggest(data.target, TARGETS)}")
    return TARGETS[data.target]


def stored_target(about: Mapping[str, Any]) -> Target:
    """The target that a model's weights were fitted to."""
    return TARGETS[about.get("target", Classes.kind)].from_stored(about)
