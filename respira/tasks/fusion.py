"""A task's part `fusion`, and what several tasks share of it."""

from typing import Protocol


class FusionPart(Protocol):
    """Stage 4: its members' scores combined, and its part of the bundle."""
