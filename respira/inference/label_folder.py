"""A folder of label files, one for each recording, which `data.annotations` can read back."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from audio_frontend.events.label_files import AUDACITY_SUFFIX, PRAAT_SUFFIX, audacity_text, praat_text
from audio_frontend.files import check_outputs, distinct_stems, write_text

log = logging.getLogger("respira")


def output_stems(files: Sequence[Path]) -> dict[Path, str]:
    """Each file's stem. If two share one, all keep their folders too, as `data.annotations` expects."""
    stems = distinct_stems(str(file) for file in files)
    if all(stems[str(file)] == file.stem for file in files):
        return {file: file.stem for file in files}
    absolute = {file: Path(os.path.abspath(file)) for file in files}
    root = os.path.commonpath([path.parent for path in absolute.values()])
    named: dict[Path, str] = {}
    for folder in {path.parent for path in absolute.values()}:
        stems = distinct_stems(str(path) for path in absolute.values() if path.parent == folder)
        own = {file: path for file, path in absolute.items() if path.parent == folder}
        named |= {file: str(folder.relative_to(root) / stems[str(path)]) for file, path in own.items()}
    return named


class LabelFolder:
    """A label file may hold hours of somebody's corrections, so one that says something else is never replaced."""

    def __init__(self, folder: Path, files: Sequence[Path], program: str | None, classes: Sequence[str]) -> None:
        self.folder, self.classes, self.is_praat = folder, classes, program == "praat"
        suffix = PRAAT_SUFFIX if self.is_praat else AUDACITY_SUFFIX
        self.paths = {file: folder / f"{stem}{suffix}" for file, stem in output_stems(files).items()}
        self.written = 0
        self.kept: list[Path] = []
        check_outputs("--labels", self.paths.values(), rb"", files)
        folder.mkdir(parents=True, exist_ok=True)

    def write(self, file: Path, events: Sequence[Event], seconds: float) -> None:
        text = praat_text(events, self.classes, seconds) if self.is_praat else audacity_text(events)
        path = self.paths[file]
        if path.exists() and path.read_bytes() != text.encode("utf-8", "backslashreplace"):
            self.kept.append(path)
            return
        write_text(path, text)
        self.written += 1

    def announce(self) -> None:
        log.info(f"label files: {self.written} in {self.folder}")
        if self.kept:
            log.warning(
                f"{len(self.kept)} label files were there already with other marks, and are left as they are, such as "
                f"{self.kept[0]}. For new ones, give another folder."
            )


def label_folder(
    folder: Path | None, files: Sequence[Path], program: str | None, classes: Sequence[str]
) -> LabelFolder | None:
    """What `--labels` and `--label-format` ask for."""
    if program and not folder:
        raise UserError("--label-format chooses the form of the label files. Add --labels DIR.")
    return LabelFolder(folder, files, program, classes) if folder else None
