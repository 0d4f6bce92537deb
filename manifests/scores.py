"""Anyone's scores, matched to the cases of a table or a corpus: `<id> <score>` lines, a table, or an array."""

import logging
import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.clip import Case
from manifests.corpora import conventions_of, recognise_columns
from manifests.corpora.reading import ROW, Conventions, Data, Reading
from manifests.corpora.table.columns import CASE_ID, FILE_ID, PATH, SUBJECT, columns_of_audio, is_own_form, values_in
from manifests.corpora.table.people import is_person_column
from manifests.corpora.table.rows import recordings_of, with_added_columns
from manifests.labels import WORDS
from manifests.merge import read_corpora
from manifests.recording import SPLITS, Recording, span_name
from manifests.tables import NoHeader, Source, Table, read_pairs, read_table, source_path
from manifests.tables.memory import as_table, cells_of, is_path, is_table
from manifests.tables.table import INDEX
from manifests.values import parse_number

log = logging.getLogger("respira")
OF_PEOPLE = (*SUBJECT, "id", "sub_id", "fusion_id", "breathing_id", "cough_id", "speech_id")
IDS = (*OF_PEOPLE, "uuid", *PATH, "cough_filename", "recording", "recording_id", "case_id", "sample_id", INDEX)
SCORES: tuple[str, ...] = ("score", "probability", "prob", "proba", "y_score", "y_prob", "y_proba", "logit")
SCORES += ("prediction", "pred", "y_pred", "value")
LABELS = ("label", "covid_status", "covid19", "corona_test", "status")
PREDICT_COLUMNS = ["file", "sound", "score", "status"]
Scores = dict[str, float | None]
"""By id, with None where `predict` gave no score. Its scores of files go by their absolute path and span."""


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
    reading = Reading(Data(), limits)
    by_id, by_file = _scores_in(_tabulate(path, "score", SCORES, reading), None, reading)
    return {name: score for name, score in (by_id or by_file).items() if score is not None}


def match_scores(
    scores: Any, table: Any, reading: Reading, *, against: Any = None, column: str | None = None, complete: bool
) -> ScoredListing:
    """`column` holds the scores. With `complete`, every labelled case needs one."""
    source: Source
    if is_path(table) and Path(table).is_dir():
        source = Path(table)
    else:
        source = _tabulate(table, "label", [*_id_names(reading), *LABELS, reading.data.label or "label"], reading)
    is_one = scores is table or (is_path(scores) and is_path(table) and Path(scores).resolve() == Path(table).resolve())
    given = source if is_one and isinstance(source, Table) else _with_ids(scores, table, source, column, reading)
    by_id, by_file = _scores_in(given, column, reading, has_labels=is_one)
    of_scores = [name for name in map(given.find, (*SCORES, column or "")) if name and name != reading.data.label]
    recordings, by_name, label = _list_cases(
        given.drop(of_scores) if given is source else source, by_id, by_file, reading
    )
    names = _scored_ids(recordings, by_name, source_path(source), complete=complete)
    others: Scores = {}
    if against is not None:
        for part in _scores_in(_with_ids(against, table, source, None, reading), None, reading):
            others |= part
        if lacking := [name for name in names if others.get(name) is None]:
            raise UserError(
                f"The second system has no score for '{lacking[0]}'. A paired comparison needs the same ids."
            )
    listed = [recordings[name] for name in names]
    return ScoredListing(
        cases=[replace(Case.of(each, each.subject), name=name) for name, each in zip(names, listed, strict=True)],
        scores=[by_name[name] or 0.0 for name in names],
        against=[others[name] or 0.0 for name in names] if others else None,
        seconds=[math.nan if each.end is None else each.end - (each.start or 0) for each in listed],
        columns=list(dict.fromkeys(name for each in listed for name in each.covariates)),
        conventions=conventions_of((each.corpus for each in listed), replace(reading.data, label=label)),
        label=label,
        is_from_predict=given.columns[:4] == PREDICT_COLUMNS,
        path=source_path(source),
    )


def _tabulate(given: Any, what: str, header: Sequence[str], reading: Reading) -> Table:
    """A file, a table, or values alone as the column `what`. A mapping and a Series bring their ids."""
    data = reading.data
    if is_path(given):
        try:
            return read_table(Path(given), [header], reading.limits, data.encoding)
        except NoHeader:
            words = {*WORDS, *(word.casefold() for word in (*data.positive, *data.negative, *data.classes))}
            return read_pairs(Path(given), what, words if what == "label" else (), reading.limits, data.encoding)
    if is_table(given):
        return as_table(given)
    if isinstance(given, Mapping):
        return as_table({"id": list(given), what: list(given.values())})
    columns = {what: cells_of(given, f"The {what}s")}
    if (index := _index_of(given)) is not None and (what == "score" or index.names != [None]):
        columns["id"] = ["/".join(cells_of(x if isinstance(x, tuple) else [x], "The ids")) for x in index]
    return as_table(columns)


