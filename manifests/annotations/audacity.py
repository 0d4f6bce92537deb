"""Audacity's exported labels: start, end and text, with the decimal mark of the user's language."""

import re
from pathlib import Path

from manifests.annotations.mark import Track, checked_mark
from manifests.values import parse_seconds

FREQUENCY_LINE = "\\"


def parse(text: str, path: Path) -> list[Track]:
    marks = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith(FREQUENCY_LINE):
            continue
        # A blank first cell is a start that was lost, and must not make the end one.
        start, end, label = [*re.split(r"\s+", line.lstrip(" ").rstrip(), maxsplit=2), "", ""][:3]
        start, end = start.strip('"'), end.strip('"')
        if not re.match(r"[-+.,]?\d", end) and parse_seconds(start) is not None:  # version 1.2 wrote only points
            end, label = start, f"{end} {label}"
        if len(label) > 1 and label[0] == label[-1] == '"':  # a spreadsheet has saved it
            label = label[1:-1].replace('""', '"')
        marks.append(checked_mark(start, end, label, f"{path}, row {number}"))
    return [Track(marks)]
