"""Files that hold more than their first header says: recordings joined end to end, and tags before the audio."""

import mmap
import re
from collections.abc import Iterator
from itertools import pairwise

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


def find_parts(content: Content) -> list[tuple[int, int]]:
    """The start and the end, in bytes, of each recording in a file."""
    start = after_tag(content, 0)
    header = next((header for header in HEADERS if header.match(content, start)), None)
    if header:
        starts = list(_search(header, content, start))
        starts = [start, *(b for a, b in pairwise(starts) if not _is_next_ogg_page(content, a, b))]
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


def after_tag(content: Content, start: int) -> int:
    header = content[start : start + ID3_HEADER]
    if len(header) < ID3_HEADER or not header.startswith(b"ID3"):
        return start
    size = sum((byte & 0x7F) << shift for byte, shift in zip(header[6:], (21, 14, 7, 0), strict=True))
    has_footer = bool(header[5] & 0x10)
    return start + ID3_HEADER * (1 + has_footer) + size


def _is_next_ogg_page(content: Content, page: int, other: int) -> bool:
    """The tracks of one Ogg recording begin on pages that follow each other."""
    if content[page : page + 4] != b"OggS" or other - page < 27:
        return False
    segments = content[page + 26]
    return other == page + 27 + segments + sum(content[page + 27 : page + 27 + segments])


def _mp3_starts(content: Content) -> list[int]:
    """An MP3 that states its length in bytes ends there. One that does not is decoded to the end of the file."""
    starts = [0]
    while stated := MP3_LENGTH.match(content, after_tag(content, starts[-1])):
        end = stated.start() + max(int.from_bytes(stated[1]), SMALLEST_MP3)
        if content[end : end + 3] == b"TAG":
            end += ID3V1_BYTES
        frames = after_tag(content, end)
        if len(content) - frames < SMALLEST_MP3 or content[frames] != 0xFF or content[frames + 1] < 0xE2:
            break
        starts.append(end)
    return starts
