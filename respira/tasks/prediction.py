"""A task's part `prediction`, and what several tasks share of it."""

from typing import Protocol


class PredictionPart(Protocol):
    """Its answers for new audio."""
