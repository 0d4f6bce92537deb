"""Paths are data: columns from a path, a path from columns, and the file that a path names."""

import logging
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import find_audio
from manifests.corpora.reading import Reading
from manifests.corpora.table.columns import FIELD, fields_in, file_columns
from manifests.locating import Ambiguous, Matches, match_names
from manifests.tables import Table, require_column
from manifests.tables.table import column_name
from manifests.values import is_missing

log = logging.getLogger("respira")
WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*"}


def with_built_path(table: Table, template: str | None) -> Table:
    """`data.path={id}/{file}` names a column that is made here. A row that lacks a part has no file."""
    if not template or not (fields := fields_in(template)):
        return table
    columns = {name: require_column(table.columns, name, f"data.path: {table.path}") for name in fields}

    def built(row: dict[str, str]) -> str:
        return FIELD.sub(lambda field: row[columns[field[1]]], template) if all(map(row.get, columns.values())) else ""

    return table.assign({column_name(template): [built(row) for row in table.rows]})


def match_pattern(pattern: str, paths: Iterable[str], *, is_whole: bool = False) -> list[dict[str, str] | None]:
    """The fields of each path, or None. A pattern matches the end of a path, unless it `is_whole`."""
    names: list[str] = []

    def expression(piece: str) -> str:
        if not FIELD.fullmatch(piece):
            return WILDCARDS.get(piece) or re.escape(piece)
        if (name := column_name(piece[1:-1])) in names:
            return f"(?P=field{names.index(name)})"
        names.append(name)
        return f"(?P<field{len(names) - 1}>[^/]+?)"

    body = "".join(map(expression, re.split(r"(\{[^{}]+\}|\*\*/|\*)", pattern.replace("\\", "/"))))
    if not names:
        raise UserError(f"data.pattern={pattern} has no field. Name parts of the path, as in {{label}}/{{subject}}/*.")
    regex = re.compile(("" if is_whole else "(?:[^/]*/)*?") + body + r"(?:\.\w+)?", re.IGNORECASE)
    matches = (regex.fullmatch(unicodedata.normalize("NFC", path).replace("\\", "/")) for path in paths)
    return [dict(zip(names, match.groups(), strict=True)) if match else None for match in matches]


def with_pattern_fields(table: Table, reading: Reading) -> Table:
    """A column for each field of `data.pattern`."""
    pattern = reading.data.pattern
    if not pattern:
        return table
    files, *others = file_columns(table, reading.data)
    names = list(dict.fromkeys(map(column_name, fields_in(pattern))))
    if others or (taken := table.find(*names)):
        clash = "several columns of files" if others else f"a column '{taken}' already"
        raise UserError(f"data.pattern: {table.path} has {clash}. Change the pattern, or the table.")
    matches = match_pattern(pattern, table[files])
    for index, (cell, fields) in enumerate(zip(table[files], matches, strict=True)):
        if fields is None and not is_missing(cell):
            raise UserError(f"{table.where(index)}: '{cell}' does not match data.pattern={pattern}. Mend either.")
    example = ", ".join(f"{name} '{value}'" for name, value in next(filter(None, matches), {}).items())
    reading.note("pattern", ", ".join(names), "data.pattern", f"first {example}")
    return table.assign({name: [(fields or {}).get(name, "") for fields in matches] for name in names})


def beside(folder: Path, setting: str, name: str) -> Path:
    """The path that `data.<setting>` gives: from `folder`, from the working directory, or from the folder above."""
    given = Path(name).expanduser()
    for path in (folder / given, given, folder.parent / given):
        if os.path.exists(path):
            return Path(os.path.abspath(path))
    raise UserError(f"data.{setting}: there is no {given} in {folder} or in the working directory. Check the path.")


def _as_written(folder: Path, cell: str) -> str:
    """The file that a cell names. Windows writes backslashes, and a Mac stores accents in names decomposed."""
    slashed = cell.replace("\\", "/")
    paths = [os.path.join(folder, spelling) for spelling in (cell, slashed, unicodedata.normalize("NFD", slashed))]
    return os.path.abspath(next(filter(os.path.isfile, paths), paths[1]))


def locate_files(table: Table, cells: Iterable[str], reading: Reading) -> dict[str, str]:
    """The path for each cell. One that is not found keeps the path that was tried, and is rejected later.

    Under the folder `data.audio`, a file is also found by the end of its path, as `match_names` allows.
    """
    audio = reading.data.audio
    folder = beside(table.folder, "audio", audio) if audio else table.folder
    if audio and not folder.is_dir():
        raise UserError(f"data.audio: {folder} is not a folder. Give the folder that holds the recordings.")
    paths = {cell: _as_written(folder, cell) for cell in dict.fromkeys(cells)}
    if any("\0" in cell for cell in paths):
        raise UserError(f"{table.path} has file names that are not text. Save it again.")
    exact = {cell: path for cell, path in paths.items() if os.path.isfile(path)}
    found, namesakes = Matches(exact, {})
    if audio and len(exact) < len(paths):
        try:
            found, namesakes = match_names(paths, map(str, find_audio(folder)), str(folder), exact)
        except Ambiguous as error:
            remedy = "Build each file's own path from columns, as in data.path='{id}/{visit}/{file}'."
            raise UserError(f"{table.path}: {error} {remedy}") from None
    moved, lost = [cell for cell in found if cell not in exact], [cell for cell in paths if cell not in found]
    counts = f"{len(exact)} found by their exact path, {len(moved)} otherwise" + f", {len(lost)} missing" * bool(lost)
    reading.note(
        "files", counts, "by the end of their path" * bool(moved), f"such as {found[moved[0]]}" if moved else ""
    )
    if lost:
        remedy = "Restore them, or remove their rows." if audio else "If they are elsewhere, set data.audio to that."
        if cell := next(iter(namesakes), None):
            remedy = f"'{cell}' has the namesake {namesakes[cell]}. If that is the same recording, write its path."
        log.warning(f"{table.path}: {len(lost)} of {len(paths)} files are missing, such as {paths[lost[0]]}. {remedy}")
    return paths | found
