"""A recording as a corpus lists it, before any audio is read."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

from audio_frontend.events.event import Event

DEV, TEST = "dev", "test"
SPLITS = dict.fromkeys(["train", "training", "dev", "devel", "development", "val", "valid", "validation"], DEV)
SPLITS |= dict.fromkeys(["test", "testing", "eval", "holdout"], TEST)
ALWAYS_TRAIN = -1
"""The fold of subjects that a single split never validates on."""

BAD_QUALITY = "labelled as bad quality"
CROWDSOURCED = ("covid19-cough", "coughvid")
"""The corpora without person ids in which each file is declared to be another person's."""

Label = int | float | tuple[tuple[str, int], ...]
"""The number of a class (0 for negative or the reference), a measured value, or the name and 0 or 1 of each label."""
BACKGROUND = ""
"""The class of a mark which says that its stretch holds no event, as a normal breath does."""


@dataclass(frozen=True, slots=True)
class Recording:
    """A file or a span of one, with what its corpus says of it. Stage 0 makes clips and a case of that."""

    subject: str
    sound: str
    path: str
    label: Label | None = None
    split: str = DEV
    fold: int | None = None
    covariates: dict[str, str] = field(default_factory=dict)
    member: str | None = None  # its name inside the archive at `path`
    submit_as: str | None = None  # its id in a challenge's submission
    is_person: bool = True  # False where the corpus has no person ids, and `subject` is the file's stem
    refused: str | None = None  # a reason that the corpus itself gives
    corpus: str = ""
    case: str = ""  # the id of what is labelled and scored, where that is not the subject
    start: float | None = None  # the seconds of the file that it spans; None is the file's own start or end
    end: float | None = None
    marks: tuple[Event, ...] | None = None  # for the target `events`: all that is marked in the whole file

    @property
    def case_id(self) -> str:
        return self.case or self.subject

    @property
    def people_known(self) -> bool:
        """False if nothing says whose it is, so that one person may be in several folds."""
        return self.is_person or self.corpus.rstrip("-0123456789") in CROWDSOURCED

    @property
    def is_span(self) -> bool:
        return self.start is not None or self.end is not None

    @property
    def span(self) -> tuple[float | None, float | None]:
        return self.start, self.end

    @property
    def name(self) -> str:
        return f"{self.path}:{self.member}" if self.member else self.path

    @property
    def is_scored(self) -> bool:
        return self.split == TEST or self.label is not None


def sound_name(text: str) -> str:
    """A sound's name is part of file names, so it keeps only letters, digits and hyphens."""
    name = re.sub(r"[\W_]+", "-", text.casefold()).strip("-")[:40] or "cough"
    return f"{name}-sound" if name in ("fusion", "all") else name


def span_name(name: str, start: float | None, end: float | None) -> str:
    """`name@4-4.3` for a span, in seconds, and `name` for a whole file."""
    if start is None and end is None:
        return name
    times = ["" if time is None else f"{time:.6f}".rstrip("0").rstrip(".") for time in (start or 0.0, end)]
    return f"{name}@{'-'.join(times)}"


def subjects_from_names(paths: Sequence[PurePath]) -> list[str]:
    """Each file's stem, or its whole path where two different files have one stem."""
    counts = Counter(path.stem for path in set(paths))
    return [path.stem if counts[path.stem] == 1 else path.as_posix() for path in paths]


def file_ids(files: Sequence[str]) -> dict[str, str]:
    """Each file's stem, or its path from the folder that holds them all where two have one stem."""
    root = os.path.commonpath([os.path.dirname(file) for file in files]) if files else ""
    return dict(zip(files, subjects_from_names([PurePath(file).relative_to(root) for file in files]), strict=True))
