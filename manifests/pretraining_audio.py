"""What pretraining hears of a corpus with spans: the whole files, with all that lies between the labels."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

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


def whole_clips(folder: Path, shards: Mapping[str, list[Recording]]) -> list[Recording]:
    """The clean clips of the screened files."""
    clips = []
    for name, members in shards.items():
        outcomes = json.loads(outcomes_file(folder, name).read_bytes())
        for recording, outcome in zip(members, outcomes, strict=True):
            clips += [replace(recording, **clip) for clip in outcome.get("clips", [])]
    return clips


def heard(clips: Sequence[Recording], wholes: Iterable[Recording], *, listed: Sequence[Recording]) -> list[Recording]:
    """`clips`, with whole files in place of their spans.

    A file whose spans were all set aside stays out, since it may be a copy of a test recording.
    """
    set_aside = {recording.name for recording in listed} - {clip.name for clip in clips}
    groups = {clip.subject: clip.group for clip in clips}
    kept = [replace(c, group=groups.get(c.subject, c.subject)) for c in wholes if c.name not in set_aside]
    replaced = {clip.name for clip in kept}
    return kept + [clip for clip in clips if clip.name not in replaced]
