"""Anyone's scores, matched to the cases of a table or a corpus: `<id> <score>` lines, a table, or an array."""

import logging
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.clip import Case
from manifests.corpora import conventions_of, recognise_columns
from manifests.corpora.reading import ROW, Conventions, Data, Reading
from manifests.corpora.table.columns import PATH, SUBJECT, columns_of_audio, is_own_form, values_in
from manifests.corpora.table.people import is_person_column
from manifests.corpora.table.rows import recordings_of, with_added_columns
from manifests.labels import WORDS
from manifests.merge import read_corpora
from manifests.recording import SPLITS, Recording, span_name
from manifests.tables import NoHeader, Source, Table, read_pairs, read_table, source_path
from manifests.tables.memory import as_table, cells_of, is_path, is_table
from manifests.tables.table import INDEX
from manifests.values import names_audio, parse_number

log = logging.getLogger("respira")
OF_PEOPLE = (*SUBJECT, "id", "sub_id", "fusion_id", "breathing_id", "cough_id", "speech_id")
IDS = (*OF_PEOPLE, "uuid", *PATH, "cough_filename", "recording_id", "recording", "case_id", "clip_id", "sample_id")
IDS += ("visit_id", "event_id", INDEX)
ROW_ID = "(row)"
"""The column of ids that a table gets where scores go by its rows."""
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
LABELS = ("label", "covid_status", "covid19", "corona_test", "status")
PREDICT_COLUMNS = ["file", "sound", "score", "status"]


@dataclass(frozen=True)
class ScoreFile:
    """Scores by id, with None for one that `predict` refused. That also gives them `by_file`, under `file_key`.

    `own_columns` hold scores, and so are no covariates where the same table has the labels.
    """

    by_id: dict[str, float | None]
    by_file: dict[str, float | None] = field(default_factory=dict)
    own_columns: tuple[str, ...] = ()
    is_from_predict: bool = False


@dataclass(frozen=True)
class ScoredListing:
    """The labelled `cases` that have a score, in the order of their ids, as the table at `path` gives them.

    `against` are a second system's scores, `seconds` the length of each span, and `columns` the covariates.
    """

    cases: list[Case]
    scores: list[float]
    against: list[float] | None
    seconds: list[float]
    columns: list[str]
    conventions: Conventions
    label: str | None
    is_from_predict: bool
    path: Path


def write_scores(path: Path, scores: Mapping[str, float]) -> Path:
    return write_text(path, "".join(f"{subject} {score:.9g}\n" for subject, score in sorted(scores.items())))


def read_scores(path: Path, limits: Limits = DEFAULT_LIMITS) -> dict[str, float]:
    scores = _read(path, None, Reading(Data(), limits))
    return {name: score for name, score in (scores.by_id or scores.by_file).items() if score is not None}


def read_score_file(path: Path) -> ScoreFile:
    return _read(path, None, Reading(Data()))


def file_key(file: str, start: float | None, end: float | None) -> str:
    return span_name(os.path.abspath(file), start, end)


def match_scores(
    scores: Any, table: Any, reading: Reading, *, against: Any = None, column: str | None = None, complete: bool
) -> ScoredListing:
    """`column` holds the scores. With `complete`, every labelled case needs one."""
    if scores is None:
        raise UserError("The scores are None. Give a file, a mapping from id to score, a Series or an array.")
    is_one = scores is table or (is_path(scores) and is_path(table) and Path(scores).resolve() == Path(table).resolve())
    of_file = _read(Path(scores), column, reading) if is_path(scores) and not is_one else None
    source = _labels(table, of_file.by_id if of_file else {}, reading)
    given = of_file or _in_memory(scores, table, source, column, reading, is_one=is_one)
    recordings, by_name, label = _list_cases(source, given, reading)
    path, cases = source_path(source), {name: Case.of(each, each.subject) for name, each in recordings.items()}
    names = _scored_ids(cases, by_name, path, complete=complete)
    others = None
    if against is not None:
        second = (
            _read(Path(against), None, reading)
            if is_path(against)
            else _in_memory(against, table, source, None, reading)
        )
        others = second.by_file | second.by_id
        if ROW_ID in getattr(source, "columns", ()) and others.keys().isdisjoint(names):
            others = _by_row_or_id(others, source, names)
        if lacking := [name for name in names if others.get(name) is None]:
            raise UserError(
                f"The second system has no score for '{lacking[0]}'. A paired comparison needs the same ids."
            )
    columns = dict.fromkeys(name for each in recordings.values() for name in each.covariates)
    return ScoredListing(
        cases=[replace(cases[name], name=name) for name in names],
        scores=[by_name[name] or 0.0 for name in names],
        against=None if others is None else [others[name] or 0.0 for name in names],
        seconds=[math.nan if (x := recordings[name]).end is None else x.end - (x.start or 0) for name in names],
        columns=[name for name in columns if name != ROW_ID and not (is_one and name in given.own_columns)],
        conventions=conventions_of((each.corpus for each in recordings.values()), replace(reading.data, label=label)),
        label=label,
        is_from_predict=given.is_from_predict,
        path=path,
    )


