"""Whether two excerpts hold one recording.

Two recordings can share a hum, a beep, a click or a heartbeat, and any of these can outweigh all the rest. Only copies
share their noise. So the excerpts are aligned, and then every cell of their spectrograms has one vote, however loud.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

RATE = 8000  # the band that every codec keeps
EXCERPT = 2 * RATE
LOW_HZ, HIGH_HZ = 50, 2600
BROAD_HZ = (200, 1800)  # what a cough fills, and a file at 4 kHz still holds
FRAME, HOP = 384, 160
TONE_LAG = 5  # frames: 100 ms is a whole number of periods of both 50 and 60 Hz
MIN_COHERENCE = 0.25
MIN_AGREEMENT = 0.5
MIN_VOTES = 100
BURST_FRAMES = 8
TINY = 1e-20
HZ = fft.rfftfreq(FRAME, 1 / RATE)
IS_BROAD = (BROAD_HZ[0] <= HZ) & (BROAD_HZ[1] >= HZ)
IS_HEARD = (HZ >= LOW_HZ) & (HZ <= HIGH_HZ)
WINDOW = np.hanning(FRAME).astype(np.float32)
FADE = np.hanning(800)[:400].astype(np.float32)


def same_sound(excerpts: np.ndarray, pairs: np.ndarray) -> list[bool]:
    """For each row of `pairs`, whether those two of the (n, `EXCERPT`) `excerpts` are copies."""
    lengths = lengths_of(excerpts)
    delays, coherences = _best_delays(faded(excerpts, lengths), pairs)
    return [
        coherence > MIN_COHERENCE and _agree(excerpts[a, : lengths[a]], excerpts[b, : lengths[b]], delay)
        for (a, b), delay, coherence in zip(pairs.tolist(), delays.tolist(), coherences.tolist(), strict=True)
    ]


def lengths_of(excerpts: np.ndarray) -> np.ndarray:
    """Without the zeros that fill a short one up."""
    return EXCERPT - np.argmax(excerpts[:, ::-1] != 0, axis=1)


def faded(excerpts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """A sharp cut is a click that all excerpts share, and in an empty band it is all that there is."""
    copies = excerpts.copy()
    for row, length in zip(copies, lengths, strict=True):
        fade = FADE[:length]
        row[: len(fade)] *= fade
        row[length - len(fade) : length] *= fade[::-1]
    return copies


def _best_delays(excerpts: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how many samples the first of each pair lags the second, and how well their phases then agree, from 0 to 1.

    This is the phase transform of Knapp and Carter (1976), with little weight on bands that hold nothing.
    """
    size = 2 * EXCERPT
    spectra = fft.rfft(excerpts, size)[:, LOW_HZ * size // RATE : HIGH_HZ * size // RATE]
    cross = spectra[pairs[:, 0]] * spectra[pairs[:, 1]].conj()
    strength = np.abs(cross)
    floor = 0.01 * np.quantile(strength[:, ::7], 0.95, axis=1, keepdims=True).astype(np.float32)
    weights = 1 / (strength + floor + TINY)
    correlation = np.abs(fft.ifft(cross * weights, size)) * size
    delays = (correlation.argmax(axis=1) + EXCERPT) % size - EXCERPT
    return delays, correlation.max(axis=1) / ((strength * weights).sum(axis=1) + TINY)


def _agree(first: np.ndarray, second: np.ndarray, delay: int) -> bool:
    first, second = first[max(delay, 0) :], second[max(-delay, 0) :]
    length = min(len(first), len(second))
    if length < FRAME + (BURST_FRAMES + TONE_LAG) * HOP:
        return False
    a, b = _spectrogram(first[:length]), _spectrogram(second[:length])
    is_noise = _is_noise(a, b, TONE_LAG)
    if is_noise[IS_BROAD].mean() < 0.5 and len(a) > 8 * TONE_LAG:  # a buzz hides the noise of most bands
        a, b = _without_tones(a), _without_tones(b)
        is_noise = _is_noise(a, b, 2 * TONE_LAG)
    votes = _unit(a * b.conj())
    levels = np.quantile(np.minimum(np.abs(a), np.abs(b)), 1 / 3, axis=0) ** 2
    return _share_a_burst((votes * is_noise)[:, IS_BROAD]) or _agree_throughout(votes, levels * is_noise * IS_HEARD)


def _is_noise(a: np.ndarray, b: np.ndarray, lag: int) -> np.ndarray:
    """Which bands of two spectrograms hold no steady tone. A tone agrees just as well `lag` frames later."""
    return np.abs(_unit(a[lag:] * b[:-lag].conj()).mean(axis=0)) < MIN_AGREEMENT


def _without_tones(cells: np.ndarray) -> np.ndarray:
    """What is left of each cell after a least-squares prediction from the cell `TONE_LAG` frames before."""
    now, before = cells[TONE_LAG:], cells[:-TONE_LAG]
    turn = (now * before.conj()).sum(axis=0) / ((np.abs(before) ** 2).sum(axis=0) + TINY)
    return now - turn * before


def _share_a_burst(votes: np.ndarray) -> bool:
    """A cough agrees in most bands for a while, even where a codec has spoilt the silence around it.

    A beep has too few bands for that, and a click too few frames.
    """
    agreement = _in_phase(votes.mean(axis=1))
    return bool(sliding_window_view(agreement, BURST_FRAMES).min(axis=1).max() > MIN_AGREEMENT)


def _agree_throughout(votes: np.ndarray, levels: np.ndarray) -> bool:
    """Narrow-band sound agrees for two thirds of the time, in the bands that are loudest between its events."""
    weights = np.minimum(levels / (0.03 * levels.max() + TINY), 1)
    if weights.sum() * len(votes) < MIN_VOTES:
        return False
    agreement = _in_phase(votes @ weights / weights.sum())
    return bool(np.quantile(agreement, 1 / 3) > MIN_AGREEMENT)


def _spectrogram(samples: np.ndarray) -> np.ndarray:
    return fft.rfft(sliding_window_view(samples, FRAME)[::HOP] * WINDOW)


def _unit(values: np.ndarray) -> np.ndarray:
    return values / (np.abs(values) + TINY)


def _in_phase(frames: np.ndarray) -> np.ndarray:
    """Each frame's agreement with the phase that all have in common, which is not 0 in an inverted copy."""
    return (frames * _unit(frames.sum()).conj()).real
