"""Cleaning, with the cough detector and a segmenter where the settings ask. Training and prediction both use it."""

from functools import partial

import numpy as np

from audio_frontend.audio import Audio
from audio_frontend.cleaning import Cleaning, ClipSamples, check_length, clean, clean_span, is_cough
from audio_frontend.coughs.segments import segment
from audio_frontend.errors import Rejected
from audio_frontend.events.windows import window_clips
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.spans import Span


def to_clips(audio: Audio, sound: str, settings: Cleaning, span: Span | None = None) -> list[ClipSamples]:
    """The clips that models hear of a file, or of a span of it. Raises `Rejected` if there are none."""
    if settings.windows:
        return window_clips(audio, settings)
    if span is not None and span != (None, None):
        return clean_span(audio, span, settings)
    if not is_cough(sound):
        return clean(audio, sound, settings)
    if settings.cough_threshold is not None:
        from audio_frontend.coughs.counter import read_counter  # slow to import

        check_length(audio, settings)
        probability = read_counter().probability(audio.samples)
        if probability < settings.cough_threshold:
            raise Rejected("no cough", f"probability {probability:.2f} is under clean.cough_threshold")
    return clean(audio, sound, settings, partial(_coughs, settings) if settings.segmenter else None)


def _coughs(settings: Cleaning, samples: np.ndarray) -> np.ndarray:
    spans = segment(samples, SAMPLE_RATE, str(settings.segmenter), settings.segment_padding_ms / 1000)
    if not len(spans):
        raise Rejected("no cough", f"the {settings.segmenter} segmenter finds none")
    return spans
