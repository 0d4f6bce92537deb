"""Recordings as a table in respira's own columns, which reads back as the same recordings with no settings for them."""

import json
from collections.abc import Collection, Iterable, Sequence

from audio_frontend.errors import UserError
from manifests.corpora import table
from manifests.corpora.reading import Data
from manifests.corpora.settings import unused
from manifests.corpora.table.columns import LABEL_BEFORE, NO_EVENT, OWN_COLUMNS, REJECTED, UNMARKED
from manifests.counts import BINARY
from manifests.recording import ALWAYS_TRAIN, DEV, Label, Recording
from manifests.tables import find_column


def own_rows(
    recordings: Iterable[Recording], classes: Sequence[str] = (), ignore: Collection[str] = ()
) -> list[dict[str, str]]:
    """A row for each recording or mark, all with the same columns. `classes` name the labels, unless those are binary.

    The covariates in `ignore` follow from the label. They are left out, since a table cannot say that of them.
    """
    distinct = {(each.name, each.span, each.sound, each.case_id): each for each in recordings}.values()
    if packed := next((each for each in distinct if each.member), None):
        raise UserError(f"A table cannot list the files inside {packed.path}. Unpack it first.")
    has_marks = any(each.marks is not None for each in distinct)
    has_folds = all(each.fold != ALWAYS_TRAIN for each in distinct)
    rows = []
    for each in distinct:
        row = {"path": each.path, "subject": each.subject * each.people_known, "sound": each.sound}
        row["case"] = each.case if each.people_known else each.case_id
        row["split"] = "train" if each.split == DEV else each.split
        row["fold"] = _text(each.fold if has_folds else None)
        row |= {REJECTED: each.refused} if each.refused else {}
        for name, cell in each.covariates.items():
            if name not in ignore:
                row[f"{name} (other)" if find_column([*OWN_COLUMNS, LABEL_BEFORE, REJECTED], name) else name] = cell
        if not has_marks:
            rows.append(
                row
                | {"start": _text((each.start or 0.0) if each.is_span else None), "end": _text(each.end)}
                | _label_cells(each.label, classes)
            )
        elif each.marks:
            rows += [row | {"start": str(x.start), "end": str(x.end), "label": x.label or NO_EVENT} for x in each.marks]
        else:
            rows.append(row | {"label": UNMARKED if each.marks is None else ""})
    columns = dict.fromkeys([*OWN_COLUMNS, *(column for row in rows for column in row)], "")
    if any(column.startswith("label:") for column in columns):
        del columns["label"]
    return [columns | row for row in rows]


def own_settings(overrides: Sequence[str], data: Data, classes: Sequence[str]) -> list[str]:
    """A run's `key=value` for its table in this form: without those of its source, and with what that implied."""
    of_source = {f"data.{name}" for name in (*unused(data, table.SETTINGS), "annotations", "test", "target")}
    settings = [each for each in overrides if each.partition("=")[0] not in of_source]
    settings += [f"data.target={data.target}"] * (data.target != Data.target)
    if classes and not (data.classes or data.positive):
        settings.append(f"data.classes={json.dumps(list(classes), ensure_ascii=False)}")
    return settings


def _text(number: float | None) -> str:
    return "" if number is None else repr(number)


def _label_cells(label: Label | None, classes: Sequence[str]) -> dict[str, str]:
    if isinstance(label, tuple):
        return {f"label:{name}": str(value) for name, value in label}
    if isinstance(label, int):
        return {"label": (classes or BINARY)[label]}
    return {} if label is None else {"label": repr(label)}
