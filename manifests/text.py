"""Bytes to text, and JSON of bounded depth."""

import codecs
import json
import logging
import re
import unicodedata
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.settings import Limits

log = logging.getLogger("respira")
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path, limits: Limits) -> bytes:
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limits.table_bytes else file.read(limits.table_bytes + 1)
            if max(len(data), path.stat().st_size) > limits.table_bytes:
                raise UserError(
                    f"{path} is over {limits.table_bytes} bytes. If that is right, raise limits.table_bytes."
                )
            return data
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the bytes themselves show, or None for a legacy code page."""
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head.count(0) > len(head) // 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def decode(data: bytes, path: Path, code_page: str | None = None) -> str:
    """Text with plain newlines and composed accents. A file that is not Unicode is read in `code_page`."""
    encoding = marked_encoding(data) or code_page
    if encoding is None:
        line, odd = next((n, row) for n, row in enumerate(data.splitlines(), 1) if not row.isascii())
        log.warning(
            f"{path} is not Unicode, so it is read as Windows-1252. If line {line} should not read "
            f"'{odd.decode('cp1252', 'replace')[:60]}', save it as UTF-8 or set data.encoding."
        )
        text = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
        decoded = codecs.charmap_decode(data, "strict", text)[0]  # type: ignore[arg-type]
    else:
        try:
            decoded = data.decode(encoding)
        except (UnicodeDecodeError, LookupError) as error:
            raise UserError(f"Cannot read {path} as {encoding} ({error}). Save it as UTF-8.") from None
    decoded = re.sub(r"\r+\n|\r", "\n", decoded).replace("\ufeff", "").rstrip("\x1a")
    return unicodedata.normalize("NFC", decoded)


def parse_json(text: str, where: str, limits: Limits) -> Any:
    """Numbers stay text, as in every other table."""
    depth = 0
    for token in re.finditer(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|([\[{])|([\]}])', text):
        depth += bool(token[1]) - bool(token[2])
        if depth > limits.nesting:
            raise UserError(f"{where} is nested over {limits.nesting} deep. If that is right, raise limits.nesting.")
    try:
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=lambda _: None, strict=False)
    except (ValueError, RecursionError) as error:
        raise UserError(f"{where} is not valid JSON ({error}). Mend it there.") from None
