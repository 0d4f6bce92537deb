"""Mel spectra of every training sound: as it is, through a small room and a codec, and in a large room."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from audio_frontend.activity import amplitude_spans, peak
from audio_frontend.coughs.network import mel_power
from audio_frontend.files import write_bytes
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.channels import CODECS, reverberate, through_codec
from benchmarks.counter import imitations
from benchmarks.counter.backgrounds import EFFECTS, SPEECH, in_a_hall, music, television, voices
from benchmarks.counter.sounds import FOLDS, Sound, all_sounds, by_kind
from benchmarks.recordings import WORK

LONGEST_SECONDS = 15
NO_FOLD = -1
VERSIONS = 3
MADE_FROM = {
    "vowel-a": ("laugh", imitations.laugh),
    "baby cry": ("laugh", imitations.laugh),
    "breathing-deep": ("snore", imitations.snore),
    **dict.fromkeys(("rain", "sea waves", "chainsaw", "helicopter", "fire crackling"), ("knock", imitations.struck)),
}


@dataclass(frozen=True)
class Spectrum:
    """`versions` are (frames, bands) of the same length, whose loudest frame has a power of 1. The first is plain."""

    sound: Sound
    versions: tuple[np.ndarray, ...]


def spectra() -> list[Spectrum]:
    """Kept under `WORK`. Remove the file after a change to the data or to this module."""
    path = WORK / "counter" / "spectra.pickle"
    if not path.exists():
        write_bytes(path, pickle.dumps(list(_compute())))
    return pickle.loads(path.read_bytes())


def _compute() -> Iterator[Spectrum]:
    rng, seen = np.random.default_rng(0), set()
    sounds = [*all_sounds(), *voices()]
    for sound in sounds:
        samples = sound.samples()[: None if sound.marks else LONGEST_SECONDS * SAMPLE_RATE]
        if len(samples) < SAMPLE_RATE // 2 or (digest := hash(samples.tobytes())) in seen:
            continue
        seen.add(digest)
        yield _spectrum(sound, samples, rng)
        if sound.kind in MADE_FROM:
            kind, imitate = MADE_FROM[sound.kind]
            spans = amplitude_spans(samples / peak(samples), 0.1, 160)
            loud = np.concatenate([samples[start:stop] for start, stop in spans])
            made = imitations.series(partial(imitate, rng, loud), 2, rng)
            yield _spectrum(replace(sound, kind=f"made-up {kind}"), made, rng)
    for make in (imitations.laugh, imitations.snore, imitations.grunt, imitations.knock):
        for _ in range(60):
            made = imitations.series(partial(make, rng), 3, rng)
            yield _spectrum(Sound(WORK, f"made-up {make.__name__}", "", fold=NO_FOLD), made, rng)
    for fold in range(FOLDS):
        clips = by_kind(sound for sound in sounds if sound.fold == fold and sound.kind in (*SPEECH, *EFFECTS))
        for _ in range(60):
            yield _spectrum(Sound(WORK, "television", "", fold=fold), television(clips, 10 * SAMPLE_RATE, rng), rng)
    for _ in range(80):
        yield _spectrum(Sound(WORK, "music", "", fold=NO_FOLD), music(6 * SAMPLE_RATE, rng), rng)


def _spectrum(sound: Sound, samples: np.ndarray, rng: np.random.Generator) -> Spectrum:
    far = in_a_hall(samples, rng.uniform(0.5, 2), rng.uniform(-16, 2), rng)
    versions = [mel_power(x.astype(np.float32)) for x in (samples, _through_channel(samples, rng), far)]
    return Spectrum(sound, tuple(power / (power.sum(axis=1).max() + np.float32(1e-20)) for power in versions))


def _through_channel(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What cannot be done to a spectrum: an echo's fine structure, overload and a codec. No mark moves."""
    heard = samples
    if rng.random() < 0.6:
        heard = reverberate(heard, int(SAMPLE_RATE * rng.uniform(0.1, 0.7)), rng)
    heard = np.tanh(heard / peak(heard) * rng.choice([0.1, 0.1, 2, 5]))
    if rng.random() < 0.3:
        heard = through_codec(heard, SAMPLE_RATE, *CODECS[rng.integers(len(CODECS))])
    return np.pad(heard[: len(samples)], (0, max(0, len(samples) - len(heard))))
