"""A made-up night of 8 hours, in one part for each fold. A part holds only the recordings of its fold.

Every marked recording and every recording without a cough is played once, in a room. Under them lie steady noise
and, for half of the time each, somebody's breathing and a real noise: rain, waves, a fire or a clock.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from audio_frontend.activity import peak
from audio_frontend.events.event import Event
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.counter.conditions import in_a_room, room_noise
from benchmarks.counter.sounds import FOLDS, UNMARKED, Sound, all_sounds

HOURS = 8
SCENE_SECONDS = 360
SCENES = HOURS * 3600 // FOLDS // SCENE_SECONDS
AMBIENT = ("rain", "sea waves", "fire crackling", "clock tick")
FADE_SAMPLES = 320


@dataclass(frozen=True)
class Scene:
    """`played` has an event for each recording, labelled with its kind. Times are from the start of the part."""

    samples: np.ndarray
    marks: list[Event]
    played: list[Event]


def scenes(fold: int) -> Iterator[Scene]:
    rng = np.random.default_rng([2, fold])
    sounds = [sound for sound in all_sounds() if sound.fold == fold and sound.kind not in UNMARKED]
    clips = {sound: _faded(samples) for sound in sounds if len(samples := sound.samples()) >= SAMPLE_RATE // 2}
    sounds = list(clips)
    for number, chosen in enumerate(np.array_split(rng.permutation(len(sounds)), SCENES)):
        samples = _background(clips, rng)
        playing = [sounds[index] for index in chosen]
        spare = len(samples) - sum(len(clips[sound]) for sound in playing)
        pauses = (rng.dirichlet(np.ones(len(playing) + 1)) * spare).astype(int)
        marks, played, position = [], [], 0
        for sound, pause in zip(playing, pauses.tolist(), strict=False):
            position += pause
            start, clip = number * SCENE_SECONDS + position / SAMPLE_RATE, clips[sound]
            samples[position : position + len(clip)] += in_a_room(clip, rng)
            marks += [Event(start + mark.start, start + mark.end, mark.label) for mark in sound.marks]
            played.append(Event(start, start + len(clip) / SAMPLE_RATE, sound.kind))
            position += len(clip)
        yield Scene(samples, marks, played)


def _faded(samples: np.ndarray) -> np.ndarray:
    distance = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])
    return samples * np.minimum(1, distance / FADE_SAMPLES).astype(np.float32)


def _background(clips: dict[Sound, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    samples = room_noise(SCENE_SECONDS * SAMPLE_RATE, rng)
    for kinds in (("breathing-deep",), AMBIENT):
        choices = [clip for sound, clip in clips.items() if sound.kind in kinds]
        if rng.random() < 0.5:
            clip = choices[rng.integers(len(choices))]
            samples += np.resize(clip * np.float32(10 ** (rng.uniform(-55, -40) / 20) / peak(clip)), len(samples))
    return samples
