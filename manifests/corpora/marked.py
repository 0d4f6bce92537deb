"""`data.annotations`: the marks in label files take the place of a corpus's own labels."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.annotations import Annotations, has_label_files, read_annotations
from manifests.corpora.reading import LABEL_SETTINGS, ROW, Reading
from manifests.corpora.settings import file_ids
from manifests.recording import Recording, span_name
from manifests.values import as_setting

log = logging.getLogger("respira")
SETTINGS = LABEL_SETTINGS | {"annotations", "encoding"}


def without_labels(reading: Reading) -> Reading:
    """How the recordings are listed, where label files give the labels."""
    return replace(reading, data=replace(reading.data, label=None, positive=(), negative=(), classes=()), labels=False)


def annotations_of(path: Path, recordings: Sequence[Recording], reading: Reading) -> Annotations:
    """The marks of the whole files that the corpus at `path` lists."""
    data = reading.data
    if any(recording.member for recording in recordings):
        raise UserError(f"data.annotations: the audio of {path} is packed. Unpack it first.")
    if any(recording.is_span for recording in recordings):
        raise UserError(f"data.annotations: {path} has spans of its own. Give the folder of its audio in its place.")
    source = _source(path, str(data.annotations))
    annotations = read_annotations(
        source,
        (recording.path for recording in recordings),
        label=data.label,
        expected=(*data.positive, *data.negative, *data.classes),
        limits=reading.limits,
        code_page=data.encoding,
    )
    count = sum(map(len, annotations.marks.values()))
    programs = " and ".join(annotations.programs)
    reading.note(
        "marks",
        f"{count} for {len(annotations.marks)} recordings, from {programs} files",
        "data.annotations",
        f"in {source}",
    )
    if annotations.headings:
        reading.note("label", ", ".join(f"'{name}'" for name in annotations.headings), annotations.why)
    else:
        reading.note("label", "the text of each mark")
    reading.note("time", "seconds", f"as {programs} writes them")
    return annotations


def marked_cases(path: Path, recordings: Sequence[Recording], reading: Reading) -> list[Recording]:
    """A case for each mark. A recording without marks stays whole and unlabelled."""
    if (reading.data.case or ROW).casefold() != ROW:
        raise UserError("data.case: with data.annotations, each mark is a case. Remove data.case.")
    annotations = annotations_of(path, recordings, reading)
    files = {recording.path: replace(recording, label=None) for recording in recordings}
    stems = file_ids(list(files))
    marks = [(file, mark) for file in files for mark in annotations.marks.get(file, [])]
    labels = reading.parse_labels(
        [mark.label for _, mark in marks], lambda i: f"{annotations.sources[marks[i][0]]}, at {marks[i][1].start:g} s"
    )
    cases = [
        replace(
            files[file], label=label, case=span_name(stems[file], mark.start, mark.end), start=mark.start, end=mark.end
        )
        for (file, mark), label in zip(marks, labels, strict=True)
    ]
    unmarked = [replace(files[file], case=stems[file]) for file in files if not annotations.marks.get(file)]
    if unmarked:
        log.warning(
            f"{path}: {len(unmarked)} recordings have no marks, and are unlabelled, such as {unmarked[0].path}."
        )
    reading.note("case", "each mark")
    return cases + unmarked


def hint_at_label_files(path: Path, recordings: Sequence[Recording], reading: Reading) -> None:
    """For unlabelled recordings: point out the label files that lie among them."""
    files = [recording.path for recording in recordings if os.path.isfile(recording.path)]
    if not files:
        return
    folder = path if path.is_dir() else Path(files[0]).parent
    if has_label_files(folder, files, reading.limits):
        log.warning(f"{folder} holds label files. To use their marks, set {as_setting('data.annotations', folder)}.")


def _source(path: Path, name: str) -> Path:
    given = Path(name).expanduser()
    folders = (path, Path(), path.parent) if path.is_dir() else (path.parent, Path())
    for folder in folders:
        if (folder / given).exists():
            return Path(os.path.abspath(folder / given))
    raise UserError(f"data.annotations: there is no {given} beside {path} or in the working directory. Check the path.")
