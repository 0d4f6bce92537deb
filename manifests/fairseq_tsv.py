"""The manifests that fairseq pretrains from."""

from collections.abc import Sequence
from pathlib import Path

from audio_frontend.files import write_text
from audio_frontend.settings import SAMPLE_RATE
from manifests.clip import Clip
from manifests.folds import hold_out
from manifests.recording import DEV

ALL_SOUNDS = "all"
VALID_FRACTION = 0.1
MAX_VALID_GROUPS = 2000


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
