"""Bytes to text, and JSON of bounded depth."""

import json
import re
import unicodedata
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.settings import Limits


def read_bytes(path: Path, limits: Limits) -> bytes:
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limits.table_bytes else file.read(limits.table_bytes + 1)
            if max(len(data), path.stat().st_size) > limits.table_bytes:
                raise UserError(f"{path} is over {limits.table_bytes} bytes. If so, raise limits.table_bytes.")
            return data
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def decode(data: bytes, path: Path, code_page: str | None = None) -> str:
    """Text with plain newlines and composed accents. `code_page` is for a file that is not Unicode."""
    if data.startswith(b"version https://git-lfs"):
        raise UserError(f"{path} is a Git LFS pointer, not the file itself. Fetch that with `git lfs pull`.")
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        try:
            text = data.decode(code_page or "utf-8")
        except UnicodeDecodeError:
            line = data[: error.start].count(b"\n") + 1
            raise UserError(
                f"Cannot read {path} as {code_page or 'Unicode'} (line {line}). Save it as UTF-8, or name its code "
                "page: data.encoding=cp1252 is that of Windows in Western Europe and the Americas."
            ) from None
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")
    return unicodedata.normalize("NFC", text)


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
