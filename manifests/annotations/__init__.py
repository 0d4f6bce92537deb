"""Read a folder of label files from Audacity, Praat or Raven, and give each recording its marks."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from audio_frontend.errors import UserError, suggest
from audio_frontend.files import find_files
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.annotations import formats, raven
from manifests.annotations.formats import Mark, Track, is_textgrid, parse_rows, parse_textgrid, tracks_of
from manifests.labels import label_key
from manifests.locating import Ambiguous, Name, match_names
from manifests.tables import column_key, read_table
from manifests.text import decode, read_bytes
from manifests.values import as_setting

log = logging.getLogger("respira")
SUFFIXES = ((".txt", ".textgrid"), (".tsv", ".csv", ".lab"))
"""The second kind count only where there is none of the first, since they may hold other things about a recording."""
ADDED_WORD = re.compile(r"((\.table\.\d+)?\.[a-z]+|[ _-]+(labels?|annotations?|marks|events))$", re.IGNORECASE)
USUAL_HEADINGS = ("label", "annotation")
FILES_TRIED = 20


class LabelFile(NamedTuple):
    path: Path
    program: str
    tracks: list[Track]


@dataclass(frozen=True)
class Annotations:
    """The `marks` of each recording that has a label file, in order of time, and that file in `sources`.

    `headings` are the tiers or columns that were read, for the reason `why`.
    """

    marks: dict[str, list[Mark]]
    sources: dict[str, Path]
    programs: tuple[str, ...]
    headings: tuple[str, ...]
    why: str


def read_annotations(
    source: Path,
    recordings: Iterable[str],
    *,
    label: str | None = None,
    expected: Collection[str] = (),
    limits: Limits = DEFAULT_LIMITS,
    code_page: str | None = None,
    is_exhaustive: bool = False,
) -> Annotations:
    """Match the label files in the folder `source`, or that one file, to the absolute paths of `recordings`.

    `label` names the tiers or columns to read. Without it, the `expected` labels may show which is meant.
    With `is_exhaustive`, whatever is not marked will count as background, so no mark may be passed over.
    """
    recordings = list(dict.fromkeys(recordings))
    named = {column_key(part) for part in [label, *label.split(",")]} if label else set()
    by_name: dict[str, list[LabelFile]] = defaultdict(list)
    for path, own_name in _label_files(source, recordings, limits).items():
        file = _read(path, limits, code_page, named)
        tracks = defaultdict(list)  # a table of Raven's may cover several recordings, and then names them
        for track in file.tracks or [Track([])]:
            name = track.recording or Path(own_name).name
            tracks[name if Name.of(name).folders else str(Path(own_name).parent / name)].append(track)
        for name in tracks:
            by_name[name].append(file._replace(tracks=tracks[name]))
    files = _matched(by_name, recordings, source)
    parts = [part for each in files.values() for part in each]
    headings, why = _choose_headings(parts, source, label, expected)
    marks = {recording: _agreed_marks(each, headings, limits) for recording, each in files.items()}
    if points := [(files[name][0].path, x.start) for name, each in marks.items() for x in each if x.start == x.end]:
        said = "{} marks are points without a length, such as that in {} at {:g} s.".format(len(points), *points[0])
        if is_exhaustive:
            raise UserError(f"{said} They would be learnt as background. Give each a start and an end, or delete it.")
        log.warning(f"{said} They are passed over.")
    return Annotations(
        marks={recording: [mark for mark in each if mark.end > mark.start] for recording, each in marks.items()},
        sources={recording: each[0].path for recording, each in files.items()},
        programs=tuple(sorted({part.program for part in parts})),
        headings=tuple(headings.values()),
        why=why,
    )


def has_label_files(folder: Path, recordings: Iterable[str], limits: Limits = DEFAULT_LIMITS) -> bool:
    """True if some files in `folder` are named after the recordings or are Raven's, and hold marks."""
    paths = _label_files(folder, recordings, None)
    return any(_holds_marks(path, limits) for path in list(paths)[:FILES_TRIED])


def _label_files(source: Path, recordings: Iterable[str], limits: Limits | None) -> dict[Path, str]:
    """Each with its name, less what its program or its author added. With `limits`, files of other names are tried."""
    stems = {Name.of(recording).stem for recording in recordings}
    paths = find_files(source) if source.is_dir() else [source]
    for suffixes in SUFFIXES:
        files = {}
        for path in (path for path in paths if path.suffix.lower() in suffixes or path == source):
            name = path.relative_to(source.parent if path == source else source).with_suffix("").as_posix()
            while Name.of(name).stem not in stems and ADDED_WORD.search(name):
                name = ADDED_WORD.sub("", name)
            if Name.of(name).stem in stems or ".selections" in path.name or (limits and _holds_marks(path, limits)):
                files[path] = name
        if files:
            return files
    return {}


