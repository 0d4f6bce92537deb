"""The recipe `breathing` on RRuJO, beside a short script. No model has heard the person that it is tested on."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import signal

import respira
from audio_frontend.decoding.reader import read_audio
from audio_frontend.files import write_text
from audio_frontend.front_ends import Rhythm
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights
from benchmarks.recordings import WORK, corpus
from downstream.classifiers import Harmonic
from manifests.tables import csv_text

FOLDS = 5
Row = dict[str, str]


def script(samples: np.ndarray) -> float:
    """The peer: the rate from 6 to 30 with the largest sum of the envelope's spectrum at 1, 2 and 3 times itself."""
    band = signal.sosfilt(signal.butter(4, (150, 900), "bandpass", fs=SAMPLE_RATE, output="sos"), samples)
    frame = SAMPLE_RATE // 10
    levels = np.log(np.square(band[: len(band) // frame * frame]).reshape(-1, frame).mean(axis=1) + 1e-12)
    levels = signal.medfilt(levels, 5)
    levels = signal.detrend(levels.clip(*np.percentile(levels, (5, 95))))
    spectrum = np.abs(np.fft.rfft(levels * np.hanning(len(levels)), 6000))  # a bin is 0.1 a minute
    candidates = np.arange(60, 301)
    return float(candidates[spectrum[np.outer((1, 2, 3), candidates)].sum(axis=0).argmax()] / 10)


def _trained(name: str, rows: Sequence[Row]) -> Path:
    table = write_text(WORK / f"{name}.csv", csv_text([list(rows[0]), *(list(row.values()) for row in rows)]))
    respira.run(config="breathing", data=table, exp=WORK / name, overrides=["data.label=rate", "jobs=1"])
    return WORK / name


@torch.no_grad()
def _estimate(experiment: Path, row: Row, samples: np.ndarray) -> float:
    """By the model of the fold that left this person out."""
    (file,) = experiment.glob(f"models/*/*/fold-{row['fold']}.safetensors")
    return float(Harmonic().build(Weights.load(file))(Rhythm().build(Weights())(torch.from_numpy(samples)[None])))


def _figures(estimates: Any, rates: np.ndarray) -> str:
    errors = np.abs(np.array(estimates) - rates)
    return f"mean error {errors.mean():.2f}, within 1 a minute {np.mean(errors <= 1):.0%}"


def _twice_as_fast(samples: np.ndarray) -> np.ndarray:
    """Every other 50 ms is dropped, which doubles the rate and keeps the timbre."""
    blocks = samples[: len(samples) // 1600 * 1600].reshape(-1, 1600)[:, :800]
    return (blocks * signal.windows.tukey(800, 0.5)).astype(np.float32).ravel()


def run() -> dict[str, Any]:
    folder = corpus("breathing-rate")
    rows = list(csv.DictReader((folder / "recordings.csv").read_text().splitlines()))
    people = sorted({row["subject"] for row in rows})
    rows = [
        row | {"path": str(folder / row["path"]), "fold": str(people.index(row["subject"]) % FOLDS)} for row in rows
    ]
    rates = np.array([float(row["rate"]) for row in rows])
    heard = [(row, read_audio(Path(row["path"])).samples) for row in rows]

    whole = _trained("breathing", rows)
    scores = dict(line.split() for line in (whole / "scores/final.txt").read_text().splitlines())
    without = {
        rate: _trained(f"breathing-without-{rate}", [row for row in rows if row["rate"] != rate])
        for rate in sorted({row["rate"] for row in rows}, key=float)
    }
    unseen = np.array([_estimate(without[row["rate"]], row, samples) for row, samples in heard])
    faster = np.array([_estimate(whole, row, _twice_as_fast(samples)) for row, samples in heard])
    by_rate = {rate: rates == float(rate) for rate in without}
    return {
        "breathing": {
            "respira": _figures([float(scores[Path(row["path"]).stem]) for row in rows], rates),
            "script": _figures([script(samples) for _, samples in heard], rates),
            "median": _figures(np.median(rates), rates),
            "rate_left_out": {"all": _figures(unseen, rates)}
            | {rate: _figures(unseen[at], rates[at]) for rate, at in by_rate.items()},
            "first_20_seconds": _figures([_estimate(whole, row, x[: 20 * SAMPLE_RATE]) for row, x in heard], rates),
            "twice_as_fast": {
                f"{2 * float(rate):g}": _figures(faster[at], 2 * rates[at]) for rate, at in by_rate.items()
            },
        }
    }
