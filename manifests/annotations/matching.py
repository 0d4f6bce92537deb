"""Read a folder of label files, and give each recording its marks."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import find_files
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.annotations import audacity, praat, raven
from manifests.annotations.headings import choose_headings
from manifests.annotations.mark import Mark, Track
from manifests.locating import Ambiguous, Name, match_names
from manifests.tables.cells import column_key
from manifests.text import decode, read_bytes

log = logging.getLogger("respira")
AUDACITY, PRAAT, RAVEN = "Audacity", "Praat", "Raven"
SUFFIXES = (".txt", ".textgrid")
ADDED_WORD = re.compile(r"[ ._-]+(labels?|annotations?|marks)$", re.IGNORECASE)
FILES_TRIED = 20


@dataclass(frozen=True)
class LabelFile:
    path: Path
    program: str
    tracks: list[Track]


@dataclass(frozen=True)
class Annotations:
    """`marks` has an entry for each recording that has a label file, in order of time. An empty one has no events.

    `sources` gives that label file. `headings` are the tiers or columns that were read, for the reason `why`.
    """

    marks: dict[str, list[Mark]]
    sources: dict[str, Path]
    programs: tuple[str, ...]
    headings: tuple[str, ...]
    why: str


def read_marks(path: Path, *, label: str | None = None, limits: Limits = DEFAULT_LIMITS) -> list[Mark]:
    """The marks in the label file of one recording, in order of time. `label` names a tier or a column."""
    tracks = _read(path, limits, None).tracks
    headings, _ = choose_headings(tracks, path, label, ())
    return [mark for mark in _marks(tracks, headings) if mark.end > mark.start]


def read_annotations(
    source: Path,
    recordings: Iterable[str],
    *,
    label: str | None = None,
    expected: Collection[str] = (),
    limits: Limits = DEFAULT_LIMITS,
    code_page: str | None = None,
) -> Annotations:
    """Match the label files in the folder `source`, or that one file, to the absolute paths of `recordings`.

    `label` names the tier or column to read. Without it, the `expected` labels may show which is meant.
    """
    recordings = list(dict.fromkeys(recordings))
    stems = {Name.of(recording).stem for recording in recordings}
    by_name: dict[str, list[LabelFile]] = defaultdict(list)
    for path in _candidates(source):
        own_name = _recording_name(path, source, stems)
        if Name.of(own_name).stem in stems or _holds_marks(path, limits):
            for name, part in _by_recording(_read(path, limits, code_page), own_name).items():
                by_name[name].append(part)
    files = _matched(by_name, recordings, source)
    tracks = [track for parts in files.values() for part in parts for track in part.tracks]
    headings, why = choose_headings(tracks, source, label, expected)
    marks = {recording: _agreed_marks(parts, headings, limits) for recording, parts in files.items()}
    _warn_of_points(marks, source)
    names = {column_key(track.heading): track.heading for track in tracks}
    return Annotations(
        marks={recording: [mark for mark in each if mark.end > mark.start] for recording, each in marks.items()},
        sources={recording: parts[0].path for recording, parts in files.items()},
        programs=tuple(sorted({part.program for parts in files.values() for part in parts})),
        headings=tuple(names[key] for key in headings),
        why=why,
    )


def has_label_files(folder: Path, recordings: Iterable[str], limits: Limits = DEFAULT_LIMITS) -> bool:
    """True if some files in `folder` are named after the recordings or are Raven's, and hold marks."""
    stems = {Name.of(recording).stem for recording in recordings}
    named = [
        path
        for path in _candidates(folder)
        if Name.of(_recording_name(path, folder, stems)).stem in stems or raven.TABLE_NAME.search(path.stem)
    ]
    return any(_holds_marks(path, limits) for path in named[:FILES_TRIED])


def _candidates(source: Path) -> list[Path]:
    return [path for path in find_files(source) if path.suffix.lower() in SUFFIXES] if source.is_dir() else [source]


def _recording_name(path: Path, source: Path, stems: Collection[str]) -> str:
    """The label file's path without what its program or its author added to the recording's name."""
    relative = path.relative_to(source) if source.is_dir() else Path(path.name)
    name = raven.TABLE_NAME.sub("", relative.with_suffix("").as_posix())
    return name if Name.of(name).stem in stems else ADDED_WORD.sub("", name)


