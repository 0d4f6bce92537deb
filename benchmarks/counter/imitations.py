"""Made-up stand-ins for sounds that are mistaken for coughs, and that none of the corpora holds."""

from collections.abc import Callable

import numpy as np
import soxr
from scipy import signal

from audio_frontend.settings import SAMPLE_RATE

Generator = np.random.Generator


def _samples(rng: Generator, shortest: float, longest: float) -> int:
    return int(rng.uniform(shortest, longest) * SAMPLE_RATE)


def unit(samples: np.ndarray) -> np.ndarray:
    """With a power of 1."""
    return samples / (samples.std() + 1e-9)


def _resonate(samples: np.ndarray, hz: float, width_hz: float) -> np.ndarray:
    radius = np.exp(-np.pi * width_hz / SAMPLE_RATE)
    return signal.lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * hz / SAMPLE_RATE), radius**2], samples)


def _swell(length: int, peak_at: float) -> np.ndarray:
    """An envelope that peaks after this share of its length."""
    return np.sin(np.interp(np.linspace(0, 1, length), [0, peak_at, 1], [0, np.pi / 2, np.pi])) ** 2


def _pulses(length: int, pitch_hz: float, jitter: float, rng: Generator) -> np.ndarray:
    contour = np.interp(np.linspace(0, 1, length), [0, 0.4, 1], rng.normal(0, 0.12, 3))
    wobble = np.repeat(rng.normal(0, jitter, length // 80 + 1), 80)[:length]
    cycles = np.floor(np.cumsum(pitch_hz * np.exp(contour + wobble)) / SAMPLE_RATE)
    return unit(np.diff(cycles, prepend=0) * np.exp(wobble))


def _vocal_tract(source: np.ndarray, first_hz: float, rng: Generator) -> np.ndarray:
    for hz in (first_hz, *(np.array([1400, 2600, 3700, 4900]) * rng.uniform(0.8, 1.2, 4))):
        source = _resonate(source, hz, rng.uniform(80, 250) + hz / 20)
    return signal.lfilter([1, -rng.uniform(0, 0.95)], [1], source)


def laugh(rng: Generator, voice: np.ndarray | None = None) -> np.ndarray:
    """Breathy, voiced calls, three to seven a second. They are cut from `voice`, if there is one."""
    period, pitch_hz, breathiness = rng.uniform(0.14, 0.32), rng.uniform(130, 480), 10 ** rng.uniform(-1.3, 0)
    speed, calls = rng.uniform(0.9, 1.5), []
    for number in range(rng.integers(2, 11)):
        length = _samples(rng, 0.5 * period, 0.9 * period)
        if voice is None:
            call = _pulses(length, pitch_hz * 0.96**number, 0.03, rng) * _swell(length, rng.uniform(0.3, 0.7))
            call += breathiness * rng.standard_normal(length)
        else:
            piece = np.resize(np.roll(voice, -rng.integers(len(voice))), 2 * length)
            call = unit(soxr.resample(piece, speed * rng.uniform(0.92, 1.08), 1, "QQ")[:length])
        calls += [call * _swell(length, rng.uniform(0.1, 0.5)) * rng.uniform(0.5, 1) * 0.9**number]
        calls += [0.1 * breathiness * rng.standard_normal(int(period * SAMPLE_RATE) - length)]
    joined = np.concatenate(calls)
    return _vocal_tract(joined, rng.uniform(450, 1000), rng) if voice is None else joined


def snore(rng: Generator, breath: np.ndarray | None = None) -> np.ndarray:
    """A breath that flutters 20 to 130 times a second."""
    length = _samples(rng, 0.5, 1.8)
    pulses = _pulses(length, rng.uniform(20, 130), rng.uniform(0.02, 0.3), rng)
    flutter = unit(signal.lfilter([1], [1, -rng.uniform(0.95, 0.993)], pulses))
    if breath is None:
        air = _vocal_tract(rng.standard_normal(length), rng.uniform(200, 900), rng)
    else:
        air = np.resize(np.roll(breath, -rng.integers(len(breath))), length)
    rumble = unit(_resonate(pulses, rng.uniform(80, 500), rng.uniform(40, 200)))
    return (unit(air) * flutter + rng.uniform(0, 3) * rumble) * _swell(length, rng.uniform(0.2, 0.8))


def grunt(rng: Generator) -> np.ndarray:
    """Rough voice through a nearly closed mouth, in one to three parts, as when a throat is cleared."""
    pitch_hz, parts = rng.uniform(80, 240), []
    for _ in range(rng.integers(1, 4)):
        length = _samples(rng, 0.12, 0.5)
        source = _pulses(length, pitch_hz, rng.uniform(0.05, 0.4), rng)
        source += rng.uniform(0.05, 0.5) * rng.standard_normal(length)
        parts += [source * _swell(length, rng.uniform(0.1, 0.7)) ** 0.5, np.zeros(_samples(rng, 0, 0.12))]
    voiced = _vocal_tract(np.concatenate(parts), rng.uniform(220, 600), rng)
    return signal.lfilter([1], [1, -rng.uniform(0.5, 0.97)], voiced)


def knock(rng: Generator) -> np.ndarray:
    """Blows on something that rings: a door, a plate, a floor."""
    length, decay = _samples(rng, 0.8, 2), 10 ** rng.uniform(-2.7, -0.9) * SAMPLE_RATE
    blows = np.zeros(length)
    places = np.cumsum(rng.uniform(0.6, 1.4, rng.integers(1, 6)) * _samples(rng, 0.04, 0.45)).astype(int)
    blows[(places - places[0]) % (length // 2)] = rng.uniform(0.3, 1, len(places))
    source = signal.lfilter([1], [1, -np.exp(-1 / decay)], blows) * rng.standard_normal(length)
    modes = np.minimum(10 ** rng.uniform(1.8, 3.3) * rng.uniform(1, 6, rng.integers(2, 9)), 7500)
    rings = sum(unit(_resonate(source, hz, 10 ** rng.uniform(0.5, 2.6))) * rng.random() for hz in modes)
    return rings + 10 ** rng.uniform(-2, 0.3) * unit(source)


def struck(rng: Generator, noise: np.ndarray) -> np.ndarray:
    """A real noise that starts at once and dies away, as a cough does."""
    length = _samples(rng, 0.2, 0.9)
    piece = np.resize(np.roll(noise, -rng.integers(len(noise))), length)
    return piece * np.exp(-np.linspace(0, rng.uniform(2, 7), length))


def series(make: Callable[[], np.ndarray], count: int, rng: Generator) -> np.ndarray:
    """`count` imitations at much the same level, with pauses between them."""
    parts = []
    for _ in range(count):
        sound = make()
        parts += [np.zeros(_samples(rng, 0.2, 1.2)), sound / (np.abs(sound).max() + 1e-9) * rng.uniform(0.3, 0.9)]
    return np.concatenate(parts).astype(np.float32)
