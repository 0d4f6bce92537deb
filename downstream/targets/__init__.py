"""The tasks' parts that training needs: how a label is parsed, stratified, learnt and combined."""

from collections.abc import Mapping
from typing import Any

from downstream.targets.base import LabelType, Target
from downstream.targets.classes import Classes
from downstream.targets.number import Number

__all__ = ["Classes", "LabelType", "Number", "Target", "stored_target"]


def stored_target(about: Mapping[str, Any]) -> Target:
    """The target that a model's weights were fitted to."""
    by_kind = {each.kind: each for each in Target.__subclasses__()}
    return by_kind[about.get("target", Classes.kind)].from_stored(about)