def _read(path: Path, limits: Limits, code_page: str | None) -> LabelFile:
    data = read_bytes(path, limits)
    if data.startswith(b"ooBinaryFile"):
        raise UserError(f"{path} is a binary TextGrid. Save it again in Praat, as a text file.")
    text = decode(data, path, code_page)
    if praat.is_textgrid(text) or (path.suffix.lower() == ".textgrid" and text.strip()):
        return LabelFile(path, PRAAT, praat.parse(text, path))
    if raven.is_selection_table(text):
        return LabelFile(path, RAVEN, raven.parse(path, limits, code_page or "cp1252"))
    return LabelFile(path, AUDACITY, audacity.parse(text, path))


def _holds_marks(path: Path, limits: Limits) -> bool:
    """Tells a label file from a README. A damaged one of Praat's or Raven's counts, so that its fault is told."""
    try:
        text = decode(read_bytes(path, limits), path, "latin-1")
        if praat.is_textgrid(text) or raven.is_selection_table(text):
            return True
        return any(mark.end > mark.start for mark in audacity.parse(text, path)[0].marks)
    except UserError:
        return False


def _by_recording(file: LabelFile, own_name: str) -> dict[str, LabelFile]:
    """A table of Raven's may cover several recordings, and then names them."""
    parts = {} if file.tracks else {own_name: file}
    for track in file.tracks:
        name = track.recording or own_name
        if track.recording and not Name.of(name).folders:
            name = str(Path(own_name).parent / name)
        parts.setdefault(name, LabelFile(file.path, file.program, [])).tracks.append(track)
    return parts


def _matched(
    by_name: dict[str, list[LabelFile]], recordings: Sequence[str], source: Path
) -> dict[str, list[LabelFile]]:
    root = os.path.commonpath([os.path.dirname(recording) for recording in recordings]) if recordings else ""
    try:
        found = match_names(by_name, recordings, root).found
    except Ambiguous as error:
        raise UserError(f"{source}: {error} Keep one label file for each recording, in folders like theirs.") from None
    if not found:
        example = f", such as {Path(recordings[0]).stem}.txt" if recordings else ""
        raise UserError(
            f"data.annotations: no label file in {source} is named after a recording{example}. Name them so."
        )
    if lost := [name for name in by_name if name not in found]:
        log.warning(f"{source}: the marks for {len(lost)} files have no recording, such as those for '{lost[0]}'.")
    files: dict[str, list[LabelFile]] = defaultdict(list)
    for name, recording in found.items():
        files[recording] += by_name[name]
    return files


def _marks(tracks: Iterable[Track], headings: Collection[str]) -> list[Mark]:
    chosen = [track for track in tracks if not track.heading or column_key(track.heading) in headings]
    return sorted({mark for track in chosen for mark in track.marks})


def _agreed_marks(parts: Sequence[LabelFile], headings: Collection[str], limits: Limits) -> list[Mark]:
    """Raven keeps several tables for one sound. Other label files of one recording must say the same."""
    first = parts[0]
    for part in parts:
        own = [track.heading for track in part.tracks if track.marks]
        if own and all(own) and not any(column_key(track.heading) in headings for track in part.tracks):
            # Else its recording would count as one without events.
            raise UserError(f"{part.path} has its marks under '{own[0]}', unlike the other label files. Rename that.")
        is_same = _rounded(_marks(part.tracks, headings)) == _rounded(_marks(first.tracks, headings))
        if not is_same and not part.program == first.program == RAVEN:
            raise UserError(f"{first.path} and {part.path} mark one recording differently. Move one of them away.")
    added = [part for part in parts if part is first or part.program == first.program == RAVEN]
    marks = _marks((track for part in added for track in part.tracks), headings)
    if len(marks) > limits.spans:
        raise UserError(f"{first.path} has over {limits.spans} marks. If that is right, raise limits.spans.")
    return marks


def _rounded(marks: Iterable[Mark]) -> list[Mark]:
    return [Mark(round(mark.start, 3), round(mark.end, 3), mark.label) for mark in marks]


def _warn_of_points(marks: dict[str, list[Mark]], source: Path) -> None:
    if points := [recording for recording, each in marks.items() for mark in each if mark.end == mark.start]:
        log.warning(
            f"{source}: {len(points)} marks are points without a length, and are passed over, as in {points[0]}."
        )
