"""Train the detector `trees`, and measure it on people and recordings that it never saw.

`python -m benchmarks.detector --write` also rebuilds the shipped model from all the data.
"""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import loky
import numpy as np
import xgboost

from audio_frontend.coughs.features import events
from audio_frontend.coughs.segments import SEGMENTERS
from audio_frontend.coughs.trees import MODEL, best_event
from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import Rejected
from audio_frontend.files import find_audio, write_bytes
from benchmarks.channels import altered
from benchmarks.recordings import corpus, coughs
from downstream.balancing import balancing_weights
from downstream.ranking import auc, logit
from downstream.targets.calibration import platt_scaling
from manifests.corpora.reading import Data, Reading
from manifests.folds import deal
from manifests.merge import read_corpora

CREDITS = (
    "Trained on covid19-cough (github.com/covid19-cough/dataset, CC0), Coswara (LEAP Lab, IISc Bangalore, CC BY 4.0) "
    "and ESC-10 (K. J. Piczak, CC BY 3.0)."
)
COSWARA_SOUNDS = ("cough-heavy", "cough-shallow", "breathing-deep", "counting-normal", "vowel-a")
TREES = {"objective": "binary:logistic", "max_depth": 5, "eta": 0.08, "colsample_bytree": 0.2, "subsample": 0.7}
ROUNDS = 300
ALTERED_COPIES = 4


@dataclass(frozen=True)
class Heard:
    """`versions[0]` holds the events of the recording as it is, and the rest those of altered copies."""

    kind: str
    group: str
    versions: list[np.ndarray]

    @property
    def label(self) -> int:
        return int("cough" in self.kind)


def _hear(number: int, entry: tuple[Path, str, str]) -> Heard | None:
    path, kind, group = entry
    try:
        samples = read_audio(path).samples
    except Rejected:
        return None
    rng = np.random.default_rng(number)
    versions = [
        np.array(list(events(x))) for x in (samples, *(altered(samples[:160_000], rng) for _ in range(ALTERED_COPIES)))
    ]
    return Heard(kind, group, versions) if len(samples) >= 8000 else None


def gather() -> list[Heard]:
    entries = [(path, "covid19-cough", path.stem) for path in coughs()]
    for found in read_corpora([corpus("coswara")], Reading(Data(sounds=COSWARA_SOUNDS))):
        entries += [] if found.refused else [(Path(found.path), found.sound, found.subject)]
    # ESC-10 cuts several clips from one source recording, whose number is in their names.
    entries += [(path, path.parent.name[6:].lower(), path.stem.split("-")[1]) for path in find_audio(corpus("esc-10"))]
    pool = loky.get_reusable_executor(env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    return list(filter(None, pool.map(_hear, range(len(entries)), entries, chunksize=16)))


def _fit(heard: list[Heard]) -> Any:
    """Every event of another sound is a negative. Of a cough recording, only the loudest are surely coughs."""
    rows = [(h, version[:2] if h.label else version) for h in heard for version in h.versions if len(version)]
    labels = np.concatenate([[h.label] * len(x) for h, x in rows])
    matrix = xgboost.DMatrix(np.concatenate([x for _, x in rows]), labels, weight=balancing_weights(labels))
    return xgboost.train(TREES | {"max_bin": 64, "seed": 0}, matrix, ROUNDS)


def _folds(heard: list[Heard], count: int) -> np.ndarray:
    return deal([h.group for h in heard], [h.kind for h in heard], count, 0)


def _scores(booster: Any, heard: list[Heard]) -> np.ndarray:
    return np.array([best_event(booster, h.versions[0]) for h in heard])


def train(heard: list[Heard]) -> Any:
    """The trees, and a scale for whole recordings that is fitted on inner folds.

    The scale is fitted on the altered copies too, so that the threshold suits channels that are not in the data.
    """
    folds, scored = _folds(heard, 3), []
    for fold in range(3):
        parts = [[h for h, k in zip(heard, folds, strict=True) if (k == fold) == own] for own in (False, True)]
        inner = _fit(parts[0])
        scored += [(best_event(inner, version), h.label) for h in parts[1] for version in h.versions]
    scores, labels = map(np.array, zip(*scored, strict=True))
    line = platt_scaling(logit(scores), labels, balancing_weights(labels))
    slope, intercept = line.slope, line.intercepts[0]
    booster = _fit(heard)
    booster.set_attr(slope=str(slope), intercept=str(intercept), credits=CREDITS, format_version="1")
    return booster


def _segmenters() -> dict[str, float]:
    """The share of Coswara's good-quality cough files in which each segmenter finds a cough."""
    found = read_corpora([corpus("coswara")], Reading(Data(sounds=COSWARA_SOUNDS[:2])))
    files = [read_audio(Path(recording.path)).samples for recording in found if not recording.refused]
    return {name: float(np.mean([len(cut(x, 16000)) > 0 for x in files])) for name, cut in SEGMENTERS.items()}


def run(write: bool = False) -> dict[str, Any]:
    heard = gather()
    folds, scores = _folds(heard, 5), np.zeros(len(heard))
    labels, kinds = np.array([h.label for h in heard]), np.array([h.kind for h in heard])
    for fold in range(5):
        parts = [[h for h, k in zip(heard, folds, strict=True) if (k == fold) == own] for own in (False, True)]
        scores[folds == fold] = _scores(train(parts[0]), parts[1])
    wrong, unseen = (scores >= 0.5) != labels, {}
    for name, left in (("covid19-cough", {"covid19-cough"}), ("coswara", set(COSWARA_SOUNDS[:2]))):
        booster = train([h for h in heard if h.kind not in left])
        unseen[name] = float(np.mean(_scores(booster, [h for h in heard if h.kind in left]) >= 0.5))
    if write:
        write_bytes(MODEL, bytes(train(heard).save_raw("json")))
    return {
        "detector_auc": auc(scores, labels),
        "detector_balanced_accuracy": 1 - float(np.average(wrong, weights=balancing_weights(labels))),
        "detector_errors": {
            str(kind): f"{wrong[kinds == kind].sum()} of {np.sum(kinds == kind)}" for kind in np.unique(kinds)
        },
        "detector_finds_unseen_corpus": unseen,
        "segmenter_finds_a_cough": _segmenters(),
    }


if __name__ == "__main__":
    print(json.dumps(run("--write" in sys.argv), indent=1))
