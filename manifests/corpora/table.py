"""A table of one's own: path and label, and optionally subject, sound, split and fold."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from audio_frontend.errors import UserError
from audio_frontend.files import is_hidden
from manifests.corpora.reading import Reading
from manifests.recording import DEV, TEST, Recording, sound_name, subjects_from_names
from manifests.tables import TABLE_SUFFIXES, NoHeader, Table, read_table
from manifests.text import marked_encoding, read_bytes
from manifests.values import parse_number

PATH = ("path", "file", "filename", "filepath")
SUBJECT = ("subject", "subject_id", "speaker", "speaker_id", "patient", "patient_id", "participant", "participant_id")
SPLITS = dict.fromkeys(["", "train", "training", "dev", "devel", "development", "val", "valid", "validation"], DEV)
SPLITS |= dict.fromkeys(["test", "testing", "eval"], TEST)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850")


def _tables(folder: Path) -> list[Path]:
    found = []
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in TABLE_SUFFIXES and not is_hidden(path.name) and not path.name.startswith("~$"):
            try:
                read_table(path, [PATH], code_page="latin-1")
            except UserError as error:
                if isinstance(error, NoHeader) or path.suffix.lower() == ".json":
                    continue
            found.append(path)
    return found


def detect(path: Path) -> bool:
    return path.is_file() or bool(_tables(path))


def _locate(table: Table, cell: str) -> Path:
    """The file that a cell names. Windows writes backslashes, and a Mac stores accents in names decomposed."""
    folder, slashed = os.path.dirname(table.path), cell.replace("\\", "/")
    for spelling in (cell, slashed, unicodedata.normalize("NFD", slashed)):
        if os.path.isfile(path := os.path.abspath(os.path.join(folder, spelling))):
            return Path(path)
    return Path(os.path.abspath(os.path.join(folder, slashed)))


def _open(path: Path, reading: Reading) -> Table:
    """A legacy file does not name its code page, but only the right one names files that exist."""
    data = read_bytes(path, reading.limits)
    if not reading.data.encoding and not data.startswith(b"PK") and marked_encoding(data) is None:
        for code_page in CODE_PAGES:
            try:
                table = read_table(path, [PATH], reading.limits, code_page)
            except UserError:
                continue
            cells = [row[table.column(*PATH)] for row in table.rows]
            if any(os.path.isfile(_locate(table, cell)) for cell in cells if not cell.isascii()):
                return table
    return reading.table(path, PATH)


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    if path.is_dir():
        path, *others = _tables(path)
        if others:
            raise UserError(f"{path.parent} holds several tables ({path.name}, {others[0].name}). Name one of them.")
    table = _open(path, reading)
    file, subject = table.column(*PATH), table.find(*SUBJECT)
    sound, split, fold = (table.find(name) for name in ("sound", "split", "fold"))
    for index, row in enumerate(table.rows):
        for column in filter(None, (file, subject, sound)):
            if not row[column] or "\0" in row[column]:
                raise UserError(
                    f"{table.where(index)}: '{column}' is blank or not text. Fill it in, or remove the row."
                )
    stems = subjects_from_names([PurePosixPath(row[file].replace("\\", "/")) for row in table.rows])
    rows = reading.labelled(table, table.find("label"), drop=[file, subject, sound, split, fold])
    first: dict[str, tuple[int, int]] = {}
    for index, (row, label, covariates) in enumerate(rows):
        name, where = row[subject] if subject else stems[index], table.where(index)
        if label is not None and first.setdefault(name, (label, index))[0] != label:
            raise UserError(
                f"{where}: subject '{name}' has the opposite label in row {table.lines[first[name][1]]}. "
                "A subject has one label: mend or remove one of the rows."
            )
        yield Recording(
            name,
            sound_name(row[sound] if sound else ""),
            str(_locate(table, row[file])),
            label,
            _split(row[split] if split else "", where),
            _fold(row[fold] if fold else "", where),
            covariates,
            is_person=subject is not None,
        )


def _split(cell: str, where: str) -> str:
    if cell.casefold() not in SPLITS:
        raise UserError(f"{where}: the split '{cell}' is not known. Use train, dev or test.")
    return SPLITS[cell.casefold()]


def _fold(cell: str, where: str) -> int | None:
    number = parse_number(cell)
    if cell and (number is None or not 0 <= number <= 1000 or number % 1):
        raise UserError(f"{where}: the fold '{cell}' is not a whole number from 0 to 1000. Mend it.")
    return None if number is None else int(number)