def _read(path: Path, limits: Limits, code_page: str | None, named: Collection[str]) -> LabelFile:
    data = read_bytes(path, limits)
    if data.startswith(b"ooBinaryFile"):
        raise UserError(f"{path} is a binary TextGrid. Save it again in Praat, as a text file.")
    text = decode(data, path, code_page)
    if is_textgrid(text) or (path.suffix.lower() == ".textgrid" and text.strip()):
        return LabelFile(path, "Praat", parse_textgrid(text, path))
    if raven.is_selection_table(text):
        return LabelFile(path, "Raven", tracks_of(raven.read_selections(path, limits, code_page), named))
    if formats.HEADER.search(text[:2000]):
        table = read_table(path, [formats.START_NAMES, formats.END_NAMES], limits, code_page)
        return LabelFile(path, "CSV", tracks_of(table, named))
    return LabelFile(path, "Audacity", parse_rows(text, path))


def _holds_marks(path: Path, limits: Limits) -> bool:
    """Tells a label file from a README. A damaged one of Praat's or Raven's counts, so that its fault is told."""
    try:
        text = decode(read_bytes(path, limits), path, "latin-1")
        is_known = is_textgrid(text) or raven.is_selection_table(text)
        return is_known or any(mark.end > mark.start for mark in parse_rows(text, path)[0].marks)
    except UserError:
        return False


def _matched(by_name: dict[str, list[LabelFile]], recordings: list[str], source: Path) -> dict[str, list[LabelFile]]:
    root = os.path.commonpath([os.path.dirname(recording) for recording in recordings]) if recordings else ""
    try:
        matches = match_names(by_name, recordings, root).found
    except Ambiguous as error:
        raise UserError(f"{source}: {error} Keep one label file for each recording, in folders like theirs.") from None
    if not matches:
        raise UserError(
            f"data.annotations: no .txt, .TextGrid, .tsv, .csv or .lab file in {source} is named after a recording. "
            f"Name them so, as in {Path(next(iter(recordings), 'a')).stem}.txt."
        )
    if lost := [name for name in by_name if name not in matches]:
        log.warning(f"{source}: the marks for {len(lost)} files have no recording, such as those for '{lost[0]}'.")
    files: dict[str, list[LabelFile]] = defaultdict(list)
    for name, recording in matches.items():
        files[recording] += by_name[name]
    return files


def _choose_headings(
    files: Sequence[LabelFile], source: Path, wanted: str | None, expected: Collection[str]
) -> tuple[dict[str, str], str]:
    """The tiers or columns to read, by their keys, and why."""
    tracks = [track for file in files for track in file.tracks if track.heading]
    names = {column_key(track.heading): track.heading for track in tracks}
    labels: dict[str, set[str]] = defaultdict(set)
    for track in tracks:
        for mark in (mark for mark in track.marks if mark.label and mark.end > mark.start):
            labels[column_key(track.heading)].add(label_key(mark.label))
    telling = [key for key in labels if labels[key] & set(map(label_key, expected))]
    if wanted:
        keys, why = (
            [column_key(x) for x in ([wanted] if column_key(wanted) in names else wanted.split(","))],
            "data.label",
        )
        for key in (key for key in keys if key not in names):
            remedy = suggest(key, names.values()) if names else "These files have none, so remove the setting."
            raise UserError(f"data.label: {source} has no tier or column '{key}'. {remedy}")
    elif len(labels) < 2:
        keys, why = list(labels or names), "no other has labels"
    elif all(labels[key] == {label_key(names[key])} for key in labels):
        keys, why = list(labels), "one for each class"
    elif len(telling) == 1 and len(labels[telling[0]]) > 1:
        keys, why = telling, "no other has the labels that are named"
    elif keys := [key for key in USUAL_HEADINGS if key in labels][:1]:
        why = "by its name"
    else:
        first, *others = (names[key] for key in dict.fromkeys([*telling, *labels]))
        raise UserError(
            f"{source}: several tiers or columns have labels. Choose with {as_setting('data.label', first)} "
            f"(or {', '.join(others[:6])}), or name several with commas between them."
        )
    chosen = {key: names[key] for key in keys}
    # A file that has none of them would count as one without events.
    others_in = {
        file.path: marked
        for file in files
        if not any(_is_read(track, chosen) for track in file.tracks)
        and (marked := [track.heading for track in file.tracks if track.marks])
    }
    for path, marked in others_in.items():
        every = ",".join(dict.fromkeys([*chosen.values(), *(each[0] for each in others_in.values())]))
        raise UserError(
            f"{path} has its marks under '{marked[0]}', unlike other label files. "
            f"If they mean the same, set {as_setting('data.label', every)}."
        )
    return chosen, why


def _is_read(track: Track, headings: Collection[str]) -> bool:
    return not track.heading or column_key(track.heading) in headings


def _agreed_marks(files: Sequence[LabelFile], headings: Collection[str], limits: Limits) -> list[Mark]:
    """Raven keeps several tables for one sound. Other label files of one recording must say the same."""
    marks = [{mark for track in file.tracks if _is_read(track, headings) for mark in track.marks} for file in files]
    rounded = [{(round(start, 3), round(end, 3), label) for start, end, label in each} for each in marks]
    for file, own, own_rounded in zip(files, marks, rounded, strict=True):
        if file.program == files[0].program == "Raven":
            marks[0] |= own
        elif own_rounded != rounded[0]:
            raise UserError(f"{files[0].path} and {file.path} mark one recording differently. Move one of them away.")
    if len(marks[0]) > limits.spans:
        raise UserError(f"{files[0].path} has over {limits.spans} marks. If that is right, raise limits.spans.")
    return sorted(marks[0])
