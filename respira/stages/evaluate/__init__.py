"""Stage 5: metrics, the audit and the report."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.files import write_json
from downstream.cases import UNLABELLED, CaseTable
from downstream.evaluation.audit.as_json import as_json
from downstream.evaluation.audit.findings import Findings, audit
from downstream.store import Features
from manifests.corpora import synthetic
from respira.compat.keys import digest
from respira.engine.units import Correction, Round, Unit
from respira.experiment.dataset import SUMMARY, Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import FINAL, FUSION, Recipe
from respira.report.model_card import write_card
from respira.report.prose import methods, opening
from respira.stages import pretrain
from respira.stages.evaluate import learning, shift
from respira.stages.evaluate.auditing import study_of
from respira.stages.evaluate.classes import class_metrics
from respira.stages.evaluate.metrics import comparisons, overall, test_metrics, valid_metrics
from respira.stages.features import shard_units
from respira.stages.fuse import Fused, combine
from respira.stages.train import tested, validated

FORMAT_VERSION = 1
JOINT_ADJUSTMENT = Correction("joint-adjustment", "the audit missed confounders that act together")


def _codebook_use(dataset: Dataset, recipe: Recipe, folder: Folder) -> dict[str, Any]:
    """For each sound, how many codes it uses, and their perplexity summed over the codebooks."""
    names = [name for name, front_end in recipe.front_ends.items() if front_end.kind == "codes"]
    if not names:
        return {}
    found = {}
    for sound in dataset.sounds:
        store = Features([folder / unit.name for unit in shard_units(dataset, recipe, folder, names[0], sound)])
        codes = np.concatenate([store.read(rows[0]) for rows in list(store.rows_of.values())[:5000]])
        shares = [np.unique(column, return_counts=True)[1] / len(codes) for column in codes.T]
        found[sound] = {"used": sum(map(len, shares)), "perplexity": float(sum(np.exp(-p @ np.log(p)) for p in shares))}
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


def _unit_of(dataset: Dataset, recipe: Recipe, cases: CaseTable) -> str:
    """What a row is called, in the plural."""
    if set(cases.names) - {clip.case.subject for clip in dataset.clips}:
        return "cases"
    by_person = dataset.summary.counts.has_person_ids and recipe.data.split_by == "subject"
    return "subjects" if by_person else "clips"


def _test_results(
    dataset: Dataset, recipe: Recipe, folder: Folder, fused: Fused
) -> tuple[dict[str, Any], Findings | None]:
    """The figures and the audit of a labelled test set, or nothing."""
    cases = tested(dataset)
    if not np.any(cases.labels != UNLABELLED):
        return {}, None
    row, findings = (FINAL, FUSION), None
    results = test_metrics(fused, cases.against_reference())
    kept = (cases.labels != UNLABELLED) & ~np.isnan(fused.test[row])
    judged = cases.against_reference().select(kept)
    if len(set(judged.labels)) == 2:
        findings = audit(fused.test[row][kept], study_of(dataset, recipe, folder, judged), recipe.audit)
        results["audit"] = as_json(findings)
        results |= class_metrics(dataset.conventions, fused.test_by_class[row], cases, fused.thresholds[row])
    return {"test": results}, findings


def _results(
    dataset: Dataset, recipe: Recipe, folder: Folder, fused: Fused
) -> tuple[dict[str, Any], Findings, Findings | None]:
    by_class = validated(dataset)
    cases = by_class.against_reference()
    study = study_of(dataset, recipe, folder, cases)
    findings = audit(fused.valid[FINAL, FUSION], study, recipe.audit)
    findings = replace(findings, shifts=shift.results(dataset, recipe, folder))
    test_results, test_findings = _test_results(dataset, recipe, folder, fused)
    pretraining = {name: folder.read_json(f"pretrain/{name}/summary.json") for name in pretrain.models(dataset, recipe)}
    results = {
        "format_version": FORMAT_VERSION,
        "recipe": folder.recipe_name,
        "synthetic": dataset.summary.synthetic,
        "pooling": fused.pooling,
        "warnings": _warnings(dataset, recipe, pretraining),
        **valid_metrics(dataset, fused, cases),
        **class_metrics(dataset.conventions, fused.valid_by_class[FINAL, FUSION], by_class),
        **test_results,
        "comparisons": comparisons(dataset, recipe, fused.valid, cases, study.cases),
        **learning.results(dataset, recipe, folder, cases, overall(dataset, recipe, fused.valid)),
        "audit": as_json(findings),
        "data": {
            key: value for key, value in folder.read_json(SUMMARY).items() if key not in ("settings", "format_version")
        },
        "pretraining": pretraining,
        "codebook_use": _codebook_use(dataset, recipe, folder),
    }
    summary = opening(
        results, findings, test_findings, _unit_of(dataset, recipe, cases), has_given_folds=study.has_given_folds
    )
    return (
        results | {"summary": summary, "methods": methods(results, findings, recipe)},
        findings,
        test_findings,
    )


def _write(dataset: Dataset, recipe: Recipe, folder: Folder) -> list[Path]:
    from respira.report.page import write_report

    fused = combine(dataset, recipe, folder)
    results, findings, test_findings = _results(dataset, recipe, folder, fused)
    cases, scores = validated(dataset).against_reference(), overall(dataset, recipe, fused.valid)
    return [
        write_json(folder / "results.json", results),
        write_card(folder / "model", recipe, dataset.sounds, results),
        *write_report(
            folder.path,
            results,
            cases,
            scores,
            findings=findings,
            tested=test_findings,
            clips=dataset.clips,
            settings=recipe.report,
        ),
    ]


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    retrained = []
    for fits in (shift.retrain(dataset, recipe, folder), learning.retrain(dataset, recipe, folder)):
        yield from fits
        retrained += [folder.stamp(unit.name) for batch in fits[-1:] for unit in batch.units]
    key = digest(folder.stamp("fuse"), retrained, recipe.audit, recipe.compare, recipe.report, folder.recipe_name)
    yield Round([Unit("evaluate", key, partial(_write, dataset, recipe, folder), (JOINT_ADJUSTMENT,))])
