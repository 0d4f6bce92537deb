"""Match scores to the labels, people and covariates of a table or a corpus."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from audio_frontend.errors import UserError
from audio_frontend.files import is_audio_name
from manifests.corpora import conventions_of, recognise_columns
from manifests.corpora.reading import ROW, Conventions, Reading
from manifests.corpora.table import PATH, SUBJECT
from manifests.corpora.table.columns import chosen_column, columns_of_audio
from manifests.corpora.table.joining import joined
from manifests.labels import WORDS, column_labels
from manifests.merge import read_corpora
from manifests.recording import SPLITS, Recording
from manifests.scores import IDS, ScoreFile, file_key, read_score_file
from manifests.tables import NoHeader, Table, read_pairs, read_table
from manifests.values import parse_number

log = logging.getLogger("respira")
LABELS = ("label", "covid_status", "covid19", "corona_test", "status")
Scores = Mapping[str, float | None]


@dataclass(frozen=True)
class Judged:
    """Scored cases from the table at `path`. Every list has an entry for each of `ids`.

    A label is 0 for negative or the reference, and else 1. `subjects` and `folds` are None where the table names none.
    `seconds` is the length of a span, or NaN. `columns` are the covariates.
    """

    path: Path
    conventions: Conventions
    ids: list[str]
    scores: list[float]
    labels: list[int]
    subjects: list[str] | None
    folds: list[str] | None
    seconds: list[float]
    columns: dict[str, list[str]]


@dataclass(frozen=True, slots=True)
class Case:
    label: float | None
    subject: str
    fold: str
    split: str | None
    seconds: float
    covariates: Mapping[str, str]


@dataclass(frozen=True)
class Listed:
    """The cases by id, and the scores that go by those ids."""

    cases: dict[str, Case]
    scores: Scores
    columns: list[str]
    conventions: Conventions


def judge(
    given: Path | Mapping[str, float], path: Path, reading: Reading, *, score_column: str | None = None, complete: bool
) -> Judged:
    """Match a score file, or a mapping, to the labels. With `complete`, every labelled id needs a score."""
    if isinstance(given, Path):
        scores = read_score_file(given, reading.limits, column=score_column, subject=reading.data.subject)
    else:
        scores = ScoreFile({str(name): float(score) for name, score in given.items()})
    for name, score in scores.by_id.items():
        if score is not None and not math.isfinite(score):
            raise UserError(f"The score of '{name}' is {score}. Give a finite number.")
    is_one_file = isinstance(given, Path) and path.is_file() and given.samefile(path)
    listed = _list_cases(path, scores if is_one_file else replace(scores, own_columns=()), reading)
    ids = _scored_ids(listed, path, complete=complete)
    cases = [listed.cases[name] for name in ids]
    labels = [int(bool(case.label)) for case in cases]
    if len(counts := Counter(labels)) < 2:
        raise UserError(f"{counts[1]} positive and {counts[0]} negative ids have a score. An AUC needs both classes.")
    has_subjects = any(case.subject for case in cases)
    return Judged(
        path=path,
        conventions=listed.conventions,
        ids=ids,
        scores=[listed.scores[name] or 0.0 for name in ids],
        labels=labels,
        subjects=[case.subject or f"\0{i}" for i, case in enumerate(cases)] if has_subjects else None,
        folds=[case.fold for case in cases] if any(case.fold for case in cases) else None,
        seconds=[case.seconds for case in cases],
        columns={name: [case.covariates.get(name, "") for case in cases] for name in listed.columns},
    )


def _some(names: Iterable[str]) -> str:
    ordered = sorted(names)
    return ", ".join(ordered[:5]) + (f" and {len(ordered) - 5} more" if len(ordered) > 5 else "")


def _scored_ids(listed: Listed, path: Path, *, complete: bool) -> list[str]:
    cases, scores = listed.cases, listed.scores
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


def _list_cases(path: Path, scores: ScoreFile, reading: Reading) -> Listed:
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
        known = {*WORDS, *(word.casefold() for word in (*data.positive, *data.negative, *data.classes))}
        return read_pairs(path, lambda cell: cell.casefold() in known, reading.limits, scores.keys()), "value"
    table = joined(table, reading)
    return table, table.column(data.label) if data.label else table.column(*LABELS)


def _id_names(reading: Reading) -> list[str]:
    return [*filter(None, (reading.data.subject, reading.data.path)), *IDS]


def _ids(table: Table, scored: Collection[str], reading: Reading) -> tuple[str, list[str]]:
    """The column that the scores are keyed by. A file may go by its stem."""
    candidates = []
    for column in dict.fromkeys(filter(None, map(table.find, _id_names(reading)))):
        cells = [" ".join(row[column].split()) for row in table.rows]
        candidates.append((column, cells))
        if cells and is_audio_name(cells[0].lstrip("./\\")):
            candidates.append((column, [PurePosixPath(cell.replace("\\", "/")).stem for cell in cells]))
    return max(candidates, key=lambda candidate: len(set(scored).intersection(candidate[1])))


def _from_table(table: Table, label: str, scores: ScoreFile, reading: Reading) -> Listed:
    data = reading.data
    id_column, ids = _ids(table, scores.by_id, reading)
    labels = column_labels(table, label, data.positive, data.negative, classes=data.classes)
    person, fold = (
        chosen_column(table, "subject", data.subject, *SUBJECT),
        chosen_column(table, "fold", data.fold, "fold"),
    )
    split = table.find(data.split or "split")
    cases: dict[str, Case] = {}
    for index, (name, value, row) in enumerate(zip(ids, labels, table.rows, strict=True)):
        earlier = cases.get(name)
        if earlier and None not in (earlier.label, value) and earlier.label != value:
            first = next(i for i, other in enumerate(ids) if other == name and labels[i] is not None)
            raise UserError(f"{table.where(index)}: '{name}' has the opposite label in row {table.lines[first]}.")
        if earlier is None or earlier.label is None:
            part = SPLITS.get(row[split].casefold()) if split else None
            cases[name] = Case(value, row.get(person or "", ""), row.get(fold or "", ""), part, _seconds(row), row)
    structure = {id_column, label, person, fold, table.find(*PATH), *scores.own_columns}
    conventions = conventions_of(recognise_columns(table.columns), replace(data, label=label))
    return Listed(cases, scores.by_id, [name for name in table.columns if name not in structure], conventions)


def _seconds(row: Mapping[str, str]) -> float:
    if "start" not in row or "end" not in row:
        return math.nan
    start, end = parse_number(row["start"]), parse_number(row["end"])
    return end - start if start is not None and end is not None and end > start else math.nan


def _from_study(path: Path, scores: ScoreFile, reading: Reading) -> Listed:
    """`predict` gives a score for each case and for each file. The cases' are taken, if the labels are theirs."""
    try:
        recordings = read_corpora([path], reading)
    except UserError:
        if reading.data.case or not scores.by_file:
            raise
        recordings = read_corpora([path], replace(reading, data=replace(reading.data, case=ROW)))
    cases = {recording.case_id: _case(recording) for recording in reversed(recordings)}
    chosen = scores.by_id
    if scores.by_file and not (chosen and chosen.keys() <= cases.keys()):
        cases = {file_key(recording.name, *recording.span): _case(recording) for recording in recordings}
        chosen = scores.by_file
    columns = dict.fromkeys(name for recording in recordings for name in recording.covariates)
    conventions = conventions_of((recording.corpus for recording in recordings), reading.data)
    return Listed(cases, chosen, [name for name in columns if name not in scores.own_columns], conventions)


def _case(recording: Recording) -> Case:
    seconds = math.nan if recording.end is None else recording.end - (recording.start or 0)
    fold = "" if recording.fold is None else str(recording.fold)
    return Case(recording.label, recording.subject, fold, recording.split, seconds, recording.covariates)
