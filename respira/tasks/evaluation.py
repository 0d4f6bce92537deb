"""A task's part `evaluation`, and what several tasks share of it."""

from typing import Protocol


class EvaluationPart(Protocol):
    """Stage 5: its figures and its report."""
