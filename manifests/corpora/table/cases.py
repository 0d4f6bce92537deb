"""Gather rows into cases. What a study wrote once for a case or a person holds for all its recordings."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from audio_frontend.errors import UserError
from audio_frontend.spans import Span
from manifests.corpora.table.columns import Columns
from manifests.corpora.table.hints import case_remedy
from manifests.recording import Label
from manifests.tables import Table

log = logging.getLogger("respira")


@dataclass(frozen=True, slots=True)
class Row:
    """`case` is blank where the row speaks of the subject as a whole. `files` maps columns to their cells."""

    index: int
    subject: str
    case: str
    files: dict[str, str]
    label: Label | None
    split: str | None
    fold: int | None
    covariates: dict[str, str] = field(default_factory=dict)
    span: Span = (None, None)

    @property
    def key(self) -> tuple[str, str]:
        return self.subject, self.case


def complete_rows(rows: Sequence[Row], table: Table, columns: Columns) -> list[Row]:
    """The rows that have files, each with what the other rows say of its case and its subject."""
    labelled = _labelled_rows(rows, table, columns)
    described = _descriptions(rows)
    baseline = _baseline(rows, table, columns)
    splits = {row.subject: row.split for row in rows if row.split}
    folds = {row.subject: row.fold for row in rows if row.fold is not None}
    completed = []
    borrowed = 0
    for row in rows:
        if not row.files:
            continue
        person = (row.subject, "")
        giver = row if row.label is not None else labelled.get(row.key) or labelled.get(person) or row
        borrowed += giver is not row
        shared = baseline.get(row.subject, {}) | described.get(person, {}) | described.get(row.key, {})
        completed.append(
            replace(
                row,
                label=giver.label,
                split=row.split or splits.get(row.subject),
                fold=folds.get(row.subject) if row.fold is None else row.fold,
                covariates=shared | giver.covariates | row.covariates,
            )
        )
    if borrowed:
        whose = "case" if columns.case else "subject"
        log.warning(f"{table.path}: {borrowed} rows have no label, and take it from another row of their {whose}.")
    _count_rows_without_files(rows, table)
    return completed


def _labelled_rows(rows: Sequence[Row], table: Table, columns: Columns) -> dict[tuple[str, str], Row]:
    """The first labelled row of each case."""
    first: dict[tuple[str, str], Row] = {}
    for row in rows:
        if row.label is None:
            continue
        earlier = first.setdefault(row.key, row)
        if earlier.label != row.label:
            who = f"case '{row.case}'" if row.case else f"subject '{row.subject}'"
            other = "the opposite" if {row.label, earlier.label} == {0, 1} else "another"
            audio = [(*r.files.values(), r.span) if r.files else r.index for r in rows]
            remedy = case_remedy(table, columns, [r.subject for r in rows], audio, [r.label for r in rows])
            raise UserError(
                f"{table.where(row.index)}: {who} has {other} label in row {table.lines[earlier.index]}. {remedy}"
            )
    return first


def _descriptions(rows: Sequence[Row]) -> dict[tuple[str, str], dict[str, str]]:
    """The covariates in rows without a file, such as REDCap's row for a person or a visit."""
    described: dict[tuple[str, str], dict[str, str]] = {}
    for row in rows:
        if not row.files:
            described[row.key] = row.covariates | described.get(row.key, {})
    return described


def _baseline(rows: Sequence[Row], table: Table, columns: Columns) -> dict[str, dict[str, str]]:
    """For each subject, the columns that the study filled in at one visit only, as it does age and sex."""
    if columns.case not in table.columns or columns.case is None:
        return {}
    visits = defaultdict(set)
    for row in rows:
        for column in row.covariates:
            visits[column].add(table.rows[row.index][columns.case])
    once = {column for column, filled_at in visits.items() if len(filled_at) == 1 and "" not in filled_at}
    if not once or len(visits[columns.case]) < 2:
        return {}
    log.warning(f"{table.path}: filled in for one '{columns.case}' only, and used for all: {', '.join(sorted(once))}.")
    baseline: dict[str, dict[str, str]] = defaultdict(dict)
    for row in reversed(rows):
        baseline[row.subject] |= {column: cell for column, cell in row.covariates.items() if column in once}
    return baseline


def _count_rows_without_files(rows: Sequence[Row], table: Table) -> None:
    heard = {key for row in rows if row.files for key in (row.key, (row.subject, ""))}
    without = [row for row in rows if not row.files]
    unused = [row for row in without if row.key not in heard]
    if len(without) > len(unused):
        log.info(
            f"{table.path}: {len(without) - len(unused)} rows name no file, and describe the recordings of others."
        )
    if unused:
        log.warning(
            f"{table.path}: {len(unused)} rows name no file and belong to no case with one, so they give no recording. "
            f"The first is row {table.lines[unused[0].index]}."
        )
