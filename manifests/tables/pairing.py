"""Pair scores in memory with the rows of a table: by id, by pandas' index, or by position."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from manifests.tables.cells import column_key
from manifests.tables.memory import Frame, cells_of, frame_of, index_of, is_path, is_table, table_file
from manifests.tables.reader import read_table

ROW_ID = "row_id"
"""The column of ids that a table gets where scores go by its rows."""
ID_WORDS = ("id", "subject", "patient", "participant", "speaker")


@contextmanager
def scored_files(table: Any, *scores: Any) -> Iterator[tuple[Path, list[Path | None]]]:
    """The paths of a table and of its score files, each of which may be in memory. A None among `scores` stays None.

    A dict goes by id and an array by position. A Series goes by its index: as ids where that has a name or the table
    is a file, and else as the table's own row labels.
    """
    frame = None if is_path(table) else _labels_frame(table)
    files: list[Any] = []
    for given in scores:
        if given is None or is_path(given) or (is_table(given) and given is not table):
            files.append(given)
        elif given is table:
            frame = _with_row_ids(frame) if frame and not _id_columns(frame) else frame
            files.append(table)
        else:
            ids, values = _ids_and_values(given, "The scores")
            if ids is None or (frame and _are_row_labels(given, ids, frame)):
                frame = _with_row_ids(frame or _frame_of_file(Path(table)))
                ids = _row_ids(ids, len(values), frame)
            files.append(Frame({"id": ids, "score": values}))
    with ExitStack() as stack:
        path = stack.enter_context(table_file(table if frame is None else frame))
        yield path, [None if x is None else path if x is table else stack.enter_context(table_file(x)) for x in files]


def _ids_and_values(given: Any, what: str) -> tuple[list[str] | None, list[str]]:
    if isinstance(given, Mapping):
        return cells_of(list(given), "The ids"), cells_of(list(given.values()), what)
    levels, labels = index_of(given)
    ids = ["/".join(parts) for parts in zip(*levels.values(), strict=True)] if levels else labels
    return ids, cells_of(given, what)


def _labels_frame(table: Any) -> Frame:
    if is_table(table):
        return frame_of(table)
    ids, labels = _ids_and_values(table, "The labels")
    if ids is None or index_of(table)[1] is not None:
        return Frame({"label": labels}, ids)
    return Frame({"id": ids, "label": labels})


def _frame_of_file(path: Path) -> Frame:
    table = read_table(path, [])
    return Frame({column: [row[column] for row in table.rows] for column in table.columns})


def _id_columns(frame: Frame) -> list[str]:
    return [name for name in frame.columns if name != ROW_ID and column_key(name).endswith(ID_WORDS)]


def _are_row_labels(given: Any, ids: Sequence[str], frame: Frame) -> bool:
    """True if the index of a Series is the table's own. An index that could as well be its ids is refused."""
    labels = frame.index or [str(position) for position in range(len(frame))]
    columns = [name for name in _id_columns(frame) if set(ids) <= set(frame.columns[name])]
    is_series = index_of(given)[1] is not None
    if not is_series:
        # Labels that came without ids have only their index to go by. An index that repeats can only be the table's.
        is_repeated = len(set(ids)) < len(ids) and any(frame.columns[name] == ids for name in columns)
        return is_repeated or (set(frame.columns) <= {"label", ROW_ID} and set(ids) <= set(labels))
    if not set(ids) <= set(labels):
        return False
    for name in columns:
        if frame.columns[name] != labels:
            raise UserError(
                f"The index of the scores could be the table's rows or its '{name}'. For the rows, give "
                f"scores.to_numpy(). For the ids, give scores.rename_axis('{name}')."
            )
    return True


def _with_row_ids(frame: Frame) -> Frame:
    width = len(str(len(frame)))
    return Frame(frame.columns | {ROW_ID: [f"row {row:0{width}}" for row in range(len(frame))]}, frame.index)


def _row_ids(labels: list[str] | None, count: int, frame: Frame) -> list[str]:
    """The id of the row of each score, from its row label or else from its position."""
    own_labels = frame.index or [str(position) for position in range(len(frame))]
    is_repeated = labels is not None and len(set(labels)) < len(labels)
    if labels is None or labels == own_labels or (is_repeated and labels in frame.columns.values()):
        if count != len(frame):
            raise UserError(
                f"There are {count} scores for {len(frame)} rows. Give one for each row, or give their ids."
            )
        return frame.columns[ROW_ID]
    if len(set(own_labels)) < len(own_labels):
        raise UserError("The table's index repeats, so the scores cannot go by it. Call reset_index() on the table.")
    by_label = dict(zip(own_labels, frame.columns[ROW_ID], strict=True))
    return [by_label[label] for label in labels]
