"""Stratified folds in which a person, and every copy of a recording, stays together."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from audio_frontend.errors import UserError
from manifests.corpora.reading import Data
from manifests.merge import source_of
from manifests.recording import ALWAYS_TRAIN, DEV, Recording

log = logging.getLogger("respira")


def deal(groups: Sequence[object], strata: Sequence[object], folds: int, seed: int) -> np.ndarray:
    """A fold for each row. Groups are shuffled within their stratum and dealt in turn; row order does not matter."""
    stratum = {group: str(value) for group, value in sorted(zip(groups, map(str, strata), strict=True), reverse=True)}
    names = sorted(stratum)  # type: ignore[type-var]
    shuffled = [names[i] for i in np.random.default_rng(seed).permutation(len(names))]
    fold_of = {group: turn % folds for turn, group in enumerate(sorted(shuffled, key=stratum.__getitem__))}
    return np.array([fold_of[group] for group in groups], dtype=int)


def hold_out(groups: Sequence[object], strata: Sequence[object], fraction: float, seed: int) -> np.ndarray:
    """True for about `fraction` of the groups, evenly over the strata."""
    turn = deal(groups, strata, len(groups), seed)
    return np.floor((turn + 1) * fraction + 0.5) > np.floor(turn * fraction + 0.5)


def assign_folds(clips: Sequence[Recording], data: Data, source: str | None) -> list[Recording]:
    """Give every labelled development clip a fold: the corpus's own if it has them, or else drawn."""
    if data.split_by == "segment":
        log.warning("data.split_by=segment puts one person on both sides of a split. Its figures leak.")
        clips = [
            replace(c, subject=f"{c.subject}#{i}", group=f"{c.subject}#{i}", fold=None) if c.split == DEV else c
            for i, c in enumerate(clips)
        ]
    labelled = [clip for clip in clips if clip.split == DEV and clip.label is not None]
    groups, strata = [c.group for c in labelled], [(c.label, source_of(c, source)) for c in labelled]
    given = [clip.fold for clip in labelled if clip.fold is not None]
    if data.valid_fraction:
        folds = np.where(hold_out(groups, strata, data.valid_fraction, data.fold_seed), 0, ALWAYS_TRAIN).tolist()
    elif given and len(given) == len(labelled):
        folds = given
    elif given and len({clip.corpus for clip in labelled}) == 1:
        lacking = next(clip for clip in labelled if clip.fold is None)
        raise UserError(f"{lacking.name} has no fold, but others have. Give every labelled subject a fold, or none.")
    else:
        folds = deal(groups, strata, data.folds, data.fold_seed).tolist()
    fold_of = dict(zip(reversed(groups), reversed(folds), strict=True))
    if moved := {clip.subject for clip, fold in zip(labelled, folds, strict=True) if fold != fold_of[clip.group]}:
        log.warning(f"{len(moved)} subjects left their given fold, to join a copy of their recording.")
    return [replace(c, fold=fold_of[c.group] if c.split == DEV and c.label is not None else None) for c in clips]


def check_folds(clips: Sequence[Recording], data: Data) -> None:
    """Refuse a development set on which some model could not be trained or some fold not scored."""
    labelled = [clip for clip in clips if clip.fold is not None]
    if not labelled:
        raise UserError(
            f"None of the {len(clips)} usable clips is a labelled development clip. Add a label column or name it with "
            "data.label; for class folders set data.positive. To only pretrain, add --stop-stage 1."
        )
    people = Counter(label for _, label in {(clip.group, clip.label) for clip in labelled})
    counts = f"There are {people[1]} positive and {people[0]} negative subjects with usable audio"
    if not (people[0] and people[1]):
        raise UserError(f"{counts}. Two classes are needed: add the other, or set data.label and data.positive.")
    folds = {clip.fold for clip in labelled}
    if len(folds) < 2 or len({(clip.fold, clip.label) for clip in labelled}) < 2 * len(folds):
        remedy = "raise data.valid_fraction" if data.valid_fraction else "use fewer folds (data.folds, at least 2)"
        raise UserError(f"{counts}, so not every fold can have both classes. Add subjects, or {remedy}.")
    cells = {(clip.sound, clip.label, clip.fold) for clip in labelled}
    for sound in sorted({clip.sound for clip in clips if clip.is_scored}):
        for label, side in enumerate(("negative", "positive")):
            if (count := sum((sound, label, fold) in cells for fold in folds)) < 2:
                raise UserError(
                    f"'{sound}' has {side} subjects in {count} of {len(folds)} folds, and training needs them in 2. "
                    "Add recordings, or leave this sound out with data.sounds."
                )
