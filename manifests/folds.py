"""Stratified folds in which a person, and every copy of a recording, stays together."""

import logging
from collections import Counter
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from audio_frontend.errors import UserError
from manifests.clip import Case, Clip
from manifests.corpora.reading import Data
from manifests.recording import ALWAYS_TRAIN, DEV, Label

log = logging.getLogger("respira")
Strata = Callable[[list[Label | None]], list[int]]
"""From labels to the strata that folds should share evenly."""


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


def rarest_labels(groups: Sequence[Hashable], labels: Sequence[int]) -> list[int]:
    """For each row, the label of its group that the fewest groups have: a stratum for people with several labels."""
    pairs = set(zip(groups, labels, strict=True))
    people = Counter(label for _, label in pairs)
    rarest = dict(sorted(pairs, key=lambda pair: (people[pair[1]], pair[1]), reverse=True))
    return [rarest[group] for group in groups]


def balance(groups: Sequence[str], labels: Sequence[int], sources: Sequence[str], folds: int, seed: int) -> np.ndarray:
    """A fold for each case, where a group may have many cases and several labels. Row order does not matter.

    Groups with rare labels go first, and large ones before small. Each goes to a fold that lacks its rarest label, if
    there is one, and among those to the fold that has the least of its labels and sources so far.
    """
    names, group_of = np.unique(groups, return_inverse=True)
    counts = np.hstack([_cross(group_of, labels), _cross(group_of, sources)])
    shares = counts / counts.sum(axis=0)
    rarest = np.zeros(len(names), int)
    rarest[group_of] = np.searchsorted(np.unique(labels), rarest_labels(groups, labels))
    people = np.count_nonzero(counts, axis=0)
    # Sizes are compared by octave, which leaves the seed a say.
    octaves = np.log2(np.bincount(group_of)).astype(int)
    shuffled = np.random.default_rng(seed).permutation(len(names))
    loads = np.zeros((folds, counts.shape[1]))
    fold_of = np.zeros(len(names), int)
    for group in np.lexsort((shuffled, -octaves, rarest, people[rarest])):
        fold = np.lexsort((loads.sum(axis=1), loads @ shares[group], loads[:, rarest[group]] > 0))[0]
        loads[fold] += shares[group]
        fold_of[group] = fold
    return fold_of[group_of]


def _cross(group_of: np.ndarray, values: Sequence[int] | Sequence[str]) -> np.ndarray:
    """(groups, distinct values): how many rows of each group have each value."""
    distinct, value_of = np.unique(values, return_inverse=True)
    counts = np.zeros((group_of.max() + 1, len(distinct)))
    np.add.at(counts, (group_of, value_of), 1)
    return counts


def assign_folds(clips: Sequence[Clip], data: Data, source: str | None, strata: Strata) -> list[Clip]:
    """Give every labelled development clip a fold: the corpus's own if it has them, or else drawn."""
    if data.split_by == "segment":
        log.warning("data.split_by=segment puts one person on both sides of a split. Its figures leak.")
        clips = [_as_a_person(clip, number) if clip.case.split == DEV else clip for number, clip in enumerate(clips)]
    labelled = [clip for clip in clips if _gets_a_fold(clip.case)]
    cases = [clip.case for clip in labelled]
    given = [case.fold for case in cases if case.fold is not None]
    if data.valid_fraction or not given:
        folds = _draw(cases, data, source, strata)
    elif len(given) == len(cases):
        folds = given
    elif len({case.corpus for case in cases}) == 1:
        lacking = next(clip.origin.name for clip in labelled if clip.case.fold is None)
        raise UserError(f"{lacking} has no fold, but others have. Give every labelled subject a fold, or none.")
    else:
        folds = _draw(cases, data, source, strata)
    fold_of = {case.group: fold for case, fold in zip(reversed(cases), reversed(folds), strict=True)}
    if moved := {case.subject for case, fold in zip(cases, folds, strict=True) if fold != fold_of[case.group]}:
        log.warning(f"{len(moved)} subjects left their given fold, to join a copy of their recording.")
    return [clip.with_case(fold=fold_of[clip.case.group] if _gets_a_fold(clip.case) else None) for clip in clips]


def _gets_a_fold(case: Case) -> bool:
    return case.split == DEV and case.label is not None


def _as_a_person(clip: Clip, number: int) -> Clip:
    subject = f"{clip.case.subject}#{number}"
    name = clip.case.name and f"{clip.case.name}#{number}"
    return clip.with_case(subject=subject, group=subject, name=name, fold=None)


def person_of(case: Case, data: Data) -> str:
    """Its group, or the subject that it was cut from where each segment passes for a person."""
    return case.subject.rpartition("#")[0] if data.split_by == "segment" and case.split == DEV else case.group


def _draw(rows: Sequence[Case], data: Data, source: str | None, strata: Strata) -> list[int]:
    """`rows` has a case once for each of its clips."""
    cases = list({case.id: case for case in rows}.values())
    of_cases = strata([case.label for case in cases])
    stratum_of = {case.id: stratum for case, stratum in zip(cases, of_cases, strict=True)}
    groups = [row.group for row in rows]
    of_rows = [stratum_of[row.id] for row in rows]
    has_cases = len(cases) > len({row.subject for row in rows})
    if has_cases:
        of_rows = rarest_labels(groups, of_rows)
    cells = [(stratum, row.source(source)) for stratum, row in zip(of_rows, rows, strict=True)]
    if data.valid_fraction:
        return np.where(hold_out(groups, cells, data.valid_fraction, data.fold_seed), 0, ALWAYS_TRAIN).tolist()
    if not has_cases:
        return deal(groups, cells, data.folds, data.fold_seed).tolist()
    people = [case.group for case in cases]
    sources = [case.source(source) for case in cases]
    folds = balance(people, of_cases, sources, data.folds, data.fold_seed)
    fold_of = dict(zip(people, folds.tolist(), strict=True))
    return [fold_of[group] for group in groups]


def check_labelled(clips: Sequence[Clip]) -> None:
    if all(clip.case.fold is None for clip in clips):
        raise UserError(
            f"None of the {len(clips)} usable clips is a labelled development clip. Add a label column or name it with "
            "data.label; for class folders set data.positive. To only pretrain, add --stop-stage 1."
        )
