"""Does a recording hold a cough? The answer does not depend on the gain."""

import numpy as np

from audio_frontend.activity import peak
from audio_frontend.coughs.counter import Counter, read_counter

LEVEL = 0.25
"""The network hears a recording with this peak."""


def cough_probability(samples: np.ndarray, *, counter: Counter | None = None) -> float:
    """`samples` are mono at 16 kHz. `counter` stands in for the shipped network."""
    return (counter or read_counter()).probability(samples / np.float32((peak(samples) or 1) / LEVEL))
