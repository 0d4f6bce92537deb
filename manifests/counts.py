"""What a screened corpus holds, in numbers and in words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from audio_frontend.settings import SAMPLE_RATE
from manifests.clip import Clip
from manifests.recording import DEV, TEST, Recording

if TYPE_CHECKING:  # it imports SciPy, which is slow
    from manifests.copies import Screened

BINARY = ("negative", "positive")


@dataclass(frozen=True)
class Counts:
    """A recording is a file or a span of one. `positive`, `negative` and `classes` count usable cases.

    `unlabelled` counts usable recordings, and `skipped` the files that were passed over unread.
    `labels` describes those of a target that has no classes. `corrected_labels` counts the cases that a review changed.
    """

    corpus: str
    recordings: int
    usable: int
    rejected: dict[str, int]
    subjects: int
    positive: int
    negative: int
    test_subjects: int
    sounds: dict[str, int]
    clean_seconds: float
    has_person_ids: bool
    sets_of_copies: int
    coverage: dict[str, float]
    cases: int = 0
    unlabelled: int = 0
    skipped: int = 0
    classes: dict[str, int] = field(default_factory=dict)
    subjects_by_class: dict[str, int] = field(default_factory=dict)
    rejected_by_class: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    labels: str = ""
    corrected_labels: int = 0
    people_known: bool = True


def count(recordings: Sequence[Recording], screened: "Screened", *, skipped: int, corrected: int = 0) -> Counts:
    """All but the labels, which are the target's to count."""
    clips = screened.clips
    usable = {(clip.origin.name, clip.origin.span, clip.sound, clip.case.id): clip for clip in clips}.values()
    return Counts(
        corpus=", ".join(dict.fromkeys(recording.corpus for recording in recordings)),
        recordings=len(recordings),
        usable=screened.usable,
        rejected=dict(Counter(reject.reason for reject in screened.rejects).most_common()),
        subjects=len({clip.case.subject for clip in clips}),
        positive=0,
        negative=0,
        test_subjects=len({clip.case.subject for clip in clips if clip.case.split == TEST}),
        sounds=dict(sorted(Counter(clip.sound for clip in usable).items())),
        clean_seconds=round(sum(clip.samples for clip in clips) / SAMPLE_RATE, 1),
        has_person_ids=all(recording.is_person for recording in recordings if recording.label is not None),
        sets_of_copies=len(screened.copies),
        coverage=_coverage(recordings, clips),
        cases=len({clip.case.id for clip in clips}),
        unlabelled=sum(clip.case.label is None for clip in usable),
        skipped=skipped,
        warnings=screened.warnings,
        corrected_labels=corrected,
        people_known=all(recording.people_known for recording in recordings if recording.label is not None),
    )


def _coverage(recordings: Sequence[Recording], clips: Sequence[Clip]) -> dict[str, float]:
    """For each split, the share of the recordings that should get a score which can."""
    kept = {(clip.origin.name, clip.origin.span) for clip in clips}
    coverage = {}
    for split in (DEV, TEST):
        scored = [recording for recording in recordings if recording.split == split and recording.is_scored]
        if scored:
            coverage[split] = sum((recording.name, recording.span) in kept for recording in scored) / len(scored)
    return coverage


def describe(counts: Counts) -> str:
    sounds = ", ".join(f"{sound} {number}" for sound, number in counts.sounds.items()) or "none"
    whose = f"{counts.subjects} subjects"
    if counts.cases != counts.subjects:
        whose = f"{counts.cases} cases of {whose}"
    labels = counts.labels or ", ".join(f"{number} {name}" for name, number in counts.classes.items())
    if tuple(counts.classes) == BINARY:
        labels = f"{counts.positive} positive, {counts.negative} negative"
    usable = f"{counts.usable} of {counts.recordings} recordings are usable ({sounds})"
    lines = [f"{counts.corpus}: {usable}, from {whose}: {labels}."]
    lines += [f"{number:6} rejected: {reason}" for reason, number in counts.rejected.items()]
    if counts.unlabelled:
        lines.append(f"{counts.unlabelled:6} usable recordings are unlabelled")
    if counts.skipped:
        lines.append(f"{counts.skipped:6} files are passed over")
    if counts.test_subjects:
        lines.append(f"{counts.test_subjects:6} of the subjects are the test set")
    if counts.corrected_labels:
        lines.append(f"{counts.corrected_labels:6} labels were changed on review")
    if not counts.people_known:
        lines.append("Nothing names people, so the verdict will be `unchecked`. Set data.subject (docs/tables.md).")
    elif not counts.has_person_ids:
        lines.append("There are no person ids, so each file counts as a subject.")
    return "\n  ".join(lines)
