"""Find the files that a table names, also where it was written on another computer."""

import logging
import os
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import find_audio
from manifests.corpora.reading import Reading
from manifests.locating import Ambiguous, Matches, match_names

log = logging.getLogger("respira")


def beside(table: Path, setting: str, name: str) -> Path:
    """The path that `data.<setting>` gives: from the table's folder, or else from the working directory."""
    given = Path(name).expanduser()
    for path in (table.parent / given, given):
        if os.path.exists(path):
            return Path(os.path.abspath(path))
    raise UserError(f"data.{setting}: there is no {given} beside {table} or in the working directory. Check the path.")


def as_written(folder: Path, cell: str) -> str:
    """The file that a cell names. Windows writes backslashes, and a Mac stores accents in names decomposed."""
    slashed = cell.replace("\\", "/")
    for spelling in (cell, slashed, unicodedata.normalize("NFD", slashed)):
        if os.path.isfile(path := os.path.abspath(os.path.join(folder, spelling))):
            return path
    return os.path.abspath(os.path.join(folder, slashed))


def locate_files(table: Path, cells: Iterable[str], reading: Reading) -> dict[str, str]:
    """The path for each cell. One that is not found keeps the path that was tried, and is rejected later.

    Under the folder `data.audio`, a file is also found by the end of its path, as `match_names` allows.
    """
    audio = reading.data.audio
    folder = beside(table, "audio", audio) if audio else table.parent
    if not folder.is_dir():
        raise UserError(f"data.audio: {folder} is not a folder. Give the folder that holds the recordings.")
    paths = {cell: as_written(folder, cell) for cell in dict.fromkeys(cells)}
    exact = {cell: path for cell, path in paths.items() if os.path.isfile(path)}
    matches = Matches(exact, {})
    if audio and len(exact) < len(paths):
        try:
            matches = match_names(paths, map(str, find_audio(folder)), str(folder), exact)
        except Ambiguous as error:
            raise UserError(
                f"{table}: {error} Give each file's own path in the table, or a narrower folder in data.audio."
            ) from None
    lost = [cell for cell in paths if cell not in matches.found]
    _note(reading, len(exact), [cell for cell in matches.found if cell not in exact], matches, len(lost))
    if lost:
        there = f"{len(lost)} of {len(paths)} files are not there, such as {paths[lost[0]]}"
        log.warning(f"{table}: {there}. {_remedy(lost, matches, audio)}")
    return paths | matches.found


def _note(reading: Reading, exact: int, moved: Sequence[str], matches: Matches, lost: int) -> None:
    counts = f"{exact} found by their exact path, {len(moved)} otherwise" + (f", {lost} missing" if lost else "")
    if not moved:
        reading.note("files", counts)
        return
    why = "by their name without Label Studio's prefix" if matches.has_upload_prefix else "by the end of their path"
    reading.note("files", counts, why, f"'{moved[0]}' is {matches.found[moved[0]]}")


def _remedy(lost: Sequence[str], matches: Matches, audio: str | None) -> str:
    if namesakes := [cell for cell in lost if cell in matches.namesakes]:
        return (
            f"'{namesakes[0]}' has the namesake {matches.namesakes[namesakes[0]]}, which is not used: it may be "
            "another recording. If it is the same, write that path in the table."
        )
    if audio:
        return "No file of that name is in the folder of audio. Restore the files, or remove their rows."
    return "If they are elsewhere, name their folder with data.audio."
