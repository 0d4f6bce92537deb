"""Files that appear whole or not at all, and finding recordings in folders."""

import glob
import itertools
import json
import mmap
import os
import re
import tempfile
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError

AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".webm", ".weba", ".m4a", ".aac", ".3gp", ".3gpp"}
    | {".amr", ".mp4", ".mov", ".mkv", ".aif", ".aiff", ".caf", ".wma", ".au"}
    | {".w64", ".rf64", ".bwf", ".aifc", ".snd", ".sph", ".nist", ".qta", ".mka", ".m4b", ".m4v", ".avi", ".3g2"}
    | {".3ga", ".awb", ".spx", ".mp2", ".mpga", ".wv", ".ape", ".voc", ".nsp"}
)
PAGE_SIGNATURE = rb"(?i)<!doctype html.*respira \S+ is a research tool"
PICTURE_METADATA, PICTURE_SIGNATURE = {"Software": "respira"}, rb"\x89PNG.{,200}Software\x00respira"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_partials(folder: Path) -> None:
    """Remove what killed writers left of `atomic` files under `folder`."""
    for path in glob.iglob(f"{glob.escape(str(folder))}/**/.*.[0-9]*.partial", recursive=True):
        Path(path).unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> Path:
    with atomic(path) as temporary:
        temporary.write_bytes(content)
    return path


def write_text(path: Path, text: str) -> Path:
    return write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_json(path: Path, value: Any) -> Path:
    return write_text(path, json.dumps(value, indent=1, allow_nan=False, default=str) + "\n")


def check_outputs(option: str, outputs: Iterable[Path], signature: bytes, inputs: Iterable[Path] = ()) -> None:
    """Raise `UserError` unless each of `outputs` can be written without loss. Call it before the long work.

    A file is replaced only if respira wrote it: the regular expression `signature` matches its content.
    `inputs` are the command's other files, read or written. `option` is what chose the outputs.
    """
    outputs = list(outputs)
    by_identity = {_file_identity(path): path for path in outputs}
    for path in inputs:
        if output := by_identity.get(_file_identity(path)):
            raise UserError(f"{option} would replace {output}, which is an input or another output. Give a new name.")
    for path in filter(Path.exists, outputs):
        if not path.is_file() or (path.stat().st_size and not _has_signature(path, signature)):
            raise UserError(f"{option} would replace {path}, which respira did not write. Give a new name, or move it.")
    for folder in {path.parent for path in outputs}:
        try:
            tempfile.TemporaryFile(dir=next(filter(Path.exists, (folder, *folder.parents)))).close()
        except OSError as error:
            raise UserError(f"{option} cannot write in {folder} ({error.strerror}). Give another place.") from None


def _has_signature(path: Path, signature: bytes) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return bool(re.match(signature, content, re.DOTALL))


def _file_identity(path: Path) -> object:
    """The same for all names of one file."""
    return (path.stat().st_dev, path.stat().st_ino) if os.path.exists(path) else os.path.abspath(path)


def distinct_stems(names: Iterable[str]) -> dict[str, str]:
    """A stem for each file's outputs: its own, with a number where several share it.

    No two are the same file on a disk that ignores case or the spelling of accents.
    """

    def on_disk(stem: str) -> str:
        return unicodedata.normalize("NFC", stem).casefold()

    stems = {name: Path(name).stem for name in names}
    counts = Counter(map(on_disk, stems.values()))
    taken = set(counts)
    for number, (name, stem) in enumerate(stems.items()):
        if counts[on_disk(stem)] > 1:
            candidates = (f"{stem}.{later}" for later in itertools.count(number))
            stems[name] = next(free for free in candidates if on_disk(free) not in taken)
            taken.add(on_disk(stems[name]))
    return stems


def checksum(path: Path) -> int:
    """CRC-32 of a file: enough to notice damage, and fast."""
    value = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            value = zlib.crc32(block, value)
    return value


def is_hidden(name: str) -> bool:
    """True for what operating systems leave beside recordings, such as `._x.wav` and `.DS_Store`."""
    return name.startswith(".") or name == "__MACOSX"


def is_audio_name(name: str) -> bool:
    return not is_hidden(name) and os.path.splitext(name)[1].lower() in AUDIO_SUFFIXES


def find_audio(folder: Path) -> list[Path]:
    """The recordings under `folder`, sorted."""
    return [path for path in find_files(folder) if is_audio_name(path.name)]


def find_files(folder: Path) -> list[Path]:
    """The files under `folder` that are not hidden, sorted. Linked folders are followed, each once."""
    found, seen = [], {os.path.realpath(folder)}
    for root, folders, names in os.walk(folder, followlinks=True):
        fresh = []
        for name in sorted(folders):
            real = os.path.realpath(os.path.join(root, name))
            if not is_hidden(name) and real not in seen:
                seen.add(real)
                fresh.append(name)
        folders[:] = fresh
        found += [Path(root, name) for name in names if not is_hidden(name)]
    return sorted(found)
