"""`score` and `audit` for anyone's scores. Neither imports PyTorch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from audio_frontend.errors import UserError
from downstream.cases import CaseTable
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.audit.study import LENGTH
from manifests.corpora.reading import EVENTS, NUMBER, Conventions, Data, Reading
from manifests.judged import match_scores
from manifests.merge import SOURCE_COLUMNS
from manifests.scores import read_score_file
from manifests.tables import Table

COLUMN_SETTINGS = ("match", "subgroups", "ignore", "symptoms")
MOST_FOLDS = 20


@dataclass(frozen=True)
class GivenScores:
    """The (cases,) `scores` of a table's labelled `cases`, and how the table at `path` was read."""

    scores: np.ndarray
    cases: CaseTable
    path: Path
    data: Data
    conventions: Conventions
    source: str | None
    has_person_ids: bool
    is_from_predict: bool
    against: np.ndarray | None = None


def read_scored(
    scores: Path | None, table: Path, reading: Reading, *, column: str | None, source: str | None = None, complete: bool
) -> GivenScores:
    """`column` holds the scores, and `source` says where a case is from. With `complete`, every case needs a score."""
    if scores is None:
        raise UserError("The scores are None. Give a file, a mapping from id to score, a Series or an array.")
    if reading.data.target == EVENTS:
        raise UserError("Events have no score to judge. Measure a model of events with respira validate.")
    listing = match_scores(scores, table, reading, score_column=column, complete=complete)
    rows = list(listing.cases.values())
    positive = sum(bool(case.label) for case in rows)
    if reading.data.target == NUMBER:
        if len({case.label for case in rows}) < 2:
            raise UserError(f"{len(rows)} ids have a score and a label, all the same. Give labels that vary.")
    elif not 0 < positive < len(rows):
        raise UserError(
            f"{positive} positive and {len(rows) - positive} negative ids have a score. An AUC needs both classes."
        )
    header = Table(table, listing.columns, [], [])
    source = source or reading.data.source
    source = header.column(source) if source else header.find(*SOURCE_COLUMNS)
    cases = CaseTable.of_cases(rows, [listing.seconds[name] for name in listing.cases], listing.columns, source)
    if len(np.unique(cases.folds)) > MOST_FOLDS:
        cases = replace(cases, folds=np.zeros_like(cases.folds))
    is_named_by_corpus = listing.conventions.outcome and not reading.data.label
    return GivenScores(
        scores=np.array([listing.scores[name] for name in cases.names], float),
        cases=cases,
        path=table,
        data=reading.data if is_named_by_corpus else replace(reading.data, label=listing.label),
        conventions=listing.conventions,
        source=source,
        has_person_ids=all(case.is_person for case in rows),
        is_from_predict=listing.is_from_predict,
    )


def for_audit(scored: GivenScores, settings: Audit, against: Path | None) -> tuple[GivenScores, Audit]:
    """With the scores of the second file `against`, and with the `settings` checked."""
    if settings.prevalence is not None and not 0 < settings.prevalence < 1:
        raise UserError(f"The prevalence is {settings.prevalence}. Give a fraction between 0 and 1, such as 0.02.")
    others = _other_scores(against, scored.cases.names) if against else None
    return replace(scored, against=others), _with_known_columns(settings, scored)


def _with_known_columns(settings: Audit, scored: GivenScores) -> Audit:
    """`settings`, with its columns spelt as the table's."""
    columns = list(scored.cases.columns)
    if not np.isnan(scored.cases.seconds).all():
        columns.append(f"({LENGTH})" if LENGTH in columns else LENGTH)
    header = Table(scored.path, columns, [], [])
    named = {key: tuple(map(header.column, getattr(settings, key))) for key in COLUMN_SETTINGS}
    settings = replace(settings, **named)  # type: ignore[arg-type]
    settings.check(scored.cases.columns)
    return settings


def check_threshold(threshold: float, scores: np.ndarray) -> None:
    if isinstance(threshold, str | bool) or not math.isfinite(threshold):
        raise UserError(f"The threshold is {threshold!r}. Give a number on the scale of the scores, such as 0.5.")
    if scores.min() >= 0 and scores.max() <= 1 and not 0 <= threshold <= 1:
        raise UserError(f"The threshold is {threshold:g}, but every score is from 0 to 1. Give it on that scale.")


def _other_scores(path: Path, ids: Sequence[str]) -> np.ndarray:
    file = read_score_file(path)
    scores = file.by_file | file.by_id
    if lacking := [name for name in ids if scores.get(name) is None]:
        raise UserError(f"{path} has no score for '{lacking[0]}'. A paired comparison needs the same ids in both.")
    return np.array([scores[name] for name in ids])
