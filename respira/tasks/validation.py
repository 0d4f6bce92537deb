"""A task's part `validation`, and what several tasks share of it."""

from typing import Protocol


class ValidationPart(Protocol):
    """Its figures on a second site."""