def _by_row_or_id(scores: dict[str, float | None], table: Any, names: Sequence[str]) -> dict[str, float | None]:
    """`scores` under the ids in `names`, where the two go by different columns of the table."""
    own, wanted = (_ids(table, ids, Reading(Data()))[1] for ids in (scores, names))
    return {name: scores.get(key) for key, name in zip(own, wanted, strict=True)}


def _id_names(reading: Reading) -> list[str]:
    return [*filter(None, (reading.data.subject, reading.data.path)), *IDS]


def _id_columns(table: Table, reading: Reading) -> list[str]:
    others = [column for column in table.columns if re.search(r"[\s_.-]id$", column) or is_person_column(column)]
    return list(dict.fromkeys([*filter(None, map(table.find, _id_names(reading))), *others]))


def _read(path: Path, column: str | None, reading: Reading) -> ScoreFile:
    try:
        table = read_table(path, [[column] if column else SCORES], reading.limits, reading.data.encoding)
    except NoHeader:
        if column:
            raise
        try:
            table = read_pairs(
                path, lambda _, x: parse_number(x) is not None, ["id", "score"], reading.limits, reading.data.encoding
            )
        except NoHeader as error:
            raise UserError(f"{error} In a table with a header, name the scores' column with --score.") from None
    return _of_table(table, column, reading)


def _of_table(table: Table, column: str | None, reading: Reading, *, has_labels: bool = False) -> ScoreFile:
    """In a table that `has_labels` too, a person's rows need no ids of their own."""
    if table.columns[:4] == PREDICT_COLUMNS:
        return _predictions(table, table.column(column or "score"))
    named = [*dict.fromkeys(filter(None, map(table.find, (*SCORES, "value"))))]
    if not (column or named):
        raise UserError(f"{table.path} has no column named 'score'. Name the scores' column with --score.")
    chosen = table.column(column) if column else max(named, key=lambda name: len(set(table[name])) > 2)
    cells = {name: [" ".join(cell.split()) for cell in table[name]] for name in _id_columns(table, reading)}
    id_column = max(cells, key=lambda name: len(set(cells[name])), default="")
    ids = cells.get(id_column, [])
    is_person = is_person_column(id_column) or id_column == table.find(reading.data.subject or "-")
    if has_labels and (not ids or (is_person and len(set(ids)) < len(ids))):
        ids = table[ROW_ID]
    if not ids:
        raise UserError(f"{table.path} has no ids beside its scores. Name their column 'id'.")
    scores: dict[str, float | None] = {}
    for index, name in enumerate(ids):
        if name in scores:
            raise UserError(f"{table.where(index)}: '{name}' is repeated. Give one score for each id.")
        scores[name] = _score(table, index, chosen, name)
    if not column:
        _check_choice(table, chosen, named, [score or 0.0 for score in scores.values()], has_labels=has_labels)
    return ScoreFile(scores, {}, (chosen, *named))


def _check_choice(
    table: Table, chosen: str, named: Sequence[str], scores: Sequence[float], *, has_labels: bool
) -> None:
    """A classifier's top score, as a pipeline of Hugging Face gives it, belongs to the class that it predicts."""
    if len(named) > 1:
        log.warning(f"{table.path}: the scores are those in '{chosen}'. For another column, give --score.")
    elif len(set(scores)) <= 2 < len(scores) / 5:
        log.warning(f"{table.path}: '{chosen}' holds decisions, which give a poor AUC. Name graded ones with --score.")
    for column in (
        x for x in table.columns if re.search("pred" if has_labels else "label|pred|class", x) and x != chosen
    ):
        ranked = [cell for _, cell in sorted(zip(scores, table[column], strict=True))]
        changes, classes = sum(map(str.__ne__, ranked, ranked[1:])), len(values_in(table, column))
        if 1 < classes <= min(changes, 10) and 1 / classes <= min(scores) <= max(scores) <= 1:
            raise UserError(
                f"{table.path}: no '{chosen}' is under {1 / classes:.2g}, so it seems to be that of the class in "
                f"'{column}'. Give the positive class's: with two classes, 1 - {chosen} in the rows of the negative "
                f"one. If it is that already, give --score {chosen}."
            )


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
            scores.by_file[file_key(row["file"], *(parse_number(row.get(name, "")) for name in ("start", "end")))] = (
                score
            )
    return scores


