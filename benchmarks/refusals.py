"""The share of recordings that the input checks refuse: of new people, and of sounds that a model should not score.

No classifier is trained, as the checks need none. People are dealt into five folds, and each fold is heard by the
checks of the other four. So is a fifth of the other sounds. SPRSound gives up to three records of each child.
"""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.audio import Audio
from audio_frontend.cleaning import Cleaning, is_cough
from audio_frontend.coughs.clips import to_clips
from audio_frontend.coughs.counter import read_counter
from audio_frontend.decoding.reader import from_array, read_audio
from audio_frontend.errors import Rejected
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.spans import Span
from benchmarks.recordings import corpus, coughs
from manifests.corpora.reading import Data, Reading
from manifests.merge import read_corpora
from manifests.recording import Recording
from respira.bundle import input_checks as checks
from respira.recipe.settings import read_recipe

FOLDS, RECORDS_EACH, MADE_UP = 5, 3, 60
Heard = tuple[str, Audio, Span]


def noise(seed: int) -> Audio:
    """White, pink or brown, of 1 to 10 s."""
    rng = np.random.default_rng(seed)
    spectrum = np.fft.rfft(rng.standard_normal(int(SAMPLE_RATE * rng.uniform(1, 10))))
    samples = np.fft.irfft(spectrum / (np.arange(len(spectrum)) + 20) ** (seed % 3 / 2))
    return from_array(0.5 * samples / abs(samples).max(), SAMPLE_RATE)


def hum(seed: int) -> Audio:
    """A tone with up to seven harmonics, clean or over a hiss."""
    rng = np.random.default_rng(seed)
    phase = 2 * np.pi * (50, 60, 100, 120, 440)[seed % 5] * np.arange(0, rng.uniform(1, 10), 1 / SAMPLE_RATE)
    samples = sum(np.sin(k * phase) / k for k in range(1, 2 + seed % 4 * 2))
    return from_array(0.2 * (samples + rng.normal(0, (0, 0.003, 0.03)[seed % 3], len(phase))), SAMPLE_RATE)


def _decoded(paths: Iterable[Path]) -> dict[Path, Audio]:
    audio = {}
    for path in dict.fromkeys(paths):
        with contextlib.suppress(Rejected):
            audio[path] = read_audio(path)
    return audio


def _cleaned(heard: Iterable[Heard], clean: Cleaning) -> Iterator[tuple[str, list[np.ndarray]]]:
    for person, audio, span in heard:
        with contextlib.suppress(Rejected):
            yield person, [clip[SAMPLE_RATE] for clip in to_clips(audio, "", clean, span)]


def trial(own: Sequence[Heard], sound: str, clean: Cleaning, others: dict[str, list[Audio]]) -> dict[str, Any]:
    recordings = list(_cleaned(own, clean))
    fold_of = {person: number % FOLDS for number, person in enumerate(sorted({person for person, _ in recordings}))}
    is_span = own[0][2] != (None, None)
    statuses: dict[str, Counter[str]] = defaultdict(Counter)
    for fold in range(FOLDS):
        training = [(person, clips.copy) for person, clips in recordings if fold_of[person] != fold]
        gaussian, limit = checks.fit_novelty(training, clean.low_pass_hz or checks.HIGHEST_HZ)
        limits = {checks.UNFAMILIAR: limit}
        if is_cough(sound) and (least := checks.cough_limit(training)):
            limits[checks.NO_COUGH] = least
        if is_span:
            limits[checks.TOO_LONG] = checks.length_limit([len(read()[0]) / SAMPLE_RATE for _, read in training])
        check = checks.InputCheck(limits, checks.Novelty(gaussian), read_counter())
        tried = {"new people": [clips for person, clips in recordings if fold_of[person] == fold]}
        for name, audio in others.items():
            # A model of spans gets their first two seconds, so that their length does not give them away.
            span = (0.0, 2.0) if is_span and name != "whole records" else (None, None)
            tried[name] = [clips for _, clips in _cleaned((("", x, span) for x in audio[fold::FOLDS]), clean)]
        for name, of_kind in tried.items():
            statuses[name].update(next((fault.reason for fault in check(clips)), "ok") for clips in of_kind)
    return {
        name: f"{1 - counts['ok'] / counts.total():.1%} of {counts.total()} {dict(counts - Counter(ok=counts['ok']))}"
        for name, counts in statuses.items()
    }


def _heard(recordings: Sequence[Recording]) -> list[Heard]:
    audio = _decoded(Path(recording.path) for recording in recordings)
    return [(each.subject, audio[Path(each.path)], each.span) for each in recordings if Path(each.path) in audio]


def run() -> dict[str, Any]:
    lung, default = read_recipe("lung").clean, read_recipe("default").clean
    coswara = [each for each in read_corpora([corpus("coswara")], Reading(Data())) if not each.refused]
    by_sound = {sound: _heard([x for x in coswara if x.sound == sound]) for sound in ("breathing", "cough", "speech")}
    others = {
        "noise": [noise(seed) for seed in range(MADE_UP)],
        "hum": [hum(seed) for seed in range(MADE_UP)],
        "speech": [audio for _, audio, _ in by_sound["speech"]],
        "vowels": list(_decoded(sorted(corpus("als-vowels").glob("audio/*"))[::2]).values()),
        "household": list(_decoded(sorted(corpus("esc-10").glob("*/*.ogg"))[::2]).values()),
    }
    spans = read_corpora([corpus("sprsound")], Reading(Data()))
    records: dict[str, dict[str, None]] = defaultdict(dict)
    for each in spans:
        records[each.subject][each.path] = None
    chosen = {path for paths in records.values() for path in islice(paths, RECORDS_EACH)}
    events = _heard([each for each in spans if each.path in chosen])
    whole = list({id(audio): (person, audio, (None, None)) for person, audio, _ in events}.values())
    heard = [(path.name, from_array(samples, SAMPLE_RATE), (None, None)) for path, samples in coughs().items()]
    trials = {
        "SPRSound, records": trial(whole, "lung", lung, others),
        "SPRSound, events": trial(events, "lung", lung, others | {"whole records": [x for _, x, _ in whole[::10]]}),
        "covid19-cough": trial(heard, "cough", default, others),
    }
    for sound, own in by_sound.items():
        trials[f"Coswara, {sound}"] = trial(own, sound, default, {k: v for k, v in others.items() if k != sound})
    return {"refusals": trials}
