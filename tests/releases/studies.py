"""Run small studies in the current folder, with whichever respira is on the path. `make.py` calls it for a release.

The audio is strung together from a few blocks of noise, so that it and its features compress to almost nothing.
"""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import soundfile
from surface import printed, surface

import respira

RATE, BLOCK = 16000, 640
LINEAR = """
jobs: 1
data: {folds: 3}
clean: {activity: none}
features:
  mfcc: {kind: mfcc, coefficients: 8, deltas: 0}
systems:
  linear: {features: mfcc, classifier: {kind: linear}}
"""
BILSTM = """\
  bilstm: {features: mfcc, classifier: {kind: bilstm, layers: 1, cells: 4, hidden: 4}}
train: {epochs: 2, updates_per_epoch: 10, batch: 8, window: 20, learning_rate: 0.02}
ensemble: {fitted: true, calibrate: true}
"""
PRETRAINED = """
extends: tiny
jobs: 1
data: {folds: 3}
clean: {activity: none, low_pass_hz: null}
pretrain:
  layers: 1
  updates: 4
  overrides:
    model: {encoder_embed_dim: 8, encoder_ffn_embed_dim: 8, latent_vars: 8, latent_dim: 8, final_dim: 8}
features:
  mfcc: {coefficients: 8, deltas: 0}
  wav2vec2: {layers: [1], pool: true}
systems:
  mfcc_bilstm: {classifier: {cells: 4, hidden: 4}, train: {feature_mask: 2}}
"""
EVENTS = """
extends: events
jobs: 1
data: {folds: 2}
features:
  log_mel: {bands: 12, hop: 320}
train: {frame_ms: 80, epochs: 4, updates_per_epoch: 25, batch: 8, window: 25, learning_rate: 0.02}
systems:
  wav2vec2: null
  log_mel: {classifier: {cells: 8, hidden: 8}}
"""
RECIPES = {"linear": LINEAR, "bilstm": LINEAR + BILSTM, "pretrained": PRETRAINED, "events": EVENTS}
CLASSES = ["data.classes=[normal, crackle, wheeze]", "data.case=row"]
STUDIES = {
    "binary": ("pretrained.yaml", "binary.csv", []),
    "unnamed": ("bilstm.yaml", "unnamed.csv", ["train.updates_per_epoch=null"]),
    "trees": ("linear.yaml", "unnamed.csv", ["clean.cough_threshold=0"]),
    "classes": ("bilstm.yaml", "classes.csv", CLASSES),
    "number": ("bilstm.yaml", "number.csv", ["data.target=number", "data.label=fev1", "clinical.columns=age"]),
    "events": ("events.yaml", "events.csv", []),
    "code-page": ("linear.yaml", "code-page.csv", ["data.positive=sibilância"]),
    "grown": ("linear.yaml", "unnamed.csv", []),
    "relabelled": ("linear.yaml", "relabelled.csv", []),
    "chen2022": ("chen2022", "unnamed.csv", ["jobs=1"]),
    "lung": ("lung", "classes.csv", ["jobs=1", *CLASSES]),
}
"""The recipe, the table and the settings of each."""
FIRST_TABLES = {"grown": "fewer.csv", "relabelled": "unnamed.csv"}
"""These folders first hold a whole run on another table."""
LAST_STAGES = {"grown": 3, "relabelled": 0, "chen2022": 0, "lung": 0}
MADE_BY = {
    "0bfe924": ["binary", "unnamed", "chen2022"],
    "0ddc366": ["binary", "trees", "classes", "lung"],
    "58f5a96": ["binary", "classes", "number", "events", "code-page", "grown", "relabelled"],
}


