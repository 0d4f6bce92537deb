"""What pretraining hears, and fairseq's manifests of it. Of a corpus with spans, it hears the whole files."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from audio_frontend.files import write_text
from audio_frontend.settings import SAMPLE_RATE
from manifests.clip import Clip
from manifests.folds import hold_out
from manifests.recording import DEV, TEST, Recording
from manifests.screening import outcomes_file

ALL_SOUNDS = "all"
VALID_FRACTION = 0.1
MAX_VALID_GROUPS = 2000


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


def pretraining_split(clips: Sequence[Clip], sound: str) -> dict[str, list[Clip]]:
    """Development clips, split by person. Neither labels nor folds have a say, and test audio is left out."""
    audio = [clip for clip in clips if clip.case.split == DEV and sound in (ALL_SOUNDS, clip.sound)]
    groups = [clip.case.group for clip in audio]
    count = max(len(set(groups)), 2)
    held = hold_out(groups, [0] * len(audio), max(1, min(VALID_FRACTION * count, MAX_VALID_GROUPS)) / count, seed=0)
    return {
        "train": [clip for clip, out in zip(audio, held, strict=True) if not out],
        "valid": [clip for clip, out in zip(audio, held, strict=True) if out],
    }


def tsv_text(root: Path, clips: Sequence[Clip]) -> str:
    return "".join([f"{root}\n", *(f"{clip.audio_file(SAMPLE_RATE)}\t{clip.samples}\n" for clip in clips)])


def write_tsvs(folder: Path, clips: Sequence[Clip]) -> list[Path]:
    """Write `fairseq/<sound>/{train,valid}.tsv` for each sound, and for all of them together."""
    return [
        write_text(folder / "fairseq" / sound / f"{part}.tsv", tsv_text(folder, members))
        for sound in {ALL_SOUNDS, *(clip.sound for clip in clips)}
        for part, members in pretraining_split(clips, sound).items()
    ]


def stored_root(folder: Path) -> Path | None:
    """Where `folder` lay when `write_tsvs` wrote to it, or None if it wrote nothing."""
    try:
        with (folder / "fairseq" / ALL_SOUNDS / "train.tsv").open(encoding="utf-8") as file:
            return Path(file.readline().removesuffix("\n"))
    except OSError:
        return None
