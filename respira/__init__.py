"""Classifiers for breathing, cough and speech, with an audit of how much of their AUC is real.

A research tool, not a medical device.
"""

from typing import Any

from audio_frontend.errors import UserError
from respira.api import audit, count_coughs, embed, load, review, run, score, validate
from respira.engine.version import VERSION

__version__ = VERSION
__all__ = ["Embedder", "UserError", "audit", "count_coughs", "embed", "load", "review", "run", "score", "validate"]


def __getattr__(name: str) -> Any:
    """`Embedder` needs scikit-learn and PyTorch, which take seconds to import."""
    if name != "Embedder":
        raise AttributeError(f"module 'respira' has no attribute '{name}'")
    from respira.inference.embedder import Embedder

    return Embedder
