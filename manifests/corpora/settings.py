"""Every `data.*` setting is used or refused. A reader lists those that it uses as `SETTINGS`."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.corpora.reading import NO_COLUMN, ROW, Data, Reading
from manifests.recording import DEV, Recording, file_ids, span_name

log = logging.getLogger("respira")
OF_FOLDS = frozenset({"folds", "fold_seed", "valid_fraction", "split_by"})
COMMON = OF_FOLDS | {"sounds", "source", "test", "annotations", "target"}
"""They act on the recordings of any reader."""
COMMON_VALUES = {"case": (ROW, "subject"), "split": (NO_COLUMN,), "fold": (NO_COLUMN,)}
"""So do these values. Others name a column."""
OF_LABEL_FILES = frozenset({"label", "positive", "negative", "classes", "missing", "encoding"})
Readers = Mapping[str, frozenset[str] | None]
"""Each reader's `SETTINGS`. A reader of one's own need not list any, and is then trusted to use all."""


def given(data: Data) -> list[str]:
    """The settings that differ from their default."""
    return [field.name for field in fields(Data) if getattr(data, field.name) != field.default]


def unused(data: Data, declared: frozenset[str] | None) -> list[str]:
    """The given settings that do nothing under a reader with these `SETTINGS`."""
    if declared is None:
        return []
    used = declared | COMMON | (OF_LABEL_FILES if data.annotations else frozenset())
    return [name for name in given(data) if name not in used and getattr(data, name) not in COMMON_VALUES.get(name, ())]


def refuse_unused(corpora: Mapping[Path, str], readers: Readers, reading: Reading) -> None:
    """Refuse a setting that none of the corpora, each with its kind, has a use for."""
    data = reading.data
    for name in given(data):
        if name not in reading.implied and all(name in unused(data, readers[kind]) for kind in corpora.values()):
            path, kind = next(iter(corpora.items()))
            users = ", ".join(other for other, declared in readers.items() if name in (declared or ()))
            default = "null" if (value := getattr(Data, name)) in (None, ()) else str(value).lower()
            raise UserError(
                f"data.{name} does nothing for {path}, which is read as {kind}. It is for: {users}. "
                f"Remove it, or set data.{name}={default}."
            )


def refuse_without_effect(recordings: Sequence[Recording], reading: Reading) -> None:
    """Refuse the settings of labels where there are none. Those of folds are a fall-back, so they only warn."""
    data = reading.data
    labelled = [recording for recording in recordings if recording.label is not None]
    for name in {"positive", "negative", "classes"}.intersection(given(data)):
        if reading.labels and recordings and not labelled:
            raise UserError(f"data.{name} is set, but no recording has a label. Say where they are, or remove it.")
    folds = {recording.fold for recording in labelled if recording.split == DEV}
    if not folds or None in folds or data.valid_fraction or data.split_by != "subject":
        return
    if "fold_seed" in given(data) or ("folds" in given(data) and data.folds != len(folds)):
        log.warning(
            f"The data come with {len(folds)} folds of their own, which data.folds and data.fold_seed do not change. "
            "To draw the folds anew, set data.fold=none."
        )


def apply_common(recordings: list[Recording], data: Data) -> list[Recording]:
    """Give the `COMMON_VALUES` their effect, where the reader has not."""
    if data.split == NO_COLUMN and any(recording.split != DEV for recording in recordings):
        recordings = [replace(recording, split=DEV, submit_as=None) for recording in recordings]
    if data.fold == NO_COLUMN:
        recordings = [replace(recording, fold=None) for recording in recordings]
    if data.case == "subject":
        return [replace(recording, case="") for recording in recordings]
    if data.case == ROW and not any(recording.case for recording in recordings):
        ids = file_ids([recording.name for recording in recordings])
        return [replace(r, case=span_name(ids[r.name], *r.span)) for r in recordings]
    return recordings
