"""Whether a WAV file's data has the length that its header gives."""

import re
import struct
from typing import IO, Literal

from audio_frontend.errors import Rejected

Length = Literal["right", "unknown", "short"]
PLACEHOLDER = 0x7FFF0000
TAGS = (b"ID3", b"TAG", b"APETAGEX")
SLACK_BYTES = 1024
"""Padding after the data. Less than this is no audio to speak of."""


def stated_length(file: IO[bytes], size: int) -> Length:
    """A streaming recorder leaves it `unknown`, and one that was stopped may leave it `short`.

    Refuses a file with less data than it declares.
    """
    file.seek(0)
    order = ">" if file.read(4) == b"RIFX" else "<"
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
        if position == size and (length == 0 or length >= PLACEHOLDER):
            raise Rejected("empty", "a header and no samples")
        if length == 0:
            return "unknown"
        if length >= PLACEHOLDER and length > size - position:
            break
        # Some recorders count the header into the length.
        if length > size - position + 128:
            raise Rejected("truncated", f"{size - position} of {length} bytes")
        return "short" if _holds_samples(file, position + length, size, order) else "right"
    return "right"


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
