"""One recording as the review shows it: its sound, its spectrogram, and its score under each mask."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import soundfile
import soxr

from audio_frontend.activity import peak
from audio_frontend.audio import Audio
from audio_frontend.errors import Rejected
from audio_frontend.settings import SAMPLE_RATE, Limits
from audio_frontend.spans import Span, bounds
from respira.inference.audio_loader import decode
from respira.inference.inputs import WHOLE, Request
from respira.inference.review.masks import masked_copies, stretch_edges
from respira.inference.spectrogram import Spectrogram
from respira.report.page import address
from respira.report.review import ShownRecording
from respira.tasks.review import Reviewer

CONTEXT_SECONDS, LONGEST_SECONDS = 1, 90
NARROW_RATE = 8000


@dataclass(frozen=True)
class Excerpt:
    """The `audio` of a recording from `start` on, and the `span` of that which the model hears."""

    audio: Audio
    start: float
    span: Span
    note: str

    @classmethod
    def of(cls, audio: Audio, span: Span, focus: float) -> "Excerpt":
        """A span gets some context to listen to. Of a long recording, the part around the second `focus` is taken."""
        (first, last), note = bounds(span, audio.seconds), ""
        if last - first > LONGEST_SECONDS:
            note = f"Only {LONGEST_SECONDS} of its {last - first:,.0f} s are shown, scored and explained here."
            first = float(np.clip(focus - LONGEST_SECONDS / 3, first, last - LONGEST_SECONDS))
            last = first + LONGEST_SECONDS
        context = 0 if span == WHOLE else CONTEXT_SECONDS
        start, end = max(0, first - context), last + context
        at = {rate: samples[round(start * rate) : round(end * rate)] for rate, samples in audio.at.items()}
        return cls(replace(audio, at=at), start, span if span == WHOLE else (first - start, last - start), note)


@dataclass(frozen=True)
class Explainer:
    """Scores masked copies. `bands` are the edges of the bands to mask, in Hz."""

    reviewer: Reviewer
    bands: Sequence[float]
    limits: Limits

    def band_effects(self, request: Request, fold: int | None) -> np.ndarray | None:
        """(bands, outputs), or None if the recording has no score."""
        try:
            return self._effects(request, self._excerpt(request, 0), fold, [])[1]
        except Rejected:
            return None

    def show(self, request: Request, fold: int | None, focus: float, refusal: Rejected | None) -> ShownRecording:
        """One that was refused can still be heard, if it can be read."""
        shown = ShownRecording(request.name, request.sound, request.span)
        try:
            excerpt = self._excerpt(request, focus)
            shown = _with_sound(shown, excerpt)
            if not refusal:
                edges = stretch_edges(*bounds(excerpt.span, excerpt.audio.seconds))
                scores, effects = self._effects(request, excerpt, fold, edges)
                by_band, by_stretch = (part.tolist() for part in np.split(effects, [len(self.bands) - 1]))
                times = [excerpt.start + edge for edge in edges]
                return replace(shown, scores=scores, by_band=by_band, stretch_edges=times, by_stretch=by_stretch)
        except Rejected as rejected:
            refusal = refusal or rejected
        return replace(shown, status=refusal.reason, note=refusal.detail)

    def _excerpt(self, request: Request, focus: float) -> Excerpt:
        return Excerpt.of(decode(request, self.limits, self.reviewer.bundle.rates), request.span, focus)

    def _effects(
        self, request: Request, excerpt: Excerpt, fold: int | None, stretches: Sequence[float]
    ) -> tuple[list[float], np.ndarray]:
        """The (outputs,) scores, and the (masks, outputs) by which they fall."""

        def score(audio: Audio) -> np.ndarray:
            heard, _ = self.reviewer.hear(request.sound, audio, excerpt.span, fold)
            return self.reviewer.answer([(request.sound, heard)], is_case=False).scores

        scores, effects = score(excerpt.audio), []
        for copy in masked_copies(excerpt.audio, self.bands, stretches):
            try:
                effects.append(scores - score(copy))
            except Rejected:  # the mask left too little sound for a score
                effects.append(np.zeros_like(scores))
        return scores.tolist(), np.array(effects).round(6)


def _with_sound(shown: ShownRecording, excerpt: Excerpt) -> ShownRecording:
    """Without loss, at a rate that holds the recording's band, and loud enough to hear."""
    audio, file = excerpt.audio, io.BytesIO()
    picture, top_hz = Spectrogram.of(audio.samples).as_jpeg()
    rate = NARROW_RATE if audio.rate <= NARROW_RATE else SAMPLE_RATE
    samples = soxr.resample(audio.samples, SAMPLE_RATE, rate)
    soundfile.write(file, 0.9 * samples / (peak(samples) or 1), rate, "PCM_16", format="FLAC")
    shown = replace(shown, audio=address("audio/flac", file.getvalue()), picture=address("image/jpeg", picture))
    return replace(shown, start=excerpt.start, end=excerpt.start + audio.seconds, top_hz=top_hz, note=excerpt.note)
