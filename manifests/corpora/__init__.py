"""Corpus readers. A new one is a file here, with `detect`, `read` and `SETTINGS`, and a line in `CORPORA`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from audio_frontend.errors import UserError
from audio_frontend.files import find_audio, find_files
from manifests.corpora import (
    compare,
    coswara,
    coughvid,
    covid19_cough,
    dicova,
    folders,
    icbhi,
    kaldi,
    kauh,
    sprsound,
    table,
    virufy,
)
from manifests.corpora.reading import OTHER_LAYOUT, Conventions, Data
from manifests.recording import Recording
from manifests.tables import TABLE_SUFFIXES, Source, Table

# The first that detects its layout wins.
CORPORA: dict[str, ModuleType] = {
    "dicova": dicova,
    "coswara": coswara,
    "covid19-cough": covid19_cough,
    "coughvid": coughvid,
    "compare": compare,
    "virufy": virufy,
    "sprsound": sprsound,
    "kaldi": kaldi,
    "table": table,
    "icbhi": icbhi,
    "kauh": kauh,
    "folders": folders,
}
PACKED = ("dicova", "coswara", "covid19-cough", "virufy", "sprsound")
"""The corpora that have folders without audio files, and are told from a few names."""


def detect_corpus(path: Source) -> str:
    if isinstance(path, Table):
        return "table"
    if not path.exists():
        raise UserError(f"{path} does not exist. Give a corpus folder, or a table with the columns path and label.")
    for name, reader in CORPORA.items():
        if reader.detect(path):
            return name
    for above in path.absolute().parents[:2]:
        if name := next((name for name in PACKED if CORPORA[name].detect(above)), ""):
            raise UserError(f"{path} is a part of {name}, whose labels are in the folder above. Give {above}.")
    raise UserError(
        f"{path} holds no corpus that respira knows, and no recordings. "
        f"Give a corpus folder (docs/corpora.md), or a table. {OTHER_LAYOUT}"
    )


def reader_for(path: Source, data: Data) -> str:
    """The kind of corpus. Where label files or a joined table give the labels, a folder of audio is just that."""
    kind = detect_corpus(path)
    if kind != "table" or isinstance(path, Table) or not path.is_dir():
        return kind
    tables = table.tables_in(path)
    is_the_joined_one = bool(data.join) and [each.name for each in tables] == [Path(str(data.join)).name]
    is_one_of_several = len(tables) > 1 and bool(data.annotations)
    return "folders" if (is_the_joined_one or is_one_of_several) and folders.detect(path) else kind


def passed_over(paths: Iterable[Path], recordings: Iterable[Recording], data: Data) -> list[Path]:
    """The files that gave none of `recordings`: any in a plain folder, and the audio files in a known corpus.

    A table or a Kaldi directory lists its files, and passes over none.
    """
    used = {recording.path for recording in recordings}
    descriptions = (*TABLE_SUFFIXES, ".txt", ".textgrid") if data.annotations or data.join else ()
    files = []
    for path in dict.fromkeys(Path(os.path.abspath(path)) for path in paths):
        kind = reader_for(path, data)
        if kind == "folders":
            files += [file for file in find_files(path) if file.suffix.lower() not in descriptions]
        elif kind not in ("table", "kaldi"):
            files += find_audio(path)
    return [file for file in files if str(file) not in used]


def conventions_of(corpora: Iterable[str], data: Data) -> Conventions:
    """What the named corpora say of themselves, with the user's classes over theirs. Other names say nothing."""
    names = list(dict.fromkeys(corpora))
    readers = [CORPORA[name] for name in names if hasattr(CORPORA.get(name), "conventions")]
    declared = [reader.conventions(data) for reader in readers] or [Conventions()]
    return replace(
        declared[0],
        classes=data.classes or declared[0].classes,
        ignore=tuple(column for each in declared for column in each.ignore),
        symptoms=tuple(column for each in declared for column in each.symptoms),
        has_drawn_folds=len(names) == 1 and declared[0].has_drawn_folds,
    )


def recognise_columns(columns: Iterable[str]) -> list[str]:
    """The corpora whose own table has these lower-case columns. A reader lists them as `TELLING_COLUMNS`."""
    present = set(columns)
    return [name for name, reader in CORPORA.items() if present.issuperset(getattr(reader, "TELLING_COLUMNS", [""]))]
