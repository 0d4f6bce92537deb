"""Whether a file has the length that its header gives. PyAV and libsndfile return half a file without a word."""

import math
import re
import struct
from typing import IO, Literal

from audio_frontend.decoding.parts import after_tag
from audio_frontend.errors import Rejected

Length = Literal["right", "unknown", "short"]
PLACEHOLDERS = (0x7F000000, 1 << 31, 1 << 32, 1 << 63, 1 << 64)
"""A program that writes to a pipe cannot know the length, and gives about one of these."""
SIZE_FIELDS: dict[bytes, Literal["big", "little"]] = {
    rb"RF64.{8}ds64.{4}(.{8})": "little",
    rb"riff\x2e\x91.{10}(.{8})wave": "little",  # Wave64
    rb"RIFF(.{4})AVI ": "little",
    rb"FORM(.{4})AIF": "big",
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
        _check_last_ogg_page(file, size)
    _check_aac_frames(file, after_tag(head, 0))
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


def _check_last_ogg_page(file: IO[bytes], size: int) -> None:
    """Refuse a file that ends inside a page. Browsers omit the end-of-stream flag, so that proves nothing."""
    file.seek(max(0, size - 70_000))
    tail = file.read()
    page = tail[max(0, tail.rfind(b"OggS\0")) :]
    if len(page) < 27 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
        raise Rejected("truncated", "it ends inside an Ogg page")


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