def _ids_of(given: Any) -> list[str] | None:
    """A mapping's keys, or the index of a Series."""
    if isinstance(given, Mapping):
        return cells_of(list(given), "The ids")
    if not hasattr(index := getattr(given, "index", None), "names"):
        return None
    levels = [cells_of(index.get_level_values(level), "The ids") for level in range(index.nlevels)]
    return ["/".join(parts) for parts in zip(*levels, strict=True)]


def _labels(given: Any, scored: Mapping[str, object], reading: Reading) -> Source:
    """A corpus's folder, or the table of labels, with an id for each row."""
    data = reading.data
    if is_path(given) and Path(given).is_dir():
        return Path(given)
    if is_path(given):
        path, words = (
            Path(given),
            {*WORDS, *(word.casefold() for word in (*data.positive, *data.negative, *data.classes))},
        )
        try:
            names = [*_id_names(reading), *LABELS, *filter(None, [data.label])]
            table = read_table(path, [names], reading.limits, data.encoding, or_above_audio=True)
        except NoHeader:
            if data.label:
                raise
            table = read_pairs(
                path,
                lambda name, cell: name in scored or cell.casefold() in words or parse_number(cell) is not None,
                ["id", "label"],
                reading.limits,
                data.encoding,
            )
    elif is_table(given):
        table = as_table(given)
    else:
        ids, labels = (
            _ids_of(given),
            cells_of(list(given.values()) if isinstance(given, Mapping) else given, "The labels"),
        )
        is_unnamed = getattr(getattr(given, "index", None), "names", "") == [None]
        table = as_table({"label": labels} | ({INDEX if is_unnamed else "id": ids} if ids else {}))
    return table.assign({ROW_ID: [f"row {row:0{len(str(len(table)))}}" for row in range(len(table))]})


def _in_memory(
    given: Any, labels: Any, source: Source, column: str | None, reading: Reading, *, is_one: bool = False
) -> ScoreFile:
    """A mapping goes by id, an array by position, and a Series by its index: as row labels if the table has those."""
    if is_one and isinstance(source, Table):
        return _of_table(source, column, reading, has_labels=True)
    if is_table(given):
        return _of_table(as_table(given), column, reading)
    ids, values = _ids_of(given), cells_of(list(given.values()) if isinstance(given, Mapping) else given, "The scores")
    if isinstance(source, Table):
        own = (None if isinstance(labels, Mapping) else _ids_of(labels)) or [str(row) for row in range(len(source))]
        is_unnamed = getattr(getattr(given, "index", None), "names", "") == [None] and not is_path(labels)
        is_by_row = ids and set(ids) <= set(own) and (is_unnamed or not _id_columns(source, reading))
        for name in (
            x for x in _id_columns(source, reading) if ids and set(ids) <= set(source[x]) and source[x] != own
        ):
            if is_by_row:
                raise UserError(
                    f"The index of the scores could be the table's rows or its '{name}'. For the rows, give "
                    f"scores.to_numpy(). For the ids, give scores.rename_axis('{name}')."
                )
        is_repeated = ids and len(set(ids)) < len(ids) and ids in (own, *map(source.__getitem__, source.columns))
        if ids is None or is_repeated:
            if len(values) != len(source):
                raise UserError(
                    f"There are {len(values)} scores for {len(source)} rows. Give one for each, or their ids."
                )
            ids = source[ROW_ID]
        elif is_by_row:
            if len(set(own)) < len(own):
                raise UserError("The table's index repeats, so the scores cannot go by it. Call reset_index() on it.")
            ids = list(map(dict(zip(own, source[ROW_ID], strict=True)).__getitem__, ids))
    if ids is None:
        raise UserError(f"The scores have no ids, and {source} has no order of rows. Give a mapping from id to score.")
    return _of_table(as_table({"id": ids, "score": values}), "score", reading)


def _ids(table: Table, scored: Iterable[str], reading: Reading) -> tuple[str, list[str]]:
    """The column that the scores are keyed by, and each row's id. A file may go by its stem."""
    candidates, wanted = [], set(scored)
    for column in [*_id_columns(table, reading), *columns_of_audio(table), ROW_ID]:
        cells = [" ".join(cell.split()) for cell in table[column]]
        stems = [Path(cell.replace("\\", "/")).stem if names_audio(cell) else cell for cell in cells]
        candidates += [(column, cells), (column, stems)]
    return max(candidates, key=lambda candidate: len(wanted.intersection(candidate[1])))


