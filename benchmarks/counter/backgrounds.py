"""What a cough must be heard through: synthetic speech, music, a television and a room.

Each voice is in one fold, and a fold's television has only that fold's voices and effects. The voices need the programs
`espeak-ng` and `flite`, and three Piper models from Hugging Face. They read the licence of cough-marks aloud.
"""

import io
import json
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import UserError
from audio_frontend.files import write_bytes
from audio_frontend.settings import SAMPLE_RATE
from benchmarks.counter import imitations
from benchmarks.counter.imitations import unit
from benchmarks.counter.sounds import FOLDS, Sound
from benchmarks.recordings import WORK, corpus

READING, ESPEAK, COUNTING = "reading", "espeak", "counting-normal"
SPEECH = (READING, ESPEAK, COUNTING)
EFFECTS = ("dog bark", "rain", "sea waves", "baby cry", "helicopter", "chainsaw", "rooster", "fire crackling")
READERS = {
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium": 0,
    "en/en_GB/cori/high/en_GB-cori-high": 1,
    "awb": 2,
    "slt": 2,
    "rms": 3,
    "kal16": 3,
    "en/en_US/john/medium/en_US-john-medium": 4,
}
"""Piper's and Flite's voices, and their folds."""
VARIANTS = (
    "m1 m2 m3 m4 m5 m6 m7 m8 f1 f2 f3 f4 f5 klatt klatt2 klatt3 adam Alex Alicia Andrea Andy Annie antonio aunty "
    "belinda benjamin boris caleb david Denis grandma grandpa Hugo linda max michel paul steph whisper whisperf"
)
LANGUAGES = ("en-us", "en-gb", "de", "es", "fr", "nl", "ru", "it")
WORDS = 24


def voices() -> list[Sound]:
    """Passages of `WORDS` words, kept under `WORK`."""
    words = [word for word in (corpus("cough-marks") / "LICENSE").read_text("utf-8").split() if word[0].isalpha()]
    speakers = [(READING, name, fold, 6 if "high" in name else 14) for name, fold in READERS.items()]
    speakers += [(ESPEAK, name, number % FOLDS, 2) for number, name in enumerate(VARIANTS.split())]
    sounds = []
    for number, (kind, name, fold, count) in enumerate(speakers):
        rng = np.random.default_rng([3, number])
        paths = [WORK / "counter" / "voices" / f"{Path(name).name}-{passage}.flac" for passage in range(count)]
        if not paths[-1].exists():
            if not (shutil.which("espeak-ng") and shutil.which("flite")):
                raise UserError("The counter's voices need the programs espeak-ng and flite. Install both.")
            paths[0].parent.mkdir(parents=True, exist_ok=True)
            texts = [" ".join(words[start : start + WORDS]) for start in rng.integers(len(words) - WORDS, size=count)]
            spoken = _piper(name, texts) if "/" in name else (_program(kind, name, text, rng) for text in texts)
            for path, samples in zip(paths, spoken, strict=True):
                heard, file = soxr.resample(samples, rng.uniform(0.8, 1.15), 1), io.BytesIO()
                soundfile.write(file, 0.5 * heard / np.abs(heard).max(), SAMPLE_RATE, format="FLAC")
                write_bytes(path, file.getvalue())
        sounds += [Sound(path, kind, name, fold=fold) for path in paths]
    return sounds


def _program(kind: str, name: str, text: str, rng: np.random.Generator) -> np.ndarray:
    path = str(WORK / "counter" / "spoken.wav")
    espeak = ["espeak-ng", "-v", f"{rng.choice(LANGUAGES)}+{name}", "-s", str(rng.integers(130, 200)), "-w", path, text]
    subprocess.run(espeak if kind == ESPEAK else ["flite", "-voice", name, "-t", text, "-o", path], check=True)
    return read_audio(Path(path)).samples


def _piper(name: str, texts: Sequence[str]) -> Iterator[np.ndarray]:
    import onnxruntime
    from huggingface_hub import hf_hub_download

    config = json.loads(Path(hf_hub_download("rhasspy/piper-voices", f"{name}.onnx.json")).read_bytes())
    onnxruntime.set_seed(1)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(hf_hub_download("rhasspy/piper-voices", f"{name}.onnx"), options)
    ids = config["phoneme_id_map"]
    for text in texts:
        command = ["espeak-ng", "-q", "--ipa", "-v", config["espeak"]["voice"], text]
        phonemes = ", ".join(subprocess.check_output(command, encoding="utf-8").strip().splitlines())
        row = [number for symbol in f"^{phonemes}." if symbol in ids for number in ids[symbol] + ids["_"]] + ids["$"]
        inputs = {"input": [row], "input_lengths": [len(row)], "scales": np.array([0.667, 1, 0.8], np.float32)}
        samples = session.run(None, {key: np.array(value) for key, value in inputs.items()})[0].ravel()
        yield soxr.resample(samples, config["audio"]["sample_rate"], SAMPLE_RATE)


