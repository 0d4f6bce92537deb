"""The data set that stage 0 leaves in `data/`, and every later stage reads."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import TypeAdapter

from audio_frontend.files import write_json
from downstream.targets import LabelType
from manifests.account import Account
from manifests.clip import Clip
from manifests.corpora import conventions_of
from manifests.corpora.reading import Conventions, Data
from manifests.counts import Counts
from manifests.folds import assign_folds
from manifests.manifest import read_manifest
from respira.experiment.folder import Folder

FORMAT_VERSION = 1
MANIFEST = "data/manifest.jsonl"
MANIFEST_UNIT = "data/manifest"
PRETRAINING_MANIFEST = "data/pretraining.jsonl"
SUMMARY = "data/summary.json"
T = TypeVar("T", bound=LabelType)


@dataclass(frozen=True)
class Summary:
    """What stage 0 found. `source` is the column that says where a recording is from, and `settings` a key of its own.

    `reading` says how each corpus was read. `unnamed_sound` is this experiment's name for a sound that nothing names.
    """

    counts: Counts
    source: str | None
    synthetic: bool
    settings: str
    reading: tuple[Account, ...]
    unnamed_sound: str


def read_summary(path: Path) -> Summary:
    stored = json.loads(path.read_bytes())
    return TypeAdapter(Summary).validate_python(stored | {"counts": stored})


def write_summary(path: Path, summary: Summary) -> Path:
    fields = asdict(summary)
    return write_json(path, {"format_version": FORMAT_VERSION, **fields.pop("counts"), **fields})


@dataclass(frozen=True)
class Dataset(Generic[T]):
    """What stage 0 left, each part read when it is first asked for.

    `settings` are those that it ran with, and `label_type` is their task's.
    """

    folder: Folder
    settings: Data
    label_type: type[T]

    @cached_property
    def clips(self) -> list[Clip]:
        return read_manifest(self.folder / MANIFEST)

    @cached_property
    def pretraining_clips(self) -> list[Clip]:
        """The clips, with whole files in place of spans."""
        has_spans = PRETRAINING_MANIFEST in dict(self.folder.contents(MANIFEST_UNIT))
        return read_manifest(self.folder / PRETRAINING_MANIFEST) if has_spans else self.clips

    @cached_property
    def summary(self) -> Summary:
        return read_summary(self.folder / SUMMARY)

    @property
    def source(self) -> str | None:
        return self.summary.source

    @cached_property
    def conventions(self) -> Conventions:
        return conventions_of((clip.case.corpus for clip in self.clips), self.settings)

    @cached_property
    def target(self) -> T:
        return self.label_type.of(self.settings, self.conventions).for_clips(self.clips)

    @cached_property
    def has_given_folds(self) -> bool:
        """True if the folds may truly differ: neither respira nor a challenge drew them at random."""
        data = self.settings
        if data.valid_fraction or data.split_by == "segment" or self.conventions.has_drawn_folds:
            return False
        drawn = assign_folds([clip.with_case(fold=None) for clip in self.clips], data, self.source, self.target.strata)
        return any(clip.case.fold != other.case.fold for clip, other in zip(self.clips, drawn, strict=True))

    @cached_property
    def sounds(self) -> list[str]:
        return sorted({clip.sound for clip in self.clips if clip.case.fold is not None})
