"""What pretraining hears of a corpus with spans: the whole files, with all that lies between the labels."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from manifests.clip import Clip
from manifests.recording import DEV, TEST, Recording
from manifests.screening import outcomes_file


def whole_files(recordings: Sequence[Recording]) -> list[Recording]:
    """Each development file that has spans, once. One with a span in the test set is left out."""
    tested = {recording.name for recording in recordings if recording.split == TEST}
    files = {
        recording.name: replace(recording, start=None, end=None, case="", label=None, fold=None, covariates={})
        for recording in recordings
        if recording.is_span and recording.split == DEV and recording.name not in tested
    }
    return list(files.values())


def whole_clips(folder: Path, shards: Mapping[str, list[Recording]]) -> list[Clip]:
    """The clean clips of the screened files."""
    clips = []
    for name, members in shards.items():
        outcomes = json.loads(outcomes_file(folder, name).read_bytes())
        for recording, outcome in zip(members, outcomes, strict=True):
            clips += [Clip.of(recording, recording.subject, **clip) for clip in outcome.get("clips", [])]
    return clips


def clips_for_pretraining(clips: Sequence[Clip], wholes: Iterable[Clip], *, listed: Sequence[Recording]) -> list[Clip]:
    """`clips`, with whole files in place of their spans.

    A file whose spans were all set aside stays out, since it may be a copy of a test recording.
    """
    set_aside = {recording.name for recording in listed} - {clip.origin.name for clip in clips}
    groups = {clip.case.subject: clip.case.group for clip in clips}
    kept = [clip for clip in wholes if clip.origin.name not in set_aside]
    kept = [clip.with_case(group=groups.get(clip.case.subject, clip.case.subject)) for clip in kept]
    replaced = {clip.origin.name for clip in kept}
    return kept + [clip for clip in clips if clip.origin.name not in replaced]