def speech(clips: dict[str, list[np.ndarray]], length: int, rng: np.random.Generator) -> np.ndarray:
    """One voice after another, with a power of 1. `clips` has recordings by their kind."""
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < length:
        own = clips[SPEECH[rng.choice(3, p=[0.45, 0.2, 0.35])]]
        clip = own[rng.integers(len(own))]
        parts.append(unit(clip[rng.integers(len(clip) // 2) :]))
    return unit(np.concatenate(parts)[:length])


def music(length: int, rng: np.random.Generator) -> np.ndarray:
    """Chords, a bass and a tune of plucked or held notes, and mostly drums. It has a power of 1."""
    beat, key = int(rng.uniform(0.18, 0.45) * SAMPLE_RATE), rng.uniform(45, 90)
    scale, mix = np.array([0, 2, 4, 5, 7, 9, 11, 12]), np.zeros(length + 8 * beat)
    for octave, beats in ((0, 2), (1, 4), (2, 4), (2, 8), (3, 1)):
        seconds, harmonics = np.arange(beats * beat) / SAMPLE_RATE, np.arange(1, rng.integers(3, 12))[:, None]
        envelope = np.minimum(1, seconds / 10 ** rng.uniform(-2.7, -1)) * np.exp(-seconds * rng.uniform(0, 8))
        timbre = rng.uniform(0.2, 1, harmonics.shape) * harmonics ** -rng.uniform(0.3, 2) * rng.uniform(0.2, 1)
        phases = np.linspace(0, 2 * np.pi, 1024, endpoint=False)
        cycle = (timbre * np.sin(harmonics * phases)).sum(axis=0)
        for start in range(0, length, len(seconds)):
            hz = key * 2 ** (octave + rng.choice(scale) / 12)
            mix[start : start + len(seconds)] += cycle[(1024 * hz * seconds).astype(int) % 1024] * envelope
    mix = unit(mix)
    for _ in range(rng.integers(4)):
        noise = signal.lfilter([1], [1, -rng.uniform(-0.8, 0.99)], rng.standard_normal(beat))
        drum, bar = unit(noise) * np.exp(-np.linspace(0, rng.uniform(4, 25), beat)) * rng.uniform(1, 4), rng.random(8)
        for number in np.flatnonzero(np.resize(bar < 0.4, length // beat)):
            mix[number * beat : (number + 1) * beat] += drum
    return unit(mix[:length])


def television(clips: dict[str, list[np.ndarray]], length: int, rng: np.random.Generator) -> np.ndarray:
    """Speech over music and effects, from a small loudspeaker in a living room. It has a power of 1."""
    programme = speech(clips, length, rng) + music(length, rng) * 10 ** (rng.uniform(-15, 0) / 20)
    for start in rng.integers(length, size=1 + length // (6 * SAMPLE_RATE)):
        own = clips[rng.choice(EFFECTS)]
        effect = own[rng.integers(len(own))] if rng.random() < 0.75 else imitations.knock(rng)
        programme[start : start + len(effect)] += unit(effect)[: length - start] * 10 ** (rng.uniform(-12, 0) / 20)
    loudspeaker = signal.butter(2, [rng.uniform(80, 250), rng.uniform(4000, 7500)], "bandpass", fs=SAMPLE_RATE)
    return unit(in_a_hall(signal.lfilter(*loudspeaker, programme), rng.uniform(0.3, 0.7), rng.uniform(-8, 3), rng))


def in_a_hall(samples: np.ndarray, seconds: float, direct_db: float, rng: np.random.Generator) -> np.ndarray:
    """In a new room, whose echo falls by 60 dB in `seconds` and lies `direct_db` under the direct sound.

    The treble dies away sooner, by a random share.
    """
    time = np.arange(int(seconds * SAMPLE_RATE)) / SAMPLE_RATE
    noise = rng.standard_normal(len(time)) * (time > rng.uniform(0.002, 0.02))
    bass = signal.lfilter(*signal.butter(1, 2500, fs=SAMPLE_RATE), noise)
    echo = bass * 10 ** (-3 * time / seconds) + (noise - bass) * 10 ** (-3 * time / seconds / rng.uniform(0.5, 1))
    response = (echo * 10 ** (-direct_db / 20) / np.linalg.norm(echo) + (time == 0)).astype(np.float32)
    return signal.oaconvolve(samples.astype(np.float32), response)[: len(samples)]
