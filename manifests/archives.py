"""Tar archives cut into pieces, read as one stream. Nothing is unpacked to disk."""

import gzip
import hashlib
import io
import json
import re
import tarfile
import zlib
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import Any

from audio_frontend.errors import Rejected, UserError
from audio_frontend.files import write_json
from audio_frontend.settings import Limits


def pieces_of(archive: Path) -> list[Path]:
    """The files `x.tar.gz.aa`, `.ab`, ... that make up `x.tar.gz`, or that file itself."""
    pattern = re.escape(archive.name) + r"\.[a-z]{2}"
    return sorted(path for path in archive.parent.iterdir() if re.fullmatch(pattern, path.name)) or [archive]


def stamps(paths: list[Path]) -> list[Any]:
    """What shows that files changed, without reading them."""
    return [(str(path), path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None for path in paths]


class _Joined(io.RawIOBase):
    def __init__(self, pieces: list[Path]) -> None:
        self.pieces, self.offset = list(pieces), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while self.pieces:
            with self.pieces[0].open("rb") as file:
                file.seek(self.offset)
                if count := file.readinto(buffer):
                    self.offset += count
                    return count
            self.pieces, self.offset = self.pieces[1:], 0
        return 0


def read_members(archive: Path, wanted: Container[str], limits: Limits) -> Iterator[tuple[str, bytes | None]]:
    """Every regular member's name, with its bytes if it is `wanted`. Links and devices are passed over."""
    total = 0
    try:
        with (
            gzip.open(io.BufferedReader(_Joined(pieces_of(archive)), 1 << 20)) as stream,
            tarfile.open(fileobj=stream, mode="r|") as tar,
        ):
            for member in tar:
                total += member.size + tarfile.BLOCKSIZE
                for size, limit in ((member.size, "member_bytes"), (total, "archive_bytes")):
                    if size > getattr(limits, limit):
                        raise UserError(
                            f"{archive} unpacks to over {getattr(limits, limit)} bytes at {member.name}. "
                            f"If that is right, raise limits.{limit}."
                        )
                if member.isfile():
                    content = tar.extractfile(member) if member.name in wanted else None
                    yield member.name, content.read() if content else None
    except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise UserError(f"{archive} is damaged or lacks a piece ({error}). Download its pieces again.") from None


def read_sources(
    files: Sequence[tuple[Path, str | None]], limits: Limits
) -> Iterator[tuple[int, Path | bytes | Rejected]]:
    """The index of each (path, archive member), with what to decode: the path, or the member's bytes.

    Plain files come first. Each archive is then read once, in its own order. A member that it lacks is `Rejected`.
    """
    archives: dict[Path, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, (path, member) in enumerate(files):
        if member:
            archives[path][member].append(index)
        else:
            yield index, path
    for archive, wanted in archives.items():
        for name, content in read_members(archive, wanted, limits):
            if content is not None:
                yield from ((index, content) for index in wanted.pop(name))
        for indices in wanted.values():
            yield from ((index, Rejected("missing", "not in the archive")) for index in indices)


def list_members(archive: Path, limits: Limits, cache: Path | None) -> list[str]:
    """Listing takes a pass over the whole archive, so the names are kept in `cache`."""
    key = hashlib.sha1(repr((stamps(pieces_of(archive)), limits)).encode()).hexdigest()
    if cache:
        try:
            return json.loads((cache / f"{key}.json").read_bytes())
        except (OSError, ValueError):
            pass
    names = [name for name, _ in read_members(archive, (), limits)]
    if cache:
        write_json(cache / f"{key}.json", names)
    return names
