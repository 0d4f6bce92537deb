"""Units of work, and the records that say which of them are done."""

import contextlib
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from audio_frontend.errors import UserError
from audio_frontend.files import atomic, checksum, write_text

FORMAT_VERSION = 1


class Unfinished(UserError):
    """Work stopped part of the way. It is no refusal: the same call goes on with it."""


@dataclass(frozen=True)
class Unit:
    """A piece of work that is done again only when its `key` changes.

    `work` writes files in the experiment folder and returns them.
    """

    name: str
    key: str
    work: Callable[[], list[Path]]


@dataclass(frozen=True)
class Round:
    """Units that do not need each other.

    With a `title` they run as jobs under a progress bar, and without one in this process.
    Once they are done, every other unit whose name lies under one of the prefixes in `replaces` is deleted.
    """

    units: Sequence[Unit]
    title: str | None = None
    gpu: bool = False
    replaces: Sequence[str] = ()


class FileState(NamedTuple):
    size: int
    mtime_ns: int
    checksum: int


@dataclass(frozen=True)
class Record:
    """What a unit left: `files` by their paths in the experiment folder. `key` is None if it never finished."""

    key: str | None = None
    files: dict[str, FileState] = field(default_factory=dict)


def _record_file(folder: Path, name: str) -> Path:
    return folder / "records" / f"{name}.json"


def read_record(folder: Path, name: str) -> Record:
    """A record that is missing, damaged or points out of the folder is read as an empty one."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads(_record_file(folder, name).read_bytes())
        files = {file: FileState(*state) for file, state in stored["files"].items()}
        inside = not any(os.path.isabs(file) or ".." in Path(file).parts for file in files)
        if stored["format_version"] == FORMAT_VERSION and stored["key"] and inside:
            return Record(stored["key"], files)
    return Record()


def is_done(folder: Path, name: str, key: str | None = None) -> bool:
    """True if the unit ran with `key`, or with any if that is None, and its files are as it left them."""
    record = read_record(folder, name)
    if record.key is None or key not in (None, record.key):
        return False
    try:
        return all(_is_unchanged(folder / file, state) for file, state in record.files.items())
    except OSError:
        return False


def _is_unchanged(path: Path, state: FileState) -> bool:
    now = path.stat()
    return now.st_size == state.size and (now.st_mtime_ns == state.mtime_ns or checksum(path) == state.checksum)


def is_finished(folder: Path, unit: Unit) -> bool:
    return is_done(folder, unit.name, unit.key)


def write_record(folder: Path, name: str, record: Record) -> None:
    stored = {"format_version": FORMAT_VERSION, "key": record.key, "files": record.files}
    write_text(_record_file(folder, name), json.dumps(stored))


def _record(folder: Path, unit: Unit, paths: list[Path]) -> None:
    files = {
        path.relative_to(folder).as_posix(): FileState(path.stat().st_size, path.stat().st_mtime_ns, checksum(path))
        for path in paths
    }
    for stale in read_record(folder, unit.name).files.keys() - files.keys():
        (folder / stale).unlink(missing_ok=True)
    write_record(folder, unit.name, Record(unit.key, files))


def perform(folder: Path, unit: Unit) -> None:
    _record(folder, unit, unit.work())


def link_from_cache(folder: Path, unit: Unit, cache_dir: Path) -> bool:
    """Link the files of the same unit from another experiment, if it has them."""
    if not is_finished(cache_dir, unit):
        return False
    files = read_record(cache_dir, unit.name).files
    try:
        for file in files:
            with atomic(folder / file) as temporary:
                os.link(cache_dir / file, temporary)
    except OSError:
        return False  # no hard links here, so the work is done again
    _record(folder, unit, [folder / file for file in files])
    return True


def recorded_units(folder: Path, prefix: str) -> list[str]:
    """The names of the units under `prefix` that have a record, sorted."""
    records = folder / "records"
    return sorted(path.relative_to(records).with_suffix("").as_posix() for path in (records / prefix).rglob("*.json"))


def files_of(folder: Path, name: str) -> list[Path]:
    """The files that a unit left, and last its record."""
    return [*(folder / file for file in read_record(folder, name).files), _record_file(folder, name)]


def delete(folder: Path, name: str) -> None:
    for path in files_of(folder, name):
        path.unlink(missing_ok=True)
