"""Classifiers for breathing, cough and speech, with an audit of how much of their AUC is real.

A research tool, not a medical device.
"""

from audio_frontend.errors import UserError
from respira.api import audit, load, run, score

__version__ = "0.1.0"
__all__ = ["UserError", "audit", "load", "run", "score"]
