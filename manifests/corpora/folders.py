"""A folder of audio as a table. Its first folders may be named for the classes, perhaps within train and test."""

import logging
from pathlib import Path, PurePosixPath

from audio_frontend.errors import UserError
from audio_frontend.files import find_audio
from manifests.corpora import table
from manifests.corpora.reading import Data, Reading
from manifests.corpora.table.columns import fields_in
from manifests.corpora.table.paths import match_pattern
from manifests.corpora.table.people import VISIT_NAME, pattern_settings, person_level
from manifests.corpora.table.rows import recordings_of
from manifests.labels import WORDS
from manifests.recording import DEV, SPLITS, TEST, Recording, subjects_from_names
from manifests.tables import Table, find_column
from manifests.values import as_setting

log = logging.getLogger("respira")
BY_FOLDER = "folder"
SETTINGS = table.SETTINGS - {"path", "audio", "encoding"}


def detect(path: Path) -> bool:
    return bool(find_audio(path))


def settings(data: Data) -> frozenset[str]:
    return SETTINGS | {"encoding"} if data.join else SETTINGS


def read(path: Path, reading: Reading) -> list[Recording]:
    recordings = recordings_of(*open_table(path, reading))
    reading.note("path", "the audio files in the folder")
    return recordings


def open_table(path: Path, reading: Reading) -> tuple[Table, Reading]:
    """A row for each file, with what its folders say."""
    data = reading.data
    files = [PurePosixPath(file.relative_to(path).as_posix()) for file in find_audio(path)]
    words = SPLITS.keys() - {word.casefold() for word in (*data.positive, *data.negative, *data.classes)}
    splits = {file: next((x for x in file.parent.parts[:2] if x.casefold() in words), "") for file in files}
    below = {file: [part for part in file.parts if part != splits[file]] for file in files}
    if data.pattern:
        files = _matching(path, data.pattern, below)
    listing = Table.of_rows(path, [{"path": str(file)} for file in files], [f"'{file}'" for file in files])
    fields = fields_in(data.pattern or "")
    sides = [SPLITS.get(splits[file].casefold(), DEV) for file in files]
    if {DEV, TEST} <= set(sides) and not find_column(fields, "split"):  # a folder may merely be called test
        listing = listing.assign({"split": sides})
    classes = [below[file][0] if below[file][1:] else "" for file in files]
    if not data.label and not find_column(fields, "label") and _are_classes(path, classes, reading):
        listing = listing.assign({"label": classes})
    if data.subject == BY_FOLDER and not find_column(fields, BY_FOLDER):
        _check_parents(listing, files)
        parents = subjects_from_names([file.parent for file in files])
        listing = listing.assign({BY_FOLDER: [name or file.stem for name, file in zip(parents, files, strict=True)]})
    return listing, reading


def _matching(path: Path, pattern: str, below: dict[PurePosixPath, list[str]]) -> list[PurePosixPath]:
    """A pattern with folders names them all, since one that slid down a level would take visits for people."""
    forms = [str(file) for file in below], ["/".join(parts) for parts in below.values()]
    matches = (match_pattern(pattern, paths, is_whole="/" in pattern) for paths in forms)
    files = [file for file, whole, without_split in zip(below, *matches, strict=True) if whole or without_split]
    others = sorted(below.keys() - set(files))
    if not files:
        raise UserError(f"data.pattern={pattern} matches no file in {path}, such as {others[0]}. Name every level.")
    if others:
        log.warning(f"{path}: {len(others)} files do not match data.pattern, and are passed over, such as {others[0]}.")
    return files


def _are_classes(path: Path, folders: list[str], reading: Reading) -> bool:
    data, names = reading.data, sorted({name.casefold() for name in folders})
    if not set(names).isdisjoint({word.casefold() for word in (*data.positive, *data.classes)} or WORDS):
        return not (data.join and all(map(str.isdecimal, names)) and len(names) > 2)  # people may be numbered
    if reading.labels and data.positive and len(names) == 2 and "" not in names and not data.join:
        raise UserError(f"{path} has no such class. Set {as_setting('data.positive', names[0])} (or {names[1]}).")
    return False


def _check_parents(listing: Table, files: list[PurePosixPath]) -> None:
    """`data.subject=folder` takes each file's own folder for a person, which is wrong where that is a visit."""
    labels = listing["label"] if "label" in listing.columns else [None] * len(files)
    depth = max(len(file.parent.parts) for file in files)
    level = person_level(files, labels)
    parents = {file.parent for file in files}
    are_visits = all(VISIT_NAME.fullmatch(x.name) for x in parents) or 2 * len({x.name for x in parents}) < len(parents)
    if level is None and are_visits and len({parent.parent for parent in parents}) > max(1, len(set(labels))):
        level = depth - 2
    groups = zip(labels, listing["split"] if "split" in listing.columns else labels, files, strict=True)
    is_repeated = len({(label, split, file.parent.name) for label, split, file in groups}) < len(parents)
    if level is not None and (level < depth - 1 or is_repeated):  # a person's folder may lie in each visit's
        deepest = next(file for file in files if len(file.parent.parts) == depth)
        raise UserError(
            f"data.subject={BY_FOLDER} takes {deepest.parent} for a person, but '{deepest.parts[level]}' looks like "
            f"one. Name the level of people: data.subject=null {pattern_settings(listing, files, labels, level)}."
        )
