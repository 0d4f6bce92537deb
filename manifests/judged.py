"""Match scores to the cases of a table or a corpus."""

import logging
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from audio_frontend.errors import UserError
from audio_frontend.files import is_audio_name
from manifests.clip import Case
from manifests.corpora import conventions_of, recognise_columns
from manifests.corpora.reading import NUMBER, ROW, Conventions, Reading
from manifests.corpora.table import PATH
from manifests.corpora.table.columns import columns_of_audio, find_columns
from manifests.corpora.table.joining import joined
from manifests.labels import WORDS
from manifests.merge import read_corpora
from manifests.recording import SPLITS, Recording
from manifests.scores import IDS, ScoreFile, file_key, id_columns, read_score_file, row_ids
from manifests.tables import NoHeader, Table, read_pairs, read_table
from manifests.values import parse_number

log = logging.getLogger("respira")
LABELS = ("label", "covid_status", "covid19", "corona_test", "status")
Scores = Mapping[str, float | None]


@dataclass(frozen=True)
class Listing:
    """The `cases` by id, and the `scores` and the `seconds` of spans that go by those ids.

    `columns` are the covariates, and `label` is the column of labels, where it is known.
    """

    cases: dict[str, Case]
    scores: Scores
    seconds: Mapping[str, float]
    columns: list[str]
    conventions: Conventions
    label: str | None
    is_from_predict: bool = False


def match_scores(
    score_path: Path, path: Path, reading: Reading, *, score_column: str | None = None, complete: bool
) -> Listing:
    """The labelled cases that have a score, in the order of their ids. With `complete`, all need one."""
    is_one_file = path.is_file() and score_path.is_file() and score_path.samefile(path)
    scores = read_score_file(
        score_path, reading.limits, column=score_column, subject=reading.data.subject, has_labels=is_one_file
    )
    listing = _list_cases(path, scores if is_one_file else replace(scores, own_columns=()), reading)
    cases = {name: listing.cases[name] for name in _scored_ids(listing, path, complete=complete)}
    return replace(listing, cases=cases, is_from_predict=scores.is_from_predict)


def _some(names: Iterable[str]) -> str:
    ordered = sorted(names)
    return ", ".join(ordered[:5]) + (f" and {len(ordered) - 5} more" if len(ordered) > 5 else "")


def _scored_ids(listing: Listing, path: Path, *, complete: bool) -> list[str]:
    cases, scores = listing.cases, listing.scores
    if extra := scores.keys() - cases.keys():
        raise UserError(
            f"{path} lacks ids that have a score: {_some(extra)}. Remove those scores or add the ids. If they are "
            "visits or spans, give the run's data.case."
        )
    labelled = {name for name, case in cases.items() if case.label is not None}
    splits = {cases[name].split for name in scores}
    missing = labelled - scores.keys()
    if complete and (needed := [name for name in missing if cases[name].split in splits]):
        raise UserError(f"There is no score for {_some(needed)}. Score every labelled id in {path}.")
    refused = {name for name in labelled - missing if scores[name] is None}
    if missing or refused:
        log.warning(f"{len(missing | refused)} labelled ids have no score and are left out.")
    if unlabelled := scores.keys() - labelled:
        log.warning(f"{len(unlabelled)} scored ids have no label and are left out.")
    return sorted(labelled - missing - refused)


def _list_cases(path: Path, scores: ScoreFile, reading: Reading) -> Listing:
    """A table is read by its column of ids, or else as `run` reads it, which names the visits and the spans."""
    if path.is_dir() or reading.data.case:
        return _from_study(path, scores, reading)
    try:
        table, label = _open(path, scores.by_id, reading)
    except NoHeader:
        return _from_study(path, scores, reading)
    if scores.by_file and (table.find(*PATH) or columns_of_audio(table)):
        return _from_study(path, scores, reading)
    by_id = scores.by_id or {Path(file).stem: score for file, score in scores.by_file.items()}
    return _from_table(table, label, replace(scores, by_id=by_id), reading)


def _open(path: Path, scores: Scores, reading: Reading) -> tuple[Table, str]:
    """The table, and its label's column."""
    data = reading.data
    try:
        table = read_table(path, [_id_names(reading)], reading.limits, data.encoding)
    except NoHeader:
        if data.label:
            raise
        if data.target == NUMBER:
            return read_pairs(path, lambda cell: parse_number(cell) is not None, reading.limits), "value"
        known = {*WORDS, *(word.casefold() for word in (*data.positive, *data.negative, *data.classes))}
        return read_pairs(path, lambda cell: cell.casefold() in known, reading.limits, scores.keys()), "value"
    table = joined(table, reading)
    return table, table.column(data.label) if data.label else table.column(*LABELS)


