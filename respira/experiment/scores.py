"""An experiment's splits, and the scores that the fits of stage 3 left, gathered over them."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from downstream.cases import CaseTable
from downstream.combine import Scores, mean_over_folds
from downstream.ranking import align_folds
from downstream.system import Split, read_fit_scores
from downstream.targets import Target
from manifests.clip import Clip
from manifests.recording import ALWAYS_TRAIN, TEST
from manifests.scores import write_scores
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder


def fold_splits(clips: Sequence[Clip]) -> list[Split]:
    labelled = [clip for clip in clips if clip.case.fold is not None]
    test = [clip for clip in clips if clip.case.split == TEST]
    splits = []
    for fold in sorted({clip.case.fold or 0 for clip in labelled} - {ALWAYS_TRAIN}):
        train = [clip for clip in labelled if clip.case.fold != fold]
        valid = [clip for clip in labelled if clip.case.fold == fold]
        splits.append(Split(f"fold-{fold}", train, valid, test))
    return splits


def validated(dataset: Dataset) -> CaseTable:
    return CaseTable.of([c for c in dataset.clips if c.case.fold not in (None, ALWAYS_TRAIN)], dataset.source)


def tested(dataset: Dataset) -> CaseTable:
    return CaseTable.of([c for c in dataset.clips if c.case.split == TEST], dataset.source)


def folds_are_exchangeable(dataset: Dataset) -> bool:
    """True if the folds are known to hold the same mix of cases, so that their scores may be brought to one scale.

    Given folds may be sites that truly differ. So may folds of few people with many cases each, or with rare classes.
    """
    labelled = [clip for clip in dataset.clips if clip.case.fold is not None]
    one_case_each = len({clip.case.id for clip in labelled}) == len({clip.case.subject for clip in labelled})
    return one_case_each and dataset.target.aligns_folds and not dataset.has_given_folds


def pooling(dataset: Dataset, folds: int) -> str:
    """How the scores of the folds became one list, in a sentence."""
    if folds < 2:
        return "The figures are from the held-out scores of a single split."
    if dataset.has_given_folds:
        return (
            f"The held-out scores of the {folds} given folds are pooled as they are. "
            "Given folds may truly differ, so they are neither aligned nor calibrated on each other."
        )
    if folds_are_exchangeable(dataset):
        return f"The held-out scores of {folds} stratified folds are pooled, each brought to the same mean and spread."
    return f"The held-out scores of {folds} folds, drawn by person, are pooled without aligning them."


def _system_scores(dataset: Dataset, stems: Sequence[Path], cases: CaseTable, part: str) -> np.ndarray:
    by_case, origin = defaultdict(list), {}
    for number, stem in enumerate(stems):
        for case, score in read_fit_scores(stem, part).items():
            by_case[case].append(score[dataset.target.columns])
            origin[case] = float(number)
    scores = np.full((len(cases.names), dataset.target.outputs), np.nan)
    for row, case in enumerate(cases.names):
        if case in by_case:
            scores[row] = mean_over_folds([torch.from_numpy(score) for score in by_case[case]]).numpy()
    if part == "valid" and len(stems) > 1 and folds_are_exchangeable(dataset):
        scored = ~np.isnan(scores[:, 0])
        scores[scored, 0] = align_folds(scores[scored, 0], cases.array(origin)[scored])
    return scores


def collect(
    dataset: Dataset,
    folder: Folder,
    root: str,
    names: Sequence[str],
    splits: Sequence[Split],
    cases: CaseTable,
    part: str,
) -> Scores:
    """The (cases, outputs) scores of `valid` or `test`. A test score is the mean over the splits' models."""
    scores: Scores = {}
    for sound in dataset.sounds:
        trained = [split.name for split in splits if split.of_sound(sound).can_train(dataset.target)]
        stems = {name: [folder / root / name / sound / split for split in trained] for name in names}
        scores[sound] = {name: _system_scores(dataset, stems[name], cases, part) for name in names}
    return scores


def write_case_scores(path: Path, cases: CaseTable, scores: np.ndarray, target: Target) -> Path:
    return write_scores(path, cases.mapping(target.overall(scores)))
