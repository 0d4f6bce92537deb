"""Targets: the kinds of answer that a model can give. A new one is a file here and a line in `TARGETS`."""

from collections.abc import Mapping
from typing import Any

from downstream.targets.base import Target
from downstream.targets.classes import Classes
from manifests.corpora.reading import Conventions, Data

TARGETS: dict[str, type[Target]] = {
    "classes": Classes,
}


def target_of(data: Data, conventions: Conventions) -> Target:
    """The target that the settings and the corpus ask for."""
    return Classes.of(data, conventions)


def stored_target(about: Mapping[str, Any]) -> Target:
    """The target that a model's weights were fitted to."""
    return TARGETS[about.get("target", Classes.kind)].from_stored(about)
