"""Gather screened shards, and settle what happens to copies of one recording."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from audio_frontend.fingerprint import DESCRIPTOR, similar_pairs
from audio_frontend.spans import Span
from manifests.clip import Clip
from manifests.recording import DEV, TEST, Label, Recording
from manifests.screening import fingerprints_file, outcomes_file

OPPOSITE_LABELS = "copies with opposite labels"
MOST_NAMED = 3
MANY_PEOPLE = 10
"""More people than this seldom hand in one recording, so a set of copies that joins them is in doubt."""
MAX_DOUBTED_SHARE = 0.1
"""The people of a set in doubt share a fold, which costs nothing unless they are more than this share of all."""


@dataclass(frozen=True, slots=True)
class Reject:
    recording: Recording
    reason: str
    detail: str = ""


@dataclass(frozen=True)
class Screened:
    """`copies` lists the files of each recording that was found more than once. `warnings` are for the user."""

    clips: list[Clip]
    usable: int
    rejects: list[Reject]
    copies: list[list[str]]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class _File:
    """A decoded file. `rows` are the usable recordings in it: itself, or its spans."""

    digest: str
    stored_in: Path
    number: int
    rows: list[int]


def gather(
    folder: Path, shards: dict[str, list[Recording]], refused: Iterable[Recording], jobs: int | None
) -> Screened:
    rejects = [Reject(recording, str(recording.refused)) for recording in refused]
    recordings: list[Recording] = []
    clips, digests = [], []
    files: list[_File] = []
    odd: dict[str, str] = {}
    for name, members in shards.items():
        stored_in = fingerprints_file(folder, name)
        in_shard: dict[int, _File] = {}
        outcomes = json.loads(outcomes_file(folder, name).read_bytes())
        for index, (recording, outcome) in enumerate(zip(members, outcomes, strict=True)):
            if "reason" in outcome:
                rejects.append(Reject(recording, outcome["reason"], outcome["detail"]))
                continue
            if "warning" in outcome:
                odd[recording.name] = outcome["warning"]
            number = outcome.get("file", index)
            in_shard.setdefault(number, _File(outcome["digest"], stored_in, number, [])).rows.append(len(recordings))
            recordings.append(recording)
            clips.append(outcome["clips"])
            digests.append(outcome["digest"])
        files += in_shard.values()

    linked = DisjointSet(recording.subject for recording in recordings)
    dropped: dict[int, Reject] = {}
    copies = []
    warnings = [f"{name}: {warning}." for name, warning in islice(odd.items(), MOST_NAMED)]
    warnings += [f"{len(odd) - MOST_NAMED} more files have such a warning."] * (len(odd) > MOST_NAMED)
    for alike in _same_sounds(files, jobs):
        if len(alike) > 1:
            copies.append([recordings[file.rows[0]].name for file in alike])
        people = len({recordings[file.rows[0]].subject for file in alike})
        identical = _by_samples(alike)
        in_doubt = min(people, len(identical)) > MANY_PEOPLE
        shares_a_fold = not in_doubt or people <= MAX_DOUBTED_SHARE * len(linked)
        if people > MANY_PEOPLE:
            warnings.append(_many_people(copies[-1], people, in_doubt=in_doubt, shares_a_fold=shares_a_fold))
        for trusted in identical if in_doubt else [alike]:
            for rows in _repeats(trusted, recordings):
                dropped |= _settle({row: recordings[row] for row in rows}, digests)
        for together in [alike] if shares_a_fold else identical:
            for rows in _repeats(together, recordings):
                subjects = [recordings[row].subject for row in rows if recordings[row].split == DEV]
                for subject in subjects[1:]:
                    linked.merge(subjects[0], subject)
    groups = {subject: min(subset) for subset in linked.subsets() for subject in subset}
    kept = [
        Clip.of(recording, groups[recording.subject], **clip)
        for row, recording in enumerate(recordings)
        if row not in dropped
        for clip in clips[row]
    ]
    return Screened(kept, len(recordings) - len(dropped), rejects + list(dropped.values()), copies, warnings)


def _by_samples(files: list[_File]) -> list[list[_File]]:
    by_digest = defaultdict(list)
    for file in files:
        by_digest[file.digest].append(file)
    return list(by_digest.values())


def _many_people(names: list[str], people: int, *, in_doubt: bool, shares_a_fold: bool) -> str:
    found = f"{len(names)} files of {people} different subjects seem alike, such as {names[0]} and {names[-1]}."
    if not in_doubt:
        return f"{found} Many have the very same samples, so they are treated as copies. Check how they were exported."
    folds = "the subjects share a fold" if shares_a_fold else "the subjects are split into folds as usual"
    return (
        f"{found} That may be a false alarm, so none is set aside unless its samples are identical, and {folds}. "
        "Listen to them, and leave out any true copies."
    )


def _same_sounds(files: list[_File], jobs: int | None) -> list[list[_File]]:
    """The files in sets that hold one sound. Most sets have one file."""
    same = DisjointSet(range(len(files)))
    first_with: dict[str, int] = {}
    for number, file in enumerate(files):
        same.merge(number, first_with.setdefault(file.digest, number))
    distinct = list(first_with.values())

    @lru_cache(maxsize=16)
    def mapped(path: Path) -> np.ndarray:
        return np.load(path, mmap_mode="r").view(np.ndarray)

    def read(number: int) -> np.ndarray:
        file = files[distinct[number]]
        return mapped(file.stored_in)[file.number]

    descriptors = np.array([read(number)[:DESCRIPTOR].astype(np.float32) for number in range(len(distinct))])
    for a, b in similar_pairs(descriptors, read, jobs):
        same.merge(distinct[a], distinct[b])
    return [[files[number] for number in numbers] for numbers in sorted(map(sorted, same.subsets()))]


def _repeats(alike: list[_File], recordings: list[Recording]) -> list[list[int]]:
    """The rows to settle together: all those of files that are copies, or those that name one span of one file."""
    if len(alike) > 1:
        return [[row for file in alike for row in file.rows]]
    by_span = defaultdict(list)
    for row in alike[0].rows:
        by_span[recordings[row].span].append(row)
    return [rows for rows in by_span.values() if len(rows) > 1]


def _settle(copies: dict[int, Recording], digests: list[str]) -> dict[int, Reject]:
    """Which copies of one recording to set aside. The rest stay, and their subjects share a fold.

    A span repeats or contradicts only the same span of a copy.
    """
    dropped: dict[int, Reject] = {}
    if tested := next((recording for recording in copies.values() if recording.split == TEST), None):
        detail = f"same sound as {tested.name}"
        dropped = {row: Reject(r, "copy of a test recording", detail) for row, r in copies.items() if r.split == DEV}
    # Identical files go first. If they contradict each other, their labels are no evidence against a near copy.
    rounds = [{row: digests[row] for row in copies}]
    # Microphones at several spots of one chest can pass for near copies, and each spot has its own labels.
    if len({r.subject for r in copies.values()}) > 1 or not all(r.is_span for r in copies.values()):
        rounds.append(dict.fromkeys(copies, ""))
    for keys in rounds:
        left = {row: recording for row, recording in copies.items() if row not in dropped}
        labelled: dict[tuple[str, Span], dict[Label, Recording]] = defaultdict(dict)
        for row, recording in left.items():
            if recording.label is not None:
                labelled[keys[row], recording.span][recording.label] = recording
        for row, recording in left.items():
            if len(by_label := labelled[keys[row], recording.span]) > 1:
                other = by_label[max(by_label.keys() - {recording.label})]
                dropped[row] = Reject(recording, OPPOSITE_LABELS, f"same sound as {other.name}")
    if tested:  # a test set keeps its copies, since a submission needs every id
        return dropped
    first: dict[tuple[str, str, Span], int] = {}
    for row, recording in sorted(copies.items(), key=lambda item: item[1].label is None):
        if row not in dropped:
            kept = first.setdefault((digests[row], recording.sound, recording.span), row)
            if kept != row:
                dropped[row] = Reject(recording, "copy", f"same samples as {copies[kept].name}")
    return dropped
