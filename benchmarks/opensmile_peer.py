"""The peer: openSMILE's ComParE 2016 functionals under a logistic regression, or for lung sounds a ridge regression.

It has the advantages that `default` has: labels balanced within each source, and a penalty tuned on inner folds.
"""

import hashlib
import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import loky
import numpy as np
import opensmile
from sklearn import kernel_ridge, linear_model, preprocessing

from audio_frontend.activity import peak
from audio_frontend.decoding.reader import read_audio
from audio_frontend.files import write_bytes
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.spans import Span, cut_span
from benchmarks.recordings import WORK
from downstream.cases import CaseTable
from downstream.logistic import logistic_regression
from downstream.ranking import auc
from downstream.system import Split
from downstream.targets.probabilities import balancing_weights, to_probabilities
from manifests.clip import Clip
from manifests.folds import deal, hold_out

INVERSE_PENALTIES = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 1e-1, 1)
RIDGE_PENALTIES = (1e3, 3e3, 1e4, 3e4, 1e5)
CLIP_DEVIATIONS = 4
Piece = tuple[str, Span]


def _piece(clip: Clip) -> Piece:
    return clip.origin.path, clip.origin.span


def _functionals(pieces: list[Piece]) -> np.ndarray:
    smile = opensmile.Smile(opensmile.FeatureSet.ComParE_2016, opensmile.FeatureLevel.Functionals)
    files = {path: read_audio(Path(path)) for path in {path for path, _ in pieces}}
    heard = (cut_span(files[path], span)[SAMPLE_RATE] for path, span in pieces)
    with warnings.catch_warnings(action="ignore"):  # of a span that is too short for some of the values
        return np.concatenate([smile(0.99 * x / peak(x), SAMPLE_RATE).reshape(1, -1) for x in heard])


def features(clips: Sequence[Clip]) -> dict[Piece, np.ndarray]:
    """6,373 values for each file or span. They are kept on disk."""
    pieces = sorted({_piece(clip) for clip in clips})
    kept = WORK / f"opensmile-{hashlib.sha1(repr(pieces).encode()).hexdigest()[:8]}.npy"
    if not kept.exists():
        batches = [pieces[start : start + 32] for start in range(0, len(pieces), 32)]
        parts = loky.get_reusable_executor().map(_functionals, batches)
        np.save(file := io.BytesIO(), np.nan_to_num(np.concatenate(list(parts))))
        write_bytes(kept, file.getvalue())
    return dict(zip(pieces, np.load(kept), strict=True))


def _distinct(clips: Sequence[Clip]) -> list[Clip]:
    return list({_piece(clip): clip for clip in clips}.values())


def _standardised(train: list[Clip], valid: list[Clip], values: dict[Piece, np.ndarray]) -> list[np.ndarray]:
    x, held = (np.array([values[_piece(clip)] for clip in clips], float) for clips in (train, valid))
    scaler = preprocessing.StandardScaler().fit(x)
    return [scaler.transform(x), scaler.transform(held)]


def _fit_and_score(split: Split, of_file: dict[Piece, np.ndarray]) -> dict[str, float]:
    train, valid = _distinct(split.train), _distinct(split.valid)
    x, held = _standardised(train, valid, of_file)
    # A rotation onto the span of the rows changes no fit, and makes the search ten times faster.
    basis = np.linalg.qr(x.T)[0]
    x, held = x @ basis, held @ basis
    labels, sources = np.array([c.case.label for c in train]), np.array([c.case.source("source") for c in train])
    folds = deal([clip.case.group for clip in train], list(zip(labels.tolist(), sources.tolist(), strict=True)), 5, 0)

    def fit(c: float, rows: np.ndarray) -> linear_model.LogisticRegression:
        model = logistic_regression(c, max_iter=300)
        return model.fit(x[rows], labels[rows], balancing_weights(labels[rows], sources[rows]))

    def inner_auc(c: float) -> float:
        found = np.zeros(len(x))
        for fold in np.unique(folds):
            found[folds == fold] = fit(c, folds != fold).decision_function(x[folds == fold])
        return auc(found, labels, np.char.add(sources, folds.astype(str)))

    with warnings.catch_warnings(action="ignore"):
        best = fit(max(INVERSE_PENALTIES, key=inner_auc), np.arange(len(x)))
    return dict(zip((clip.case.subject for clip in valid), best.predict_proba(held)[:, 1], strict=True))


def scores(splits: Sequence[Split], people: CaseTable, of_file: dict[Piece, np.ndarray]) -> np.ndarray:
    """One model for each split and sound. A subject's score is the mean over its sounds."""
    by_sound = []
    for sound in sorted({clip.sound for clip in splits[0].train}):
        parts = [part for split in splits if (part := split.of_sound(sound)).valid]
        by_sound.append(people.array({k: v for part in parts for k, v in _fit_and_score(part, of_file).items()}))
    return np.nanmean(by_sound, axis=0)


def _ridge_outputs(split: Split, values: dict[Piece, np.ndarray], classes: int | None) -> dict[str, np.ndarray]:
    """For each case, the mean output for each class, or without `classes` for the number.

    The penalty is chosen on a quarter of the training people.
    """
    train, valid = _distinct(split.train), _distinct(split.valid)
    x, held = (
        z.clip(-CLIP_DEVIATIONS, CLIP_DEVIATIONS).astype(np.float32) for z in _standardised(train, valid, values)
    )
    labels = np.array([clip.case.label for clip in train])
    strata = labels if classes else np.zeros(len(labels), int)
    weights = balancing_weights(strata)
    centre = np.average(x, axis=0, weights=weights).astype(np.float32)
    x, held = x - centre, held - centre
    gram = (x @ x.T).astype(float)
    targets = np.eye(classes)[labels] if classes else labels[:, None]
    mean_target = np.average(targets, axis=0, weights=weights)
    targets = targets - mean_target
    inner = hold_out([clip.case.group for clip in train], strata.tolist(), 0.25, 0)

    def fit(penalty: float, rows: np.ndarray) -> kernel_ridge.KernelRidge:
        model = kernel_ridge.KernelRidge(alpha=penalty, kernel="precomputed")
        return model.fit(gram[np.ix_(rows, rows)], targets[rows], weights[rows])

    def inner_error(penalty: float) -> float:
        outputs = fit(penalty, ~inner).predict(gram[np.ix_(inner, ~inner)])
        return float(weights[inner] @ np.square(outputs - targets[inner]).sum(axis=1))

    best = fit(min(RIDGE_PENALTIES, key=inner_error), np.ones(len(x), bool))
    outputs = best.predict(held @ x.T) + (0 if classes else mean_target)
    names = np.array([clip.case.id for clip in valid])
    return {name: outputs[names == name].mean(axis=0) for name in set(names.tolist())}


def ridge_scores(
    splits: Sequence[Split], cases: CaseTable, values: dict[Piece, np.ndarray], classes: int
) -> np.ndarray:
    """Uncalibrated (cases, classes - 1) scores, from a ridge regression as in the recipe `lung`."""
    by_case = {name: row for split in splits for name, row in _ridge_outputs(split, values, classes).items()}
    outputs = np.array([by_case[name] for name in cases.names])
    return to_probabilities(outputs[:, 1:] - outputs[:, :1])


def ridge_estimates(splits: Sequence[Split], cases: CaseTable, values: dict[Piece, np.ndarray]) -> np.ndarray:
    """Uncalibrated (cases, 1) estimates of a number."""
    by_case = {name: row for split in splits for name, row in _ridge_outputs(split, values, None).items()}
    return np.array([by_case[name] for name in cases.names])