def _index_of(given: Any) -> Any:
    """The index of a Series or a DataFrame, or None."""
    return given.index if hasattr(getattr(given, "index", None), "names") else None


def _with_ids(scores: Any, labels: Any, source: Source, column: str | None, reading: Reading) -> Table:
    """Scores without ids go by position, and a Series by its index where that holds the table's own row labels."""
    table = _tabulate(scores, column or "score", [column] if column else SCORES, reading)
    if is_path(scores) or is_table(scores) or not isinstance(source, Table):
        return table
    index, own = _index_of(scores), _index_of(source.frame if _index_of(labels) is None else labels)
    if index is not None and not is_path(labels) and index.names == own.names and index.isin(own).all():
        rivals = [name for name in _id_columns(source, reading) if set(table["id"]) <= set(source[name])]
        if rivals and own.nlevels == 1 and source[rivals[0]] != cells_of(own, "The row labels"):
            raise UserError(
                f"The index of the scores could be the table's rows or its '{rivals[0]}'. For the rows, give "
                f"scores.to_numpy(). For the ids, give scores.rename_axis('{rivals[0]}')."
            )
        if not (index.equals(own) or own.is_unique):
            raise UserError("The table's index repeats, so the scores cannot go by it. Call reset_index() on it.")
        rows = range(len(own)) if index.equals(own) else own.get_indexer(index)
    elif "id" in table.columns and not any(table["id"] == source[name] for name in source.columns):
        return table
    elif len(rows := range(len(table))) != len(source):
        raise UserError(f"There are {len(table)} scores for {len(source)} rows. Give one for each, or give their ids.")
    ids = _row_ids(source, reading)
    return table.assign({"id": [ids[row] for row in rows]})


def _id_names(reading: Reading) -> list[str]:
    return [*filter(None, (reading.data.subject, reading.data.path)), *IDS]


def _id_columns(table: Table, reading: Reading) -> list[str]:
    others = [column for column in table.columns if re.search(r"[\s_.-]id$", column) or is_person_column(column)]
    return list(dict.fromkeys([*filter(None, map(table.find, _id_names(reading))), *others, *columns_of_audio(table)]))


def _cells(table: Table, column: str) -> list[str]:
    return [" ".join(cell.split()) for cell in table[column]]


def _row_ids(table: Table, reading: Reading) -> list[str]:
    """The first column of ids in which none is repeated, or else the rows' numbers."""
    columns = (_cells(table, column) for column in _id_columns(table, reading))
    return next((ids for ids in columns if len(set(ids)) == len(ids)), [f"row {row:07}" for row in range(len(table))])


def _scores_in(table: Table, column: str | None, reading: Reading, has_labels: bool = False) -> tuple[Scores, Scores]:
    """The scores by id and by file. In a table that `has_labels` too, a person's rows need no ids of their own."""
    named = list(dict.fromkeys(filter(None, map(table.find, SCORES))))
    if not (column or named):
        raise UserError(f"{table.path} has no column named 'score'. Name the scores' column with --score.")
    chosen = table.column(column) if column else max(named, key=lambda name: len(set(table[name])) > 2)
    is_from_predict = table.columns[:4] == PREDICT_COLUMNS
    of_ids = max(_id_columns(table, reading), key=lambda name: len(set(table[name])), default=None)
    if has_labels and (of_ids is None or is_person_column(of_ids) or of_ids == table.find(reading.data.subject or "")):
        ids = _row_ids(table, reading)
    else:
        ids = table["file"] if is_from_predict else _cells(table, of_ids or table.column("id"))
    by_id: Scores = {}
    by_file: Scores = {}
    for index, (name, row) in enumerate(zip(ids, table.rows, strict=True)):
        score = None if is_from_predict and row["status"] != "ok" else parse_number(row[chosen])
        if (score is None or not math.isfinite(score)) and (not is_from_predict or row["status"] == "ok"):
            raise UserError(f"{table.where(index)}: the score of '{name}' is '{row[chosen]}'. Give a finite number.")
        if is_from_predict and row["sound"] != "fusion":
            by_file[_file_key(name, parse_number(row.get("start", "")), parse_number(row.get("end", "")))] = score
        elif name in by_id:
            raise UserError(f"{table.where(index)}: '{name}' is repeated. Give one score for each id.")
        else:
            by_id[name] = score
    if not column and not is_from_predict:
        if len(named) > 1 or len(set(by_id.values())) <= 2 < len(ids) / 5:
            log.warning(f"{table.path}: the scores are those in '{chosen}'. For other or graded ones, give --score.")
        _refuse_top_scores(table, chosen, "pred" if has_labels else "label|pred|class")
    return by_id, by_file


def _file_key(file: str, start: float | None, end: float | None) -> str:
    return span_name(os.path.abspath(file), start, end)


