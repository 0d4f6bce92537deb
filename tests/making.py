"""Made-up recordings, corpora and settings for tests."""

import csv
import io
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

from audio_frontend.kernels import int16
from downstream.examples import Examples
from downstream.store import Features, write_shard
from manifests.clip import Case, Clip

ROOT = Path(__file__).resolve().parent.parent
RESPIRA = [sys.executable, "-m", "respira"]
QUICK = """
jobs: 1
features:
  mfcc: {kind: mfcc, coefficients: 13, deltas: 0}
systems:
  linear: {features: mfcc, classifier: {kind: linear}}
"""
needs_int16 = pytest.mark.skipif(int16.kernel() is None, reason="needs AVX2, and a C compiler at installation")


def burst(seed, seconds=1.0, rate=16000, colour=None):
    """Decaying noise with a spectrum that `colour`, or else the seed, fixes."""
    count = int(seconds * rate)
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(count))
    gains = np.random.default_rng([1, seed if colour is None else colour]).normal(0, 8, 16)
    spectrum *= 10 ** (np.interp(np.linspace(0, 1, len(spectrum)), np.linspace(0, 1, 16), gains) / 20)
    samples = np.fft.irfft(spectrum, count) * np.exp(-3 * np.arange(count) / count)
    return (0.5 * samples / abs(samples).max()).astype(np.float32)


def wav(path, samples, rate=16000, subtype="PCM_16"):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, subtype, format="FLAC" if path.suffix == ".flac" else "WAV")
    return path


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def table(path, rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return write(path, text.getvalue())


def corpus(folder, subjects=20, first_seed=0, **columns):
    """A table of one's own, whose classes differ in colour. Each of `columns` maps a row number to a cell."""
    columns = {"sound": lambda _: "cough"} | columns
    rows = [("path", "label", "subject", *columns)]
    for i in range(subjects):
        wav(folder / f"{i}.wav", burst(first_seed + i, colour=i % 2))
        rows.append((f"{i}.wav", i % 2, f"s{i}", *(cell(i) for cell in columns.values())))
    return table(folder / "table.csv", rows)


def quick(folder, more=""):
    return write(folder / "quick.yaml", QUICK + more)


def packed(archive, members, piece_bytes=20_000):
    """Write `members`, a mapping from names to bytes, as a tar.gz cut into pieces."""
    whole = io.BytesIO()
    with tarfile.open(fileobj=whole, mode="w:gz") as tar:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    for i, start in enumerate(range(0, len(whole.getvalue()), piece_bytes)):
        suffix = chr(97 + i // 26) + chr(97 + i % 26)
        write(archive.with_name(f"{archive.name}.{suffix}"), whole.getvalue()[start : start + piece_bytes])


def examples(folder, clips, labels):
    """`Examples` over arrays of (frames, values), one subject each."""
    rows = [Clip(f"0/{i}-0", "cough", Case(f"s{i}", f"s{i}", int(label))) for i, label in enumerate(labels)]
    write_shard(folder / "shard", folder, 16000, zip(rows, clips, strict=True))
    return Examples.of(Features([folder / "shard"]), rows, None)


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))