def block(colour, number, peak=16000):
    """Its mean is exactly 0, and every block has the same peak. So cleaning leaves equal blocks equal."""
    rng = np.random.default_rng([colour, number])
    gains = np.random.default_rng(colour).normal(0, 5, 8) + rng.normal(0, 4, 8)
    spectrum = np.fft.rfft(rng.standard_normal(BLOCK // 2))
    spectrum *= 10 ** (np.interp(np.linspace(0, 1, len(spectrum)), np.linspace(0, 1, 8), gains) / 20)
    samples = np.fft.irfft(spectrum)
    half = np.round(samples / abs(samples).max() * 100).astype(np.int16) * (peak // 100)
    return np.concatenate([half, -half[::-1]])


def sound(rng, colour, share):
    """0.64 s, of which about `share` has the `colour` and the rest colour 0."""
    return np.concatenate([block(colour * (rng.random() < share), number) for number in rng.permutation(40)[:16]])


def wav(name, samples):
    soundfile.write(Path("corpus", name), samples, RATE, "PCM_16")
    return name


def table(name, header, rows, encoding="utf-8"):
    with Path("corpus", name).open("w", encoding=encoding, newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])


def split(person, development):
    return "train" if person < development else "test"


def write_corpus():
    rng = np.random.default_rng(0)
    ages, shares = rng.integers(20, 70, 52), rng.uniform(0.1, 0.9, 52)
    rows = [
        (wav(f"{p}-{name}.wav", sound(rng, 1, 0.25 + 0.3 * (p % 2))), f"p{p}", p % 2, name, ages[p], split(p, 40))
        for p in range(52)
        for name in ("cough", "speech")
    ]
    table("binary.csv", "path subject label sound age split", rows)
    coughs = [row[:3] for row in rows[:48:2]]
    silent = wav("silent.wav", np.zeros(RATE)), "nobody", 0
    table("unnamed.csv", "path subject label", [*coughs[:5], silent, *coughs[5:]])
    table("fewer.csv", "path subject label", coughs[4:])
    table("relabelled.csv", "path subject label", [(path, subject, 1 - ill) for path, subject, ill in coughs])
    rows = [(path, f"José {subject}", "sibilância" if ill else "não") for path, subject, ill in coughs]
    table("code-page.csv", "path subject label", rows, "cp1252")

    files = [wav(f"{p}-number.wav", sound(rng, 1, share)) for p, share in enumerate(shares)]
    rows = [(file, f"p{p}", f"{1 + 3 * shares[p]:.2f}", ages[p], split(p, 40)) for p, file in enumerate(files)]
    table("number.csv", "path subject fev1 age split", rows)

    rows = []
    for p in range(30):
        file = wav(f"{p}-spans.wav", np.concatenate([sound(rng, colour, 0.3) for colour in range(3)]))
        for k, label in enumerate(["normal", "crackle", "wheeze"]):
            rows.append((file, f"p{p}", f"{0.64 * k:.2f}", f"{0.64 * (k + 1):.2f}", label, split(p, 24)))
    table("classes.csv", "path subject start end label split", rows)

    rows = []
    for p in range(18):
        samples = np.concatenate([block(0, rng.integers(40), 800) for _ in range(100)])
        for colour, label in enumerate(["whistle", "rattle"], 1):
            start = 50 * (colour - 1) + rng.integers(4, 30)
            samples[start * BLOCK :][: 16 * BLOCK] = sound(rng, colour, 1)
            rows.append((f"{p}-events.wav", f"p{p}", start / 25, (start + 16) / 25, label, split(p, 14)))
        wav(f"{p}-events.wav", samples)
    table("events.csv", "path subject start end label split", rows)


def answers(name, listed):
    """What the study's bundle says of its table: the scores of `predict`, or the CSV of events in four files."""
    if name != "events":
        return [prediction.score for prediction in respira.load(name).predict(listed)]
    return printed("events", name, *(f"corpus/{person}-events.wav" for person in range(14, 18))).splitlines()


def main(commit):
    assert Path(respira.__file__).is_relative_to(Path("source").resolve())
    if not Path("corpus").exists():
        Path("corpus").mkdir()
        write_corpus()
    for name, text in RECIPES.items():
        Path(f"{name}.yaml").write_text(text)
    said = {}
    for name in MADE_BY.get(commit, STUDIES):
        config, listed, overrides = STUDIES[name]
        if name in FIRST_TABLES:
            respira.run(config=config, data=f"corpus/{FIRST_TABLES[name]}", exp=name, stop_stage=3)
        stop = LAST_STAGES.get(name, 5)
        respira.run(config=config, data=f"corpus/{listed}", exp=name, stop_stage=stop, overrides=overrides)
        if stop == 5:
            said[name] = answers(name, f"corpus/{listed}")
    respira.run(config="tiny", exp="tiny", overrides=["jobs=1"])
    Path("facts.json").write_text(json.dumps({"answers": said, "surface": surface(Path("tiny").resolve())}))


if __name__ == "__main__":
    main(sys.argv[1])
