"""A table of one's own: files and labels, and optionally subjects, cases, spans, sounds, splits and folds."""

import logging
from collections.abc import Iterator
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.corpora.reading import LABEL_SETTINGS, Reading
from manifests.corpora.table.columns import PATH, SUBJECT
from manifests.corpora.table.joining import join_hint, joined
from manifests.corpora.table.opening import note_sheets, open_table, tables_in
from manifests.corpora.table.rows import recordings_of
from manifests.recording import Recording

__all__ = ["PATH", "SETTINGS", "SUBJECT", "detect", "read", "tables_in"]
log = logging.getLogger("respira")
SETTINGS = LABEL_SETTINGS | {
    *("path", "subject", "case", "sound", "split", "fold"),
    *("start", "end", "duration", "time_unit"),
    *("audio", "join", "join_on", "encoding"),
}


def detect(path: Path) -> bool:
    return path.is_file() or bool(tables_in(path))


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    if path.is_dir():
        path, *others = tables_in(path)
        if others:
            raise UserError(f"{path.parent} holds several tables ({path.name}, {others[0].name}). Name one of them.")
        reading.note("table", path.name, "the only one in the folder")
    table, reading = open_table(path, reading)
    table = joined(table, reading)
    note_sheets(table, reading)
    lacks_labels = reading.labels and not reading.data.join and not table.find(reading.data.label or "label")
    if lacks_labels and (hint := join_hint(table, reading)):
        log.warning(hint)
    yield from recordings_of(table, reading)
