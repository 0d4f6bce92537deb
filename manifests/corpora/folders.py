"""Folders named for the classes, perhaps within train and test. Any other folder of audio is unlabelled.

With `data.join`, the files are the rows of a table, and every setting of a table applies.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import find_audio
from manifests.corpora import table
from manifests.corpora.reading import NO_COLUMN, Data, Reading
from manifests.corpora.table.files import beside
from manifests.corpora.table.joining import joined
from manifests.corpora.table.rows import recordings_of
from manifests.labels import WORDS
from manifests.recording import DEV, SPLITS, TEST, Label, Recording, subjects_from_names
from manifests.tables import Table
from manifests.values import as_setting

log = logging.getLogger("respira")
BY_FOLDER = "folder"
SETTINGS = frozenset({"positive", "negative", "classes", "subject", "join"})
JOINED_SETTINGS = table.SETTINGS - {"path", "audio"}


def detect(path: Path) -> bool:
    return bool(find_audio(path))


def settings(data: Data) -> frozenset[str]:
    if data.join:
        return JOINED_SETTINGS
    return SETTINGS if (data.subject or BY_FOLDER).casefold() in (BY_FOLDER, NO_COLUMN) else SETTINGS - {"subject"}


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    data = reading.data
    files = [file.relative_to(path) for file in find_audio(path)]
    splits, folders = _splits_and_folders(files, data)
    classes = [parts[0] if parts else "" for parts in folders]
    by_folder = (data.subject or "").casefold() == BY_FOLDER
    subjects = subjects_from_names([file.parent for file in files] if by_folder else files)
    subjects = [subject or file.stem for subject, file in zip(subjects, files, strict=True)]
    if data.join:
        columns = {"path": [file.as_posix() for file in files]}
        columns |= {BY_FOLDER: subjects} if by_folder else {}
        columns |= {"split": splits} if TEST in splits else {}
        columns |= {"label": classes} if not data.label and _are_classes(classes, data) else {}
        yield from _joined(path, columns, reading)
        return
    labels = _labels(path, classes, reading)
    if by_folder:
        reading.note("subject", "each file's folder", "data.subject")
    if not data.subject and (deeper := sum(len(parts) > 1 for parts in folders)) and any(labels):
        log.warning(f"{path}: {deeper} files lie in subfolders. If each is one person's, set data.subject=folder.")
    for file, subject, label, split in zip(files, subjects, labels, splits, strict=True):
        yield Recording(subject, reading.unnamed_sound, str(path / file), label, split, is_person=by_folder)


def _splits_and_folders(files: Sequence[Path], data: Data) -> tuple[list[str], list[list[str]]]:
    """Each file's split, and its other folders."""
    named = {word.casefold() for word in (*data.positive, *data.negative, *data.classes)}
    splits, folders = [], []
    for file in files:
        parts = list(file.parts[:-1])
        split = next((part for part in parts[:2] if part.casefold() in SPLITS.keys() - named), None)
        if split:
            parts.remove(split)
        splits.append(SPLITS[split.casefold()] if split and data.split != NO_COLUMN else DEV)
        folders.append(parts)
    if DEV not in splits:  # a folder that is merely called test
        splits = [DEV] * len(files)
    return splits, folders


def _joined(path: Path, columns: dict[str, list[str]], reading: Reading) -> list[Recording]:
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    if not any((folder / str(reading.data.join)).exists() for folder in (path, Path())):
        reading = replace(reading, data=replace(reading.data, join=str(beside(path, "join", str(reading.data.join)))))
    listing = Table(path / "(its files)", list(columns), rows, list(range(1, len(rows) + 1)))
    recordings = recordings_of(joined(listing, reading), reading)
    reading.note("path", "the audio files in the folder")
    return recordings


def _are_classes(folders: Sequence[str], data: Data) -> bool:
    wanted = {word.casefold() for word in (*data.positive, *data.classes)} or set(WORDS)
    return any(name.casefold() in wanted for name in folders)


def _labels(path: Path, folders: list[str], reading: Reading) -> Sequence[Label | None]:
    data = reading.data
    if reading.labels and _are_classes(folders, data):
        reading.note("label", "each file's first folder", "by their names")
        return reading.parse_labels(folders, lambda i: str(path / folders[i]))
    names = sorted({name.casefold() for name in folders})
    if reading.labels and data.positive and len(names) == 2 and "" not in names and not data.label:
        raise UserError(
            f"{path} has no folder '{data.positive[0]}'. Set {as_setting('data.positive', names[0])} (or {names[1]})."
        )
    return [None] * len(folders)
