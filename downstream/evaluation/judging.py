"""`score` and `audit` for anyone's scores. Neither imports PyTorch."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from audio_frontend.errors import UserError
from downstream.evaluation.metrics import sensitivity_at_specificity
from downstream.ranking import Ranking, auc
from manifests.judged import Judged
from manifests.merge import SOURCE_COLUMNS
from manifests.scores import read_score_file
from manifests.tables import Table

if TYPE_CHECKING:  # SciPy is slow to import, and `score` does without it
    from downstream.evaluation.audit.findings import Audit, Findings

COLUMN_SETTINGS = ("match", "subgroups", "ignore", "symptoms")
MOST_FOLDS = 20


def metrics(judged: Judged) -> dict[str, Any]:
    scores, labels = np.array(judged.scores), np.array(judged.labels)
    return {
        "auc": auc(scores, labels),
        "sensitivity_at_95_specificity": sensitivity_at_specificity(scores, labels),
        "positive": int(labels.sum()),
        "negative": int(len(labels) - labels.sum()),
    }


def findings(judged: Judged, settings: "Audit", *, source: str | None, against: Path | None) -> "Findings":
    from downstream.evaluation.audit.findings import Comparison, audit
    from downstream.evaluation.audit.study import Study
    from downstream.evaluation.intervals import Resampling, estimate_difference

    if settings.prevalence is not None and not 0 < settings.prevalence < 1:
        raise UserError(f"The prevalence is {settings.prevalence}. Give a fraction between 0 and 1, such as 0.02.")
    table = Table(judged.path, list(judged.columns), [], [])
    named = {key: tuple(map(table.column, getattr(settings, key))) for key in COLUMN_SETTINGS}
    settings = replace(settings, **named)  # type: ignore[arg-type]
    settings.check(table.columns)

    scores = np.array(judged.scores)
    has_folds = 1 < len(set(judged.folds or [])) <= MOST_FOLDS
    cases = Resampling.of(judged.labels, judged.subjects, judged.folds if has_folds else None)
    study = Study(
        cases,
        judged.columns,
        roles=settings.roles(judged.conventions),
        source=table.column(source) if source else table.find(*SOURCE_COLUMNS),
        seconds=np.array(judged.seconds),
        has_given_folds=has_folds,
    )
    found = audit(scores, study, settings)
    if against:
        other = Ranking(_other_scores(against, judged.ids), cases.labels)
        found = replace(found, against=Comparison(estimate_difference(Ranking(scores, cases.labels), other, cases)))
    return found


def summary(found: "Findings") -> list[str]:
    from downstream.evaluation.audit.sentences import sentences

    return sentences(found, "recordings" if found.people.all < found.cases.all else "subjects")


def _other_scores(path: Path, ids: Sequence[str]) -> np.ndarray:
    file = read_score_file(path)
    scores = file.by_file | file.by_id
    if lacking := [name for name in ids if scores.get(name) is None]:
        raise UserError(f"{path} has no score for '{lacking[0]}'. A paired comparison needs the same ids in both.")
    return np.array([scores[name] for name in ids])
