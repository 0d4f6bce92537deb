"""Training examples, mixed afresh for every batch. Powers add, so the mixing is done on mel spectra.

Coughs and other sounds of every corpus pass through the same speeds, rooms, microphones and levels, and lie over the
same noises. So none of these tells a cough from another sound.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from audio_frontend.coughs.network import BANDS, HOP_SECONDS, MEL_HOP, STRIDE, mel_power, network_input
from audio_frontend.events.detection import EventRule, find_events
from audio_frontend.events.event import Event
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.counter.backgrounds import COUNTING, ESPEAK, READING
from benchmarks.counter.sounds import MARKED, NO_COUGH, UNMARKED
from benchmarks.counter.spectra import VERSIONS, Spectrum

FRAMES = 288
FRAMES_A_SECOND = SAMPLE_RATE // MEL_HOP
PAUSE_FRAMES = 40
ONSET_WIDTH_FRAMES = 4
SHARES = {
    MARKED: 34,
    "covid19-cough": 18,
    "cough-heavy": 4,
    "cough-shallow": 4,
    NO_COUGH: 18,
    "television": 3,
    READING: 2,
    ESPEAK: 1,
    "person sneeze": 4,
    "breathing-deep": 6,
    COUNTING: 3,
    "dog bark": 2.5,
    "baby cry": 2,
    "made-up laugh": 3,
    "made-up knock": 3,
    "made-up grunt": 1.5,
    "made-up snore": 1.5,
}
"""How often each kind of sound is drawn. Any other has `OTHER_SHARE`."""
OTHER_SHARE = 0.6
BACKGROUND_SHARES = {
    "television": 30,
    READING: 13,
    COUNTING: 15,
    ESPEAK: 7,
    "music": 4,
    NO_COUGH: 8,
    "breathing-deep": 3,
}
"""How often each kind is laid over another sound. Any other without coughs has a share of 1."""
TEACHING_RULE = EventRule(threshold=0.4, onset_threshold=0.3, min_seconds=0.16, min_score=0.6)


@dataclass(frozen=True)
class Batch:
    """`inputs` are (examples, FRAMES, BANDS, 2). `targets` and `known` are (examples, FRAMES / STRIDE, 2 or 1)."""

    inputs: np.ndarray
    targets: np.ndarray
    known: np.ndarray


class Mixer:
    """All the recordings end to end, with a chance for each frame to be in an example."""

    def __init__(self, spectra: list[Spectrum], rng: np.random.Generator) -> None:
        self.rng = rng
        self.sounds = [spectrum.sound for spectrum in spectra]
        lengths = np.array([len(spectrum.versions[0]) for spectrum in spectra])
        starts = np.cumsum(lengths + PAUSE_FRAMES) - lengths
        self.places = [slice(start, start + length) for start, length in zip(starts, lengths, strict=True)]
        total = self.places[-1].stop
        self.tape = np.zeros((VERSIONS, total, BANDS), np.float32)
        self.targets = np.zeros((total, 2), np.float32)
        self.known = np.ones((total, 1), np.float32)
        self.interest = np.zeros(total)
        self.marks = np.zeros((total, 2), int)
        """The [start, stop) on the tape of the cough that each frame is in."""
        for spectrum, place in zip(spectra, self.places, strict=True):
            self.tape[:, place] = spectrum.versions
            self._mark(place, spectrum.sound.marks)
            if spectrum.sound.kind in UNMARKED:
                self.known[place] = 0
            else:
                self.interest[place] = self._loudness(place) + self.targets[place, 0]
        white = mel_power(rng.standard_normal(30 * SAMPLE_RATE).astype(np.float32))
        self.grain = white / white.mean(axis=0)
        self._set_chances()

    def review(self, predict: Callable[[np.ndarray], np.ndarray]) -> None:
        """Let the network mark the unmarked coughs, and draw the sounds that it takes for coughs more often.

        `predict` gives the two probabilities for `network_input`.
        """
        chunks = np.split(self.tape[0], range(60_000, self.tape.shape[1], 60_000))
        found = np.concatenate([predict(network_input(chunk * np.float32(0.01))) for chunk in chunks])
        for sound, place in zip(self.sounds, self.places, strict=True):
            own = found[place.start // STRIDE : place.stop // STRIDE]
            active = own[:, 0].repeat(STRIDE)
            if not sound.has_coughs:
                self.interest[place] = self._loudness(place) + 10 * active
            elif sound.kind in UNMARKED:
                events = find_events(own[:, 0], own[:, 1], TEACHING_RULE, HOP_SECONDS, "cough")
                self._mark(place, events)
                is_cough = self.targets[place, 0] > 0
                # A loud sound that was passed over may well be a cough, so it is not taught as background.
                is_quiet = self.tape[0, place].sum(axis=1) < 0.02
                self.known[place, 0] = is_cough | (is_quiet & (active < 0.2))
                self.interest[place] = is_cough
        self._set_chances()

    def batch(self, size: int) -> Batch:
        rng = self.rng
        frames, anchors = self._frames(self.chances, size)
        power = self._heard(frames)
        for row in np.flatnonzero(rng.random(size) < 0.25):
            power[row] = self._echo(power[row])
        for share, low_db, high_db in ((0.45, -22, -7), (0.3, -45, -18)):
            rows = rng.permutation(size)[: round(share * size)]
            background = self._heard(self._frames(self.background_chances, len(rows))[0]) * self._curves(len(rows), 3)
            level = background.mean(axis=(1, 2), keepdims=True) * BANDS + 1e-4
            power[rows] += background * (self._gains(low_db, high_db, len(rows)) / level)
        hum = self._curves(size, 6) * 10 ** (np.linspace(0, 1, BANDS) * rng.uniform(-3, 1.5, (size, 1, 1)))
        hum *= self._gains(-75, -15, size) / hum.sum(axis=2, keepdims=True)
        power += hum.astype(np.float32) * np.stack([self._grain() for _ in range(size)])
        power *= self._microphones(size) * self._gains(-56, -5, size)
        is_kept = self._cuts(frames, anchors)[..., None]

        def pooled(values: np.ndarray) -> np.ndarray:
            return values.reshape(size, FRAMES // STRIDE, STRIDE, -1).mean(axis=2)

        # A cut row has few frames of sound, which count for more.
        weights = np.where(is_kept.mean(axis=1, keepdims=True) < 0.4, np.float32(2), np.float32(1))
        targets, known = self.targets[frames] * is_kept, np.where(is_kept, self.known[frames] * weights, 1)
        return Batch(network_input(power * is_kept), pooled(targets), pooled(known))

    def _mark(self, place: slice, marks: Iterable[Event]) -> None:
        """The targets are 1 inside a cough, and a bell around its start."""
        targets, spans = self.targets[place], self.marks[place]
        centres = np.arange(len(targets)) + 0.5
        targets[:], spans[:] = 0, 0
        for mark in marks:
            start, end = mark.start * FRAMES_A_SECOND, mark.end * FRAMES_A_SECOND
            inside = (centres >= start) & (centres < end)
            targets[inside, 0], spans[inside] = 1, (place.start + round(start), place.start + round(end))
            targets[:, 1] = np.maximum(targets[:, 1], np.exp(-0.5 * ((centres - start) / ONSET_WIDTH_FRAMES) ** 2))

    def _cuts(self, frames: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """Which of `frames` are kept. Some rows are cut to one cough, or to as short a piece of another sound."""
        rng, size = self.rng, (len(frames), 1)
        start, stop = self.marks[anchors[:, 0]].T[..., None]
        other_start = anchors - rng.integers(25, size=size)
        start = np.where(stop > 0, start + rng.integers(-5, 4, size), other_start)
        stop = np.where(stop > 0, stop + rng.integers(-6, 10, size), other_start + rng.integers(25, 75, size))
        is_cut = rng.random(size) < 0.2
        return ~is_cut | ((frames >= start) & ((frames < stop) | (rng.random(size) < 0.3)))

    def _loudness(self, place: slice) -> np.ndarray:
        return self.tape[0, place].sum(axis=1) ** 0.3

    def _set_chances(self) -> None:
        kinds = sorted({sound.kind for sound in self.sounds})
        kind_of = np.zeros(len(self.interest), int)
        is_background = np.zeros(len(self.interest), bool)
        for sound, place in zip(self.sounds, self.places, strict=True):
            kind_of[place] = kinds.index(sound.kind)
            is_background[place] = not sound.has_coughs

        def cumulative(weights: np.ndarray, shares: list[float]) -> np.ndarray:
            return np.cumsum(weights * (shares / (np.bincount(kind_of, weights) + 1e-9))[kind_of])

        self.chances = cumulative(self.interest, [SHARES.get(kind, OTHER_SHARE) for kind in kinds])
        # A stretch of background must not reach into a recording with coughs.
        coughs_before = np.cumsum(np.pad((self.targets[:, 0] > 0) | (self.known[:, 0] == 0), FRAMES, "wrap"))
        is_clear = coughs_before[2 * FRAMES :] == coughs_before[: -2 * FRAMES]
        self.background_chances = cumulative(
            is_background & is_clear, [BACKGROUND_SHARES.get(kind, 1) for kind in kinds]
        )

    def _frames(self, cumulative: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """(size, FRAMES) places on the tape, each row at its own speed, and the (size, 1) that they lie around."""
        rng = self.rng
        anchors = np.searchsorted(cumulative, rng.random((size, 1)) * float(cumulative[-1]))
        steps = np.arange(FRAMES) - rng.uniform(0.15, 0.85, (size, 1)) * FRAMES
        speeds = np.exp(rng.uniform(-0.18, 0.18, (size, 1)))
        return (anchors + np.round(steps * speeds).astype(int)) % len(cumulative), anchors

    def _heard(self, frames: np.ndarray) -> np.ndarray:
        """One version of each row, from a somewhat larger or smaller throat."""
        size, bands = len(frames), np.arange(BANDS)
        power = self.tape[self.rng.choice(VERSIONS, (size, 1), p=[0.42, 0.36, 0.22]), frames]
        shifts = self.rng.uniform(-2.5, 2.5, (size, 1, 1)) * np.minimum(1, (bands + 3) / 20)
        sources = np.clip(bands + shifts, 0, BANDS - 1)
        return power @ np.maximum(0, 1 - np.abs(bands[:, None] - sources)).astype(np.float32)

    def _echo(self, power: np.ndarray) -> np.ndarray:
        """With a diffuse echo that falls by 60 dB in 0.15 to 1.8 s, from far under the direct sound to above it."""
        decay = 10 ** (-6 / (self.rng.uniform(0.15, 1.8) * FRAMES_A_SECOND))
        tail = signal.lfilter([0, 1 - decay], [1, -decay], power, axis=0)
        level = 10 ** self.rng.uniform(-1.5, 1.2)
        return (power + tail * self._grain() * level) / (1 + level / 2)

    def _microphones(self, size: int) -> np.ndarray:
        """Uneven responses. Some lack the bass, and some the treble, as a telephone does."""
        rng, bands = self.rng, np.arange(BANDS)
        lowest = rng.uniform(0, 8, (size, 1, 1)) * (rng.random((size, 1, 1)) < 0.3)
        highest = np.where(rng.random((size, 1, 1)) < 0.2, rng.uniform(32, BANDS, (size, 1, 1)), BANDS)
        loss_db = 5 * np.maximum(0, lowest - bands) + np.minimum(90, 20 * np.maximum(0, bands - highest))
        return (self._curves(size, 4) * 10 ** (-loss_db / 10)).astype(np.float32)

    def _curves(self, size: int, spread_db: float) -> np.ndarray:
        knots = self.rng.normal(0, spread_db, (size, 1, 7))
        blend = np.maximum(0, 1 - np.abs(np.arange(7)[:, None] - np.linspace(0, 6, BANDS)))
        return (10 ** (knots @ blend / 10)).astype(np.float32)

    def _gains(self, low_db: float, high_db: float, size: int) -> np.ndarray:
        return (10 ** (self.rng.uniform(low_db, high_db, (size, 1, 1)) / 10)).astype(np.float32)

    def _grain(self) -> np.ndarray:
        """How the power of steady noise varies from frame to frame."""
        return self.grain[self.rng.integers(len(self.grain) - FRAMES) :][:FRAMES]
