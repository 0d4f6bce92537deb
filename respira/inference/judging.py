"""`score` and `audit`: anyone's scores against a table's labels. Neither imports PyTorch."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.errors import UserError
from downstream.cases import CaseTable
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.audit.study import LENGTH
from downstream.evaluation.channels import control_inputs
from downstream.evaluation.judging import GivenScores
from manifests.corpora import settings as data_settings
from manifests.corpora.reading import Data, Reading
from manifests.merge import SOURCE_COLUMNS, applicable
from manifests.scores import match_scores
from manifests.screening import read_channels
from manifests.tables import as_source, find_column, require_column
from manifests.tables.memory import is_path, is_table
from respira.experiment.dataset import MANIFEST, Dataset
from respira.experiment.folder import Folder
from respira.experiment.marker import FORMAT_VERSION, Marker, read_marker
from respira.recipe.reader import build
from respira.report.content import Report
from respira.tasks import for_task, task_of

COLUMN_SETTINGS = ("match", "subgroups", "ignore", "symptoms")
LABEL_SETTINGS = {"label", "positive", "negative", "classes", "task"}
MOST_FOLDS = 20


@dataclass(frozen=True)
class _Run:
    """The experiment that wrote a file of scores. A table does not say that they are out of fold, but the run does."""

    marker: Marker
    dataset: Dataset[Any]

    @classmethod
    def of(cls, scores: Any) -> "_Run | None":
        parents = Path(scores).resolve().parents if is_path(scores) else ()
        folder = next((each.parent for each in parents if each.name == "scores" and read_marker(each.parent)), None)
        if not folder or not (folder / MANIFEST).exists() or not (marker := read_marker(folder)):
            return None
        if marker.format_version < FORMAT_VERSION:
            from respira.experiment.migrate import current_marker, migrate

            migrate(folder)
            marker = current_marker(folder) or marker
        data = build(Data, marker.resolved["data"])
        return cls(marker, Dataset(Folder(folder), data, task_of(data).target))

    def reading(self, table: Any, reading: Reading) -> Reading:
        """The table is read as the run read its own, but for the settings that the user gave."""
        data, given = self.dataset.settings, set(data_settings.given(reading.data))
        kept = {name: getattr(data, name) for name in data_settings.given(data)}
        if not (is_path(table) and [Path(table).resolve()] == [path.resolve() for path in self.marker.data]):
            kept = applicable(data, as_source(table), reading) if is_path(table) or is_table(table) else {}
        given |= LABEL_SETTINGS | {"target"} if given & LABEL_SETTINGS else set()
        kept = {name: value for name, value in (kept | {"target": data.target}).items() if name not in given}
        return for_task(replace(reading, data=replace(reading.data, **kept)))

    def placed(self, given: GivenScores, *, keep_people: bool) -> GivenScores:
        """With the run's folds, people and controls."""
        names = set(given.cases.names)
        clips = [clip for clip in self.dataset.clips if clip.case.id in names and clip.sound in self.dataset.sounds]
        own = CaseTable.of(clips, None)
        if own.names != given.cases.names:
            return given
        cases = replace(given.cases, folds=own.folds)
        if not keep_people:
            cases = replace(cases, groups=own.groups, people_known=own.people_known)
        measured = read_channels(self.dataset.folder / "data", clips)
        keep_level = bool(self.marker.resolved["clean"].get("keep_level"))
        channels = control_inputs(cases, clips, measured, keep_level=keep_level)
        return replace(given, cases=cases, channels=channels, has_given_folds=self.dataset.has_given_folds)


def _read(run: _Run | None, scores: Any, table: Any, reading: Reading, **options: Any) -> GivenScores:
    names_people = bool(reading.data.subject)
    reading = run.reading(table, reading) if run else reading
    if refusal := task_of(reading.data).report.NO_GIVEN_SCORES:
        raise UserError(refusal)
    listing, data = match_scores(scores, table, reading, **options), reading.data
    if len({case.label for case in listing.cases}) < 2:
        raise UserError(f"{len(listing.cases)} ids have a score and a label, all the same. Give labels that vary.")
    source = find_column(listing.columns, *SOURCE_COLUMNS)
    source = require_column(listing.columns, data.source, listing.path) if data.source else source
    cases = CaseTable.of_cases(listing.cases, listing.seconds, listing.columns, source)
    if len(np.unique(cases.folds)) > MOST_FOLDS:
        cases = replace(cases, folds=np.zeros_like(cases.folds))
    is_named_by_corpus = listing.conventions.outcome and not data.label
    given = GivenScores(
        scores=np.array(listing.scores, float),
        cases=cases,
        path=listing.path,
        data=data if is_named_by_corpus else replace(data, label=listing.label),
        conventions=listing.conventions,
        source=source,
        has_person_ids=all(case.is_person for case in listing.cases),
        is_from_predict=listing.is_from_predict,
        against=None if listing.against is None else np.array(listing.against, float),
    )
    return run.placed(given, keep_people=names_people) if run else given


def _completed(settings: Audit, of_run: Audit, given: GivenScores) -> Audit:
    """`settings`, with their columns spelt as the table's, and the run's where they give none."""
    controls = [*given.channels, *([] if np.isnan(given.cases.seconds).all() else [LENGTH])]
    columns = [*given.cases.columns, *(f"({name})" if name in given.cases.columns else name for name in controls)]
    named: dict[str, Any] = {
        key: tuple(require_column(columns, name, given.path) for name in getattr(settings, key))
        for key in COLUMN_SETTINGS
    }
    with_role = {*named["ignore"], *named["symptoms"]}
    for key in COLUMN_SETTINGS:
        inherited = (find_column(columns, name) for name in getattr(of_run, key))
        named[key] = named[key] or tuple(name for name in inherited if name and name not in with_role)
    named |= {key: getattr(of_run, key) for key in ("prevalence", "tolerance") if getattr(settings, key) is None}
    settings = replace(settings, **named)
    settings.check(given.cases.columns)
    return settings


def score(scores: Any, table: Any, reading: Reading, *, column: str | None) -> dict[str, Any]:
    given = _read(_Run.of(scores), scores, table, reading, column=column, complete=True)
    return task_of(given.data).report.score(given)


def audit(
    scores: Any,
    table: Any,
    reading: Reading,
    settings: Audit,
    *,
    column: str | None,
    against: Any,
    threshold: float | None,
) -> Report:
    run = _Run.of(scores)
    given = _read(run, scores, table, reading, column=column, against=against, complete=False)
    of_run = build(Audit, run.marker.resolved["audit"]) if run else Audit()
    return task_of(given.data).report.audit(given, _completed(settings, of_run, given), threshold)
