"""Stage 0 and the MFCCs of stage 2 against a librosa loop that does the same work, on covid19-cough."""

import hashlib
import json
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import librosa
import loky
import numpy as np
import soundfile
from librosa.effects import split
from threadpoolctl import threadpool_limits

import respira
from benchmarks.measure import race
from benchmarks.recordings import cough_table, coughs

RECORDINGS = 800
RECIPE = "features: {mfcc: {kind: mfcc}}\nsystems: {bilstm: {features: mfcc}}\n"


def librosa_loop(files: list[Path], folder: Path) -> None:
    """Decode, describe the channel, fingerprint, clean, and write the clip and its 120 features a frame."""
    described = []
    for path in files:
        original, rate = librosa.load(path, sr=None)
        x = librosa.resample(original - original.mean(), orig_sr=rate, target_sr=16000)

        mel = librosa.power_to_db(librosa.feature.melspectrogram(y=x, sr=16000, n_fft=512, hop_length=512, n_mels=32))
        quiet = mel[:, np.argsort(mel.sum(axis=0))[: max(1, mel.shape[1] // 10)]]
        narrow = librosa.resample(x, orig_sr=16000, target_sr=8000, res_type="soxr_lq")
        bands = librosa.feature.melspectrogram(y=narrow, sr=8000, n_fft=256, hop_length=96, n_mels=24).mean(axis=1)
        described.append([hashlib.sha1(original).hexdigest(), quiet.mean(axis=1).tolist(), bands.tolist()])

        x = librosa.util.normalize(x)
        spans = split(x, top_db=40, frame_length=1600, hop_length=160)
        x = np.concatenate([x[start:stop] for start, stop in spans])
        soundfile.write(folder / f"{path.stem}.wav", x, 16000, "FLOAT")
        mfcc = librosa.feature.mfcc(y=x, sr=16000, n_mfcc=40, n_fft=400, hop_length=160, n_mels=64)
        deltas = [librosa.feature.delta(mfcc, width=5, order=order, mode="nearest") for order in (1, 2)]
        np.save(folder / f"{path.stem}.npy", np.concatenate([mfcc, *deltas]).T)
    (folder / "described.json").write_text(json.dumps(described))


def run() -> dict[str, Any]:
    cores, files = loky.cpu_count(), list(coughs(RECORDINGS))
    with tempfile.TemporaryDirectory() as temporary:
        table, recipe = cough_table(Path(temporary, "coughs.csv"), RECORDINGS), Path(temporary, "mfcc.yaml")
        recipe.write_text(RECIPE)
        folder = Path(temporary, "output")
        tidy = partial(shutil.rmtree, folder)  # or the disk's work on one round's files would slow the next rounds

        def ours(jobs: int) -> None:
            respira.run(config=recipe, data=table, exp=folder, stop_stage=2, overrides={"jobs": jobs})

        def peer(threads: int) -> None:
            folder.mkdir()
            with threadpool_limits(threads):
                librosa_loop(files, folder)

        # The best round leaves out what each side pays once: compiling for librosa, starting workers for respira.
        seconds = race({"librosa": lambda: peer(cores), "respira": lambda: ours(cores)}, 4, tidy)
        seconds |= race({"librosa_one_thread": lambda: peer(1), "respira_one_thread": lambda: ours(1)}, 2, tidy)
    return {
        "prepare": min(seconds["librosa"], seconds["librosa_one_thread"]) / seconds["respira"],
        "prepare_details": {
            "on_one_thread": seconds["librosa_one_thread"] / seconds["respira_one_thread"],
            "audio_seconds": sum(map(len, coughs(RECORDINGS).values())) / 16000,
            "seconds": seconds,
        },
    }
