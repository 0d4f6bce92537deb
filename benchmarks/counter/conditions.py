"""The conditions that the counter is tested in. A fold's voices and effects are its own, and every room is new."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from audio_frontend.activity import peak
from audio_frontend.events.event import Event
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.channels import made_up_noise, reverberate
from benchmarks.counter.backgrounds import EFFECTS, SPEECH, in_a_hall, speech, television, voices
from benchmarks.counter.sounds import MARKED, UNMARKED, Sound, all_sounds, by_kind

AS_RECORDED, BEDROOM, CUT = "as recorded", "in a bedroom", "cut"
BACKGROUNDS = {"speech": speech, "television": television}
RATIOS_DB = (10, 5, 0)
"""The mean power of a recording's marked coughs over that of the background."""
HALLS = {0.8: -5, 1.5: -10}
"""Reverberation times in seconds, and the level of the direct sound against the echo in dB."""
CUT_SECONDS = 0.4


@dataclass(frozen=True)
class Take:
    """A recording in one condition."""

    condition: str
    sound: Sound
    samples: np.ndarray


def in_a_room(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With a peak of -36 to -6 dB, and half of the time with an echo of 0.2 to 0.6 s."""
    if rng.random() < 0.5:
        samples = reverberate(samples, int(SAMPLE_RATE * rng.uniform(0.2, 0.6)), rng)
    return (samples * (10 ** (rng.uniform(-36, -6) / 20) / peak(samples))).astype(np.float32)


def room_noise(length: int, rng: np.random.Generator) -> np.ndarray:
    """Steady noise at -75 to -55 dB."""
    noise = made_up_noise(length, rng.uniform(0.5, 0.99), rng)
    return (noise * (10 ** (rng.uniform(-75, -55) / 20) / noise.std())).astype(np.float32)


def takes(fold: int) -> Iterator[Take]:
    """Every sound as it was recorded, and the marked coughs in every condition.

    Each marked cough is also cut out at its marks, and of each sound without a cough the loudest `CUT_SECONDS`.
    """
    rng = np.random.default_rng([1, fold])
    sounds = [sound for sound in all_sounds() if sound.fold == fold]
    clips = by_kind(sound for sound in sounds + voices() if sound.fold == fold and sound.kind in (*SPEECH, *EFFECTS))
    for sound in sounds:
        if len(samples := sound.samples()) < SAMPLE_RATE // 2:
            continue
        yield Take(AS_RECORDED, sound, samples)
        if sound.kind in UNMARKED:
            continue
        yield Take(BEDROOM, sound, in_a_room(samples, rng) + room_noise(len(samples), rng))
        pieces = [_cut(samples, mark) for mark in sound.marks or [_loudest(samples)]]
        yield from (Take(CUT, sound, piece) for piece in pieces)
        if sound.kind != MARKED:
            continue
        level = np.concatenate(pieces).std()
        for name, make in BACKGROUNDS.items():
            background = make(clips, len(samples), rng) * level
            for ratio_db in RATIOS_DB:
                yield Take(f"{name} at {ratio_db} dB", sound, _halved(samples + background * 10 ** (-ratio_db / 20)))
        for seconds, direct_db in HALLS.items():
            yield Take(f"a room of {seconds} s", sound, _halved(in_a_hall(samples, seconds, direct_db, rng)))


def _halved(samples: np.ndarray) -> np.ndarray:
    return (samples * (0.5 / peak(samples))).astype(np.float32)


def _cut(samples: np.ndarray, mark: Event) -> np.ndarray:
    return samples[round(mark.start * SAMPLE_RATE) : round(mark.end * SAMPLE_RATE)]


def _loudest(samples: np.ndarray) -> Event:
    energy, width = np.cumsum(np.square(samples), dtype=np.float64), round(CUT_SECONDS * SAMPLE_RATE)
    start = int(np.argmax(energy[width:] - energy[:-width])) / SAMPLE_RATE
    return Event(start, start + CUT_SECONDS, "")
