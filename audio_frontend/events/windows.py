"""Overlapping windows, in which a model with an output for each frame hears a whole recording.

A window answers for `STEP` samples, and hears `CONTEXT` more on each side. The last one takes what is left. These
are the windows of `decoding.streaming.frame_outputs`, so a stream is heard just as stage 0 cuts it.
"""

from collections.abc import Sequence

import numpy as np

from audio_frontend.audio import Audio
from audio_frontend.cleaning import NUMPY, Cleaning, ClipSamples, check_length, normalise
from audio_frontend.settings import SAMPLE_RATE

STEP, CONTEXT = 16 * SAMPLE_RATE, 2 * SAMPLE_RATE


def window_start(index: int) -> int:
    return max(0, index * STEP - CONTEXT)


def clean_window(samples: np.ndarray, settings: Cleaning) -> np.ndarray:
    """Each window is scaled by itself, since a stream cannot know the peak of its recording."""
    return normalise(samples - samples.mean(), SAMPLE_RATE, settings, NUMPY)


def window_clips(audio: Audio, settings: Cleaning) -> list[ClipSamples]:
    """All of a recording, pauses included. Raises `Rejected` if it is too short."""
    check_length(audio, settings)
    count = max(0, len(audio.samples) - CONTEXT) // STEP + 1
    windows = (audio.samples[window_start(index) : (index + 1) * STEP + CONTEXT] for index in range(count))
    return [{SAMPLE_RATE: clean_window(window, settings)} for window in windows]


def join_windows(outputs: Sequence[np.ndarray], hop: int) -> np.ndarray:
    """The frames of a whole recording, from the (frames, ...) outputs for each of its windows."""
    parts = [frames[(index * STEP - window_start(index)) // hop :] for index, frames in enumerate(outputs)]
    return np.concatenate([*(part[: STEP // hop] for part in parts[:-1]), parts[-1]])
