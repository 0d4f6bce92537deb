"""Moved."""

from respira.inference.timeline import write_event_picture

__all__ = ["write_event_picture"]