def _list_cases(
    source: Source, scores: ScoreFile, reading: Reading
) -> tuple[dict[str, Recording], Mapping[str, float | None], str | None]:
    """A recording of each case, the scores under the same ids, and the label's column.

    The cases are those of the table's ids, or else those of `run`, which names the visits and the spans.
    """
    data = reading.data
    if isinstance(source, Table):
        table = with_added_columns(source, reading)
        by_id = scores.by_id or {Path(file).stem: score for file, score in scores.by_file.items()}
        column, ids = _ids(table, by_id, reading)
        has_files = bool(data.path or table.find(*PATH) or columns_of_audio(table))
        is_as_run = column != ROW_ID and (data.case or scores.by_file or is_own_form(table))
        if not has_files or (by_id.keys() <= set(ids) and not is_as_run):
            return _by_ids(table, column, ids, by_id, reading)
        source = replace(source, frame=source.frame.drop(columns=ROW_ID))
    try:
        recordings = read_corpora([source], reading)
    except UserError:
        if data.case or not scores.by_file:
            raise
        recordings = read_corpora([source], reading.implying(case=ROW))
    listed = {recording.case_id: recording for recording in reversed(recordings)}
    if scores.by_file and not (scores.by_id and scores.by_id.keys() <= listed.keys()):
        return {file_key(each.name, *each.span): each for each in recordings}, scores.by_file, data.label
    return listed, scores.by_id, data.label


def _by_ids(
    table: Table, column: str, ids: Sequence[str], scores: Mapping[str, float | None], reading: Reading
) -> tuple[dict[str, Recording], Mapping[str, float | None], str | None]:
    """The ids stand where a study's table has its files. Another system's folds and splits may have any names."""
    data = reading.data
    label = data.label or table.column(*LABELS)
    corpus = next(iter(recognise_columns(table.columns)), "")
    if folds := table.find(data.fold or "fold"):
        numbers = {cell: str(number % 1000) for number, cell in enumerate(sorted(set(table[folds])))}
        table = table.assign({folds: [numbers[cell] for cell in table[folds]]})
    if splits := table.find(data.split or "split"):
        table = table.assign({splits: [cell if cell.casefold() in SPLITS else "" for cell in table[splits]]})
    if data.case and (visits := table.find(data.case)) and not scores.keys() <= set(ids):
        people = table[table.column(*filter(None, [data.subject]), *SUBJECT)]
        column, ids = ROW_ID, [f"{person}/{visit}" for person, visit in zip(people, table[visits], strict=True)]
    added = reading.implying(label=label, path=None, pattern=None, join=None, join_on=None, case=None)
    files = [*filter(None, [table.find(*PATH)]), ROW_ID]
    drop = [x for x in (column, *files) if not is_person_column(x) and x != table.find(data.subject or "-")]
    rows = recordings_of(
        replace(table, frame=table.frame.drop(columns=drop)), added, file_ids=ids, case_ids=ids, has_audio=False
    )
    recordings = {}
    for row in reversed(rows):
        start, end = (parse_number(row.covariates.get(name, "")) for name in ("start", "end"))
        times: dict[str, Any] = {"start": start, "end": end} if start is not None and end and end > start else {}
        is_person = row.is_person or column == table.find(*OF_PEOPLE)
        recordings[row.case] = replace(row, corpus=corpus, is_person=is_person, **times)
    return recordings, scores, label


def _scored_ids(
    cases: Mapping[str, Case], scores: Mapping[str, float | None], path: Path, *, complete: bool
) -> list[str]:
    def some(names: Iterable[str]) -> str:
        ordered = sorted(names)
        return ", ".join(ordered[:5]) + (f" and {len(ordered) - 5} more" if len(ordered) > 5 else "")

    if extra := scores.keys() - cases.keys():
        raise UserError(
            f"{path} lacks ids that have a score: {some(extra)}. Remove those scores or add the ids. If they are "
            "visits or spans, give the run's data.case."
        )
    labelled = {name for name, case in cases.items() if case.label is not None}
    splits = {cases[name].split for name in scores}
    if complete and (needed := [name for name in labelled - scores.keys() if cases[name].split in splits]):
        raise UserError(f"There is no score for {some(needed)}. Score every labelled id in {path}.")
    scored = {name for name in labelled if scores.get(name) is not None}
    if labelled - scored:
        log.warning(f"{len(labelled - scored)} labelled ids have no score and are left out.")
    if unlabelled := scores.keys() - labelled:
        log.warning(f"{len(unlabelled)} scored ids have no label and are left out.")
    return sorted(scored)
