"""What a file's headers say of its length, which decoders do not check: they return half a file without a word.

A file may also hold more than its first header says: recordings joined end to end, and tags before the audio.
"""

import math
import mmap
import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Literal

from audio_frontend.errors import Rejected

Content = bytes | mmap.mmap
ID3_HEADER, ID3V1_BYTES = 10, 128
HEADERS = (
    re.compile(rb"RIFF....WAVE", re.DOTALL),
    re.compile(rb"fLaC[\x00\x80]\x00\x00\x22"),
    re.compile(rb"OggS\x00\x02\x00{8}"),
    re.compile(rb"\x1a\x45\xdf\xa3.{1,40}?(?:webm|matroska)", re.DOTALL),
    re.compile(rb"#!AMR(?:-WB)?\n"),
)
MP4_HEADER = re.compile(rb"ftyp(?<=\x00\x00\x00.ftyp)[ -~]{4}\x00", re.DOTALL)
MP3_LENGTH = re.compile(rb"\xff[\xe2-\xfb].{2,4}\x00{9,32}(?:Xing|Info)\x00{3}[\x03\x07\x0b\x0f].{4}(.{4})", re.DOTALL)
SMALLEST_MP3 = 400
SEARCH_BYTES, LONGEST_HEADER = 1 << 24, 64
Length = Literal["right", "unknown", "short"]
PLACEHOLDERS = (0x7F000000, 1 << 31, 1 << 32, 1 << 63, 1 << 64)
"""A program that writes to a pipe cannot know the length, and gives about one of these."""
SIZE_FIELDS: dict[bytes, Literal["big", "little"]] = {
    rb"RF64.{8}ds64.{4}(.{8})": "little",
    rb"riff\x2e\x91.{10}(.{8})wave": "little",  # Wave64
    rb"RIFF(.{4})AVI ": "little",
    rb"FORM(.{4})AIF": "big",
    rb"FORMDS16(.{4})": "little",  # Computerized Speech Lab
    rb"\.snd.{4}(.{4})": "big",
    rb"caff.*?data(\0{3}.{5})": "big",
    rb"\x30\x26\xb2\x75.*?\xa1\xdc\xab\x8c.{36}(.{8})": "little",  # ASF, which holds WMA
}
"""Where other containers than WAV give their size in bytes, or that of their samples."""
SPHERE_FIELDS = re.compile(rb"(?:sample_count|channel_count|sample_n_bytes) -\w+ (\d+)")
TAGS = (b"ID3", b"TAG", b"APETAGEX")
HOLE = "it has a hole of unknown length"
SLACK_BYTES = 1024
"""Padding after the data. Less than this is no audio to speak of."""


def find_parts(content: Content) -> list[tuple[int, int]]:
    """The start and the end, in bytes, of each recording in a file."""
    start = _after_tag(content, 0)
    header = next((header for header in HEADERS if header.match(content, start)), None)
    if header:
        starts = list(_search(header, content, start))
        # The tracks of one Ogg recording begin on pages that follow each other.
        is_ogg = content[start : start + 4] == b"OggS"
        starts = [start, *(b for a, b in pairwise(starts) if not is_ogg or b != _ogg_page_end(content, a))]
    elif MP4_HEADER.match(content, 4):
        starts = [found - 4 for found in _search(MP4_HEADER, content, 0)]
    else:
        starts = _mp3_starts(content)
    return list(pairwise([*starts, len(content)]))