def _id_names(reading: Reading) -> list[str]:
    return [*filter(None, (reading.data.subject, reading.data.path)), *IDS]


def _ids(table: Table, scored: Collection[str], reading: Reading) -> tuple[str, list[str]]:
    """The column that the scores are keyed by, and each row's id. A file may go by its stem."""
    candidates = []
    for column in id_columns(table, _id_names(reading)):
        cells = [" ".join(row[column].split()) for row in table.rows]
        candidates.append((column, cells))
        if cells and is_audio_name(cells[0].lstrip("./\\")):
            candidates.append((column, [PurePosixPath(cell.replace("\\", "/")).stem for cell in cells]))
    candidates.append((candidates[0][0], row_ids(table)))
    return max(candidates, key=lambda candidate: len(set(scored).intersection(candidate[1])))


def _fold_numbers(table: Table, column: str | None) -> Sequence[int | None]:
    """Another system's folds may have any names."""
    if column is None:
        return [None] * len(table.rows)
    cells = [row[column] for row in table.rows]
    numbers = {cell: number for number, cell in enumerate(sorted(set(cells)))}
    return [numbers[cell] for cell in cells]


def _from_table(table: Table, label: str, scores: ScoreFile, reading: Reading) -> Listing:
    """The ids stand where a study's table has its files, and the other columns are chosen as for a study."""
    id_column, ids = _ids(table, scores.by_id, reading)
    columns = find_columns(table, replace(reading.data, path=id_column))
    rows = reading.labelled(table, label)
    folds = _fold_numbers(table, columns.fold)
    first: dict[str, int] = {}
    for index, (name, (_, value, _)) in enumerate(zip(ids, rows, strict=True)):
        earlier = rows[first.setdefault(name, index)][1]
        if earlier is None:
            first[name] = index
        elif value not in (None, earlier):
            raise UserError(f"{table.where(index)}: '{name}' has another label in row {table.lines[first[name]]}.")

    cases, seconds = {}, {}
    for name, index in first.items():
        row, value, covariates = rows[index]
        person = " ".join(row[columns.subject].split()) if columns.subject else ""
        cases[name] = Case(
            subject=person or name,
            group=person or f"case {name}",
            label=value,
            split=SPLITS.get(row[columns.split].casefold(), "") if columns.split else "",
            fold=folds[index],
            covariates=covariates,
            is_person=columns.subject is not None,
            name=name,
        )
        seconds[name] = _seconds(row)
    structure = {id_column, label, columns.subject, columns.fold, table.find(*PATH), *scores.own_columns}
    covariate_columns = [name for name in table.columns if name not in structure]
    conventions = conventions_of(recognise_columns(table.columns), replace(reading.data, label=label))
    return Listing(cases, scores.by_id, seconds, covariate_columns, conventions, None if label == "value" else label)


def _seconds(row: Mapping[str, str]) -> float:
    if "start" not in row or "end" not in row:
        return math.nan
    start, end = parse_number(row["start"]), parse_number(row["end"])
    return end - start if start is not None and end is not None and end > start else math.nan


def _from_study(path: Path, scores: ScoreFile, reading: Reading) -> Listing:
    """`predict` gives a score for each case and for each file. The cases' are taken, if the labels are theirs."""
    try:
        recordings = read_corpora([path], reading)
    except UserError:
        if reading.data.case or not scores.by_file:
            raise
        recordings = read_corpora([path], replace(reading, data=replace(reading.data, case=ROW)))
    listed: dict[str, Recording] = {recording.case_id: recording for recording in reversed(recordings)}
    chosen = scores.by_id
    if scores.by_file and not (chosen and chosen.keys() <= listed.keys()):
        listed = {file_key(recording.name, *recording.span): recording for recording in recordings}
        chosen = scores.by_file
    cases = {name: replace(Case.of(each, each.subject), name=name) for name, each in listed.items()}
    seconds = {name: math.nan if each.end is None else each.end - (each.start or 0) for name, each in listed.items()}
    columns = dict.fromkeys(name for recording in recordings for name in recording.covariates)
    covariate_columns = [name for name in columns if name not in scores.own_columns]
    conventions = conventions_of((recording.corpus for recording in recordings), reading.data)
    return Listing(cases, chosen, seconds, covariate_columns, conventions, reading.data.label)
