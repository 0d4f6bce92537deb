"""Score files: `<id> <score>` lines, any table with a score column, or what `respira predict` prints."""

import logging
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.corpora.table import PATH, SUBJECT
from manifests.recording import span_name
from manifests.tables import NoHeader, Table, read_pairs, read_table
from manifests.tables.pairing import ROW_ID
from manifests.values import parse_number

log = logging.getLogger("respira")
IDS = (
    ROW_ID,
    *SUBJECT,
    *("id", "sub_id", "uuid", "fusion_id", "breathing_id", "cough_id", "speech_id"),
    *PATH,
    *("cough_filename", "recording_id", "recording", "case_id", "clip_id", "sample_id", "visit_id", "event_id"),
)
ID_NAME = re.compile(r"[\s_.-]id$")
SCORES = (
    "score",
    "probability",
    "prob",
    "proba",
    "y_score",
    "y_prob",
    "y_proba",
    "logit",
    "prediction",
    "pred",
    "y_pred",
)
PREDICT_COLUMNS = ["file", "sound", "score", "status"]


@dataclass(frozen=True)
class ScoreFile:
    """`by_id` is None for an id that `predict` refused. It also gives `by_file`, under `file_key`.

    `own_columns` hold scores, and so are no covariates where the same table has the labels.
    """

    by_id: dict[str, float | None]
    by_file: dict[str, float | None] = field(default_factory=dict)
    own_columns: tuple[str, ...] = ()
    is_from_predict: bool = False


def write_scores(path: Path, scores: Mapping[str, float]) -> Path:
    return write_text(path, "".join(f"{subject} {score:.9g}\n" for subject, score in sorted(scores.items())))


def file_key(file: str, start: float | None, end: float | None) -> str:
    return span_name(os.path.abspath(file), start, end)


def read_scores(path: Path, limits: Limits = DEFAULT_LIMITS) -> dict[str, float]:
    scores = read_score_file(path, limits)
    return {name: score for name, score in (scores.by_id or scores.by_file).items() if score is not None}


def read_score_file(
    path: Path,
    limits: Limits = DEFAULT_LIMITS,
    *,
    column: str | None = None,
    subject: str | None = None,
    has_labels: bool = False,
) -> ScoreFile:
    """In a table that `has_labels` too, a person's rows need no ids of their own."""
    ids = (*IDS, subject) if subject else IDS
    try:
        table = read_table(path, [ids, [column] if column else SCORES], limits)
    except NoHeader:
        if column:
            raise
        if has_labels:
            raise UserError(
                f"{path} is given for the scores and the labels, but has no column of ids beside one named 'score'. "
                "Name the scores' column with --score, or give the file that holds them."
            ) from None
        table = _read_pairs(path, limits)
    if table.columns[:4] == PREDICT_COLUMNS:
        return _predictions(table, table.column(column or "score"))
    column = table.column(column) if column else _score_column(table)
    names = _distinct_ids(table, ids, (*SUBJECT, subject or "") if has_labels else ())
    own_columns = (column, *filter(None, map(table.find, SCORES)))
    return ScoreFile({name: _score(table, i, column, name) for i, name in enumerate(names)}, {}, own_columns)


def _read_pairs(path: Path, limits: Limits) -> Table:
    try:
        return read_pairs(path, lambda cell: parse_number(cell) is not None, limits)
    except UserError as error:
        raise UserError(f"{error} In a table with a header, name the scores' column with --score.") from None


def _score_column(table: Table) -> str:
    """A column of decisions gives way to one of graded scores."""
    columns = [*dict.fromkeys(filter(None, map(table.find, (*SCORES, "value"))))]
    graded = [column for column in columns if len({row[column] for row in table.rows}) > 2]
    chosen = (graded or columns)[0]
    if len(columns) > 1:
        log.warning(f"{table.path}: the scores are those in '{chosen}'. For another column, give --score.")
    elif not graded and len(table.rows) > 10:
        log.warning(f"{table.path}: '{chosen}' holds decisions, which give a poor AUC. Name graded ones with --score.")
    return chosen


def id_columns(table: Table, names: Sequence[str]) -> list[str]:
    """Those of `names` that the table has, and then any other column that is named as an id."""
    others = [column for column in table.columns if ID_NAME.search(column)]
    return list(dict.fromkeys([*filter(None, map(table.find, names)), *others]))


def row_ids(table: Table) -> list[str]:
    return [f"(row {index + 1:07})" for index in range(len(table.rows))]


def _distinct_ids(table: Table, names: Sequence[str], repeatable: Sequence[str]) -> list[str]:
    """The first column of ids in which none is repeated: a person may have several files.

    Where the only ids are those of a `repeatable` column, each row is a case.
    """
    cells = {column: [" ".join(row[column].split()) for row in table.rows] for column in id_columns(table, names)}
    column = max(cells, key=lambda name: len(set(cells[name])))
    ids = cells[column]
    if len(set(ids)) < len(ids) and column in map(table.find, repeatable):
        log.warning(f"{table.path}: '{column}' is repeated, so each row is taken as one of that person's cases.")
        return row_ids(table)
    seen: set[str] = set()
    for index, name in enumerate(ids):
        if name in seen:
            raise UserError(f"{table.where(index)}: '{name}' is repeated. Give one score for each id.")
        seen.add(name)
    return ids


def _score(table: Table, index: int, column: str, name: str) -> float:
    cell = table.rows[index][column]
    score = parse_number(cell)
    if score is None or not math.isfinite(score):
        raise UserError(f"{table.where(index)}: the score of '{name}' is '{cell}'. Give a finite number.")
    return score


def _predictions(table: Table, column: str) -> ScoreFile:
    scores = ScoreFile({}, is_from_predict=True)
    for index, row in enumerate(table.rows):
        score = _score(table, index, column, row["file"]) if row["status"] == "ok" else None
        if row["sound"] == "fusion":
            scores.by_id[row["file"]] = score
        else:
            start, end = (parse_number(row.get(name, "")) for name in ("start", "end"))
            scores.by_file[file_key(row["file"], start, end)] = score
    return scores