def _search(header: re.Pattern[bytes], content: Content, start: int) -> Iterator[int]:
    """Where `header` matches. Pages of a mapped file are given back, or a day's recording would fill the memory."""
    for first in range(start, len(content), SEARCH_BYTES):
        last = first + SEARCH_BYTES
        for match in header.finditer(content, first, last + LONGEST_HEADER):
            if match.start() < last:
                yield match.start()
        if isinstance(content, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            content.madvise(mmap.MADV_DONTNEED)


def _after_tag(content: Content, start: int) -> int:
    header = content[start : start + ID3_HEADER]
    if len(header) < ID3_HEADER or not header.startswith(b"ID3"):
        return start
    size = sum((byte & 0x7F) << shift for byte, shift in zip(header[6:], (21, 14, 7, 0), strict=True))
    has_footer = bool(header[5] & 0x10)
    return start + ID3_HEADER * (1 + has_footer) + size


def _ogg_page_end(content: Content, page: int) -> int:
    segments = int.from_bytes(content[page + 26 : page + 27])
    return page + 27 + segments + sum(content[page + 27 : page + 27 + segments])


def _mp3_starts(content: Content) -> list[int]:
    """An MP3 that states its length in bytes ends there. One that does not is decoded to the end of the file."""
    starts = [0]
    while stated := MP3_LENGTH.match(content, _after_tag(content, starts[-1])):
        end = stated.start() + max(int.from_bytes(stated[1]), SMALLEST_MP3)
        if content[end : end + 3] == b"TAG":
            end += ID3V1_BYTES
        frames = _after_tag(content, end)
        if len(content) - frames < SMALLEST_MP3 or content[frames] != 0xFF or content[frames + 1] < 0xE2:
            break
        starts.append(end)
    return starts


def stated_length(file: IO[bytes], size: int) -> Length:
    """A streaming recorder leaves a WAV's `unknown`, and one that was stopped may leave it `short`.

    Refuses a file with less data than it declares.
    """
    file.seek(0)
    head = file.read(1 << 16)
    for pattern, byte_order in SIZE_FIELDS.items():
        if field := re.match(pattern, head, re.DOTALL):
            _check_size(size, int.from_bytes(field[1], byte_order))
            return "right"
    if head.startswith(b"NIST_1A") and b"shorten" not in head[:1024]:
        _check_size(size, math.prod(map(int, SPHERE_FIELDS.findall(head[:1024]))))
    if head.startswith(b"OggS"):
        # Browsers omit the end-of-stream flag, so that proves nothing.
        file.seek(max(0, size - 70_000))
        tail = file.read()
        if _ogg_page_end(tail, max(0, tail.rfind(b"OggS\0"))) > len(tail):
            raise Rejected("truncated", "it ends inside an Ogg page")
    _check_aac_frames(file, _after_tag(head, 0))
    if not head.startswith((b"RIFF", b"RIFX")):
        return "right"
    order = ">" if head.startswith(b"RIFX") else "<"
    position = 12
    for _ in range(64):
        file.seek(position)
        header = file.read(8)
        if len(header) < 8:
            break
        name, length = struct.unpack(f"{order}4sI", header)
        position += 8
        if name != b"data":
            position += length + length % 2
            continue
        if position == size and (length == 0 or _is_placeholder(length)):
            raise Rejected("empty", "a header and no samples")
        if length == 0:
            return "unknown"
        _check_size(size - position, length)
        return "short" if _holds_samples(file, position + length, size, order) else "right"
    return "right"


def _is_placeholder(length: int) -> bool:
    return any(abs(length - placeholder) <= 1 << 16 for placeholder in PLACEHOLDERS)


def _check_size(size: int, stated: int) -> None:
    # Some recorders count the header into the length.
    if stated > size + 128 and not _is_placeholder(stated):
        raise Rejected("truncated", f"{size} of {stated} bytes")


def _check_aac_frames(file: IO[bytes], position: int) -> None:
    """Refuse bare AAC (ADTS) whose frames stop and begin again. FFmpeg skips what lies between without a word."""
    file.seek(position)
    header = first = file.read(6)
    if not first.startswith((b"\xff\xf1", b"\xff\xf9")):
        return
    while header[:3] == first[:3] and (length := int.from_bytes(header[3:6]) >> 5 & 0x1FFF):
        position = file.seek(position + length)
        header = file.read(6)
    while not header.startswith(TAGS) and (rest := file.read(1 << 20)):
        if rest.count(first[:3]) > 2:
            raise Rejected("damaged", f"{HOLE} at byte {position}")


def _holds_samples(file: IO[bytes], start: int, size: int, order: str) -> bool:
    """True if what follows the data is no chunk, tag or padding."""
    if size - start < SLACK_BYTES:
        return False
    file.seek(start)
    following = file.read(1 << 16).lstrip(b"\0")
    if len(following) < 8 or following.startswith(TAGS):
        return False
    name, length = struct.unpack_from(f"{order}4sI", following)
    return not (re.fullmatch(rb"[ -~]{4}", name) and length <= size - start)
