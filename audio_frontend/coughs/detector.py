"""Does a recording hold a cough?"""

import numpy as np

from audio_frontend.coughs.counter import Counter, read_counter


def cough_probability(samples: np.ndarray, *, counter: Counter | None = None) -> float:
    return (counter or read_counter()).probability(samples)
