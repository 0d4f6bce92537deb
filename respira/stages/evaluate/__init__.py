"""Stage 5: metrics, the audit and the report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.files import write_json, write_text
from downstream.store import Features
from manifests.corpora import synthetic
from respira.engine.keys import digest
from respira.engine.units import Round, Unit
from respira.experiment.dataset import SUMMARY, Dataset
from respira.experiment.folder import Folder
from respira.recipe.pretraining import start_of
from respira.recipe.settings import Recipe
from respira.report.model_card import write_card
from respira.report.outcome import Terms, outcome_of
from respira.report.page import write_page, write_parts
from respira.report.results import CodebookUse, RunResults
from respira.report.run import report_run
from respira.stages import pretrain
from respira.stages.evaluate import classes, events, learning, number, shift
from respira.stages.features import shard_units
from respira.stages.fuse import combine
from respira.stages.fuse.events import combine_events


@dataclass(frozen=True)
class Measuring:
    """How one kind of target is measured.

    `measure` turns what `combine` gives into the target's dataclass of figures. Each of `retrains` gives the rounds of
    a check that trains again.
    """

    combine: Callable[[Dataset, Recipe, Folder], Any]
    measure: Callable[[Dataset, Recipe, Folder, Any], object]
    retrains: tuple[Callable[[Dataset, Recipe, Folder], list[Round]], ...] = ()


MEASURES = {
    "classes": Measuring(combine, classes.measure, (shift.retrain, learning.retrain)),
    "number": Measuring(combine, number.measure),
    "events": Measuring(combine_events, events.measure),
}


def _codebook_use(dataset: Dataset, recipe: Recipe, folder: Folder) -> dict[str, CodebookUse]:
    names = [name for name, front_end in recipe.front_ends.items() if front_end.kind == "codes"]
    if not names:
        return {}
    found = {}
    for sound in dataset.sounds:
        store = Features([folder / unit.name for unit in shard_units(dataset, recipe, folder, names[0], sound)])
        codes = np.concatenate([store.read(rows[0]) for rows in list(store.rows_of.values())[:5000]])
        shares = [np.unique(column, return_counts=True)[1] / len(codes) for column in codes.T]
        found[sound] = CodebookUse(sum(map(len, shares)), float(sum(np.exp(-p @ np.log(p)) for p in shares)))
    return found


def _warnings(dataset: Dataset, recipe: Recipe, pretraining: dict[str, Any]) -> list[str]:
    summary = dataset.summary
    said = list(summary.counts.warnings)
    if summary.synthetic:
        said.append(synthetic.NOTICE)
    if recipe.data.split_by == "segment":
        said.append("These figures leak: data.split_by=segment puts one person on both sides of a split.")
    elif not summary.counts.has_person_ids:
        said.append("The corpus has no person ids, so folds are by clip, and one person may be on both sides.")
    for corpus in sorted(corpora := {clip.case.corpus for clip in dataset.clips}):
        if (
            len(corpora) > 1
            and len({clip.case.label for clip in dataset.clips if clip.case.corpus == corpus} - {None}) == 1
        ):
            said.append(f"{corpus} gives one class only, so a model can score well by learning the corpus.")
    return said + [
        f"Pretraining ({sound}): {found['problem']}" for sound, found in pretraining.items() if found["problem"]
    ]


def _terms(dataset: Dataset, recipe: Recipe) -> Terms:
    outcome = outcome_of(recipe.data, dataset.conventions)
    if recipe.data.split_by == "segment":
        return Terms(outcome, "clips", has_person_ids=False)
    has_person_ids = dataset.summary.counts.has_person_ids
    if any(clip.case.id != clip.case.subject for clip in dataset.clips):
        return Terms(outcome, "cases" if has_person_ids else "clips", has_person_ids)
    return Terms(outcome, "people" if has_person_ids else "recordings", has_person_ids)


def _results(dataset: Dataset, recipe: Recipe, folder: Folder) -> RunResults:
    measuring = MEASURES[dataset.target.kind]
    fused = measuring.combine(dataset, recipe, folder)
    pretraining = {name: folder.read_json(f"pretrain/{name}/summary.json") for name in pretrain.models(dataset, recipe)}
    return RunResults(
        name=folder.recipe_name,
        recipe=recipe,
        terms=_terms(dataset, recipe),
        sounds=dataset.sounds,
        counts=dataset.summary.counts,
        stored_summary=folder.read_json(SUMMARY),
        synthetic=dataset.summary.synthetic,
        clips=dataset.clips,
        data_folder=folder / "data",
        pooling=fused.pooling,
        warnings=_warnings(dataset, recipe, pretraining),
        pretraining=pretraining,
        is_from_scratch=start_of(recipe.pretrain) is None,
        codebook_use=_codebook_use(dataset, recipe, folder),
        measured=measuring.measure(dataset, recipe, folder, fused),
    )


def _write(dataset: Dataset, recipe: Recipe, folder: Folder) -> list[Path]:
    results = _results(dataset, recipe, folder)
    report = report_run(results)
    return [
        write_json(folder / "results.json", report.fields),
        write_card(folder / "model", report, results),
        write_page(folder / "report.html", report),
        *write_parts(folder / "report", report),
        *(write_text(folder / name, text) for name, text in report.account.private.items()),
    ]


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    retrained = []
    for retrain in MEASURES[dataset.target.kind].retrains:
        fits = retrain(dataset, recipe, folder)
        yield from fits
        retrained += [folder.stamp(unit.name) for batch in fits[-1:] for unit in batch.units]
    key = digest(folder.stamp("fuse"), retrained, recipe.audit, recipe.compare, recipe.report, folder.recipe_name)
    yield Round([Unit("evaluate", key, partial(_write, dataset, recipe, folder))])