def _refuse_top_scores(table: Table, chosen: str, of_classes: str) -> None:
    """A pipeline of Hugging Face gives the score of the class that it predicts, beside that class."""
    scores = [parse_number(cell) or 0.0 for cell in table[chosen]]
    for column in (name for name in table.columns if re.search(of_classes, name) and name != chosen):
        ranked = [cell for _, cell in sorted(zip(scores, table[column], strict=True))]
        changes, classes = sum(map(str.__ne__, ranked, ranked[1:])), len(values_in(table, column))
        if 1 < classes <= min(changes, 10) and 1 / classes <= min(scores) <= max(scores) <= 1:
            raise UserError(
                f"{table.path}: no '{chosen}' is under {1 / classes:.2g}, so it seems to be that of the class in "
                f"'{column}'. Give the positive class's: with two classes, 1 - {chosen} in the rows of the negative "
                f"one. If it is that already, give --score {chosen}."
            )


def _list_cases(
    source: Source, by_id: Scores, by_file: Scores, reading: Reading
) -> tuple[dict[str, Recording], Scores, str | None]:
    """A recording of each case, the scores under the same ids, and the label's column.

    The cases are those of a column of ids, or else those of `run`, which names the visits and the spans.
    """
    data = reading.data
    if isinstance(source, Table):
        table = with_added_columns(source, reading)
        scores = by_id or {Path(file).stem: score for file, score in by_file.items()}
        candidates = [(column, _cells(table, column)) for column in _id_columns(table, reading)]
        candidates += [(x, [PureWindowsPath(file).stem for file in table[x]]) for x in columns_of_audio(table)]
        column, ids = max([*candidates, ("", _row_ids(source, reading))], key=lambda each: len(scores.keys() & each[1]))
        is_as_run = (column and (data.case or by_file or is_own_form(table))) or scores.keys() - ids
        if not (is_as_run and (data.path or table.find(*PATH) or columns_of_audio(table))):
            label = data.label or table.column(*LABELS)
            return _cases_of_ids(table, column, ids, reading.implying(label=label)), scores, label
    try:
        recordings = read_corpora([source], reading)
    except UserError:
        if data.case or not by_file:
            raise
        recordings = read_corpora([source], reading.implying(case=ROW))
    listed = {recording.case_id: recording for recording in reversed(recordings)}
    if by_file and not (by_id and by_id.keys() <= listed.keys()):
        return {_file_key(each.name, *each.span): each for each in recordings}, by_file, data.label
    return listed, by_id, data.label


def _cases_of_ids(table: Table, column: str, ids: Sequence[str], reading: Reading) -> dict[str, Recording]:
    """The ids stand where a study's table has its files. Another system's folds and splits may have any names."""
    data, corpus = reading.data, next(iter(recognise_columns(table.columns)), "")
    are_people, columns = column == table.find(*OF_PEOPLE), {FILE_ID: ids, CASE_ID: ids}
    if folds := table.find(data.fold or "fold"):
        columns[folds] = [str(number % 1000) for number in table.frame[folds].factorize(sort=True)[0]]
    if splits := table.find(data.split or "split"):
        columns[splits] = [cell if cell.casefold() in SPLITS else "" for cell in table[splits]]
    of_files = {column, table.find(*PATH)} - {table.find(data.subject or "")}
    table = table.assign(columns).drop(name for name in of_files if name and not is_person_column(name))
    added = reading.implying(path=None, pattern=None, join=None, join_on=None, case=None)
    recordings = {}
    for row in reversed(recordings_of(table, added, has_audio=False)):
        start, end = (parse_number(row.covariates.get(name, "")) for name in ("start", "end"))
        row = replace(row, start=start, end=end) if start is not None and end and end > start else row
        recordings[row.case] = replace(row, corpus=corpus, is_person=row.is_person or are_people)
    return recordings


def _some(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _scored_ids(cases: Mapping[str, Recording], scores: Scores, path: Path, *, complete: bool) -> list[str]:
    if extra := scores.keys() - cases.keys():
        raise UserError(
            f"{path} lacks ids that have a score: {_some(extra)}. Remove those scores or add the ids. If they are "
            "visits or spans, give the run's data.case."
        )
    labelled, splits = {name for name in cases if cases[name].label is not None}, {cases[x].split for x in scores}
    if complete and (needed := [name for name in labelled - scores.keys() if cases[name].split in splits]):
        raise UserError(f"There is no score for {_some(needed)}. Score every labelled id in {path}.")
    scored = {name for name in labelled if scores.get(name) is not None}
    if labelled - scored:
        log.warning(f"{len(labelled - scored)} labelled ids have no score and are left out.")
    if unlabelled := scores.keys() - labelled:
        log.warning(f"{len(unlabelled)} scored ids have no label and are left out.")
    return sorted(scored)
