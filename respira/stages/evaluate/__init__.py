"""Stage 5: metrics, the audit and the report."""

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
from respira.engine.units import Correction, Unit
from respira.experiment.folder import Experiment
from respira.recipe.settings import FINAL, FUSION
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


def _codebook_use(experiment: Experiment) -> dict[str, Any]:
    """For each sound, how many codes it uses, and their perplexity summed over the codebooks."""
    names = [name for name, front_end in experiment.recipe.front_ends.items() if front_end.kind == "codes"]
    if not names:
        return {}
    found = {}
    for sound in experiment.sounds:
        store = Features([experiment.folder / unit.name for unit in shard_units(experiment, names[0], sound)])
        codes = np.concatenate([store.read(rows[0]) for rows in list(store.rows_of.values())[:5000]])
        shares = [np.unique(column, return_counts=True)[1] / len(codes) for column in codes.T]
        found[sound] = {"used": sum(map(len, shares)), "perplexity": float(sum(np.exp(-p @ np.log(p)) for p in shares))}
    return found


def _warnings(experiment: Experiment, pretraining: dict[str, Any]) -> list[str]:
    summary = experiment.summary
    said = list(summary.get("warnings", []))
    if summary["synthetic"]:
        said.append(synthetic.NOTICE)
    if experiment.recipe.data.split_by == "segment":
        said.append("These figures leak: data.split_by=segment puts one person on both sides of a split.")
    elif not summary["has_person_ids"]:
        said.append("The corpus has no person ids, so folds are by clip, and one person may be on both sides.")
    for corpus in sorted(corpora := {clip.corpus for clip in experiment.clips}):
        if len(corpora) > 1 and len({clip.label for clip in experiment.clips if clip.corpus == corpus} - {None}) == 1:
            said.append(f"{corpus} gives one class only, so a model can score well by learning the corpus.")
    return said + [
        f"Pretraining ({sound}): {found['problem']}" for sound, found in pretraining.items() if found["problem"]
    ]


def _unit_of(experiment: Experiment, cases: CaseTable) -> str:
    """What a row is called, in the plural."""
    if set(cases.names) - {clip.subject for clip in experiment.clips}:
        return "cases"
    by_person = experiment.summary["has_person_ids"] and experiment.recipe.data.split_by == "subject"
    return "subjects" if by_person else "clips"


def _test_results(experiment: Experiment, fused: Fused) -> tuple[dict[str, Any], Findings | None]:
    """The figures and the audit of a labelled test set, or nothing."""
    cases = tested(experiment)
    if not np.any(cases.labels != UNLABELLED):
        return {}, None
    row, findings = (FINAL, FUSION), None
    results = test_metrics(fused, cases.against_reference())
    kept = (cases.labels != UNLABELLED) & ~np.isnan(fused.test[row])
    judged = cases.against_reference().select(kept)
    if len(set(judged.labels)) == 2:
        findings = audit(fused.test[row][kept], study_of(experiment, judged), experiment.recipe.audit)
        results["audit"] = as_json(findings)
        results |= class_metrics(experiment.conventions, fused.test_by_class[row], cases, fused.thresholds[row])
    return {"test": results}, findings


def _results(experiment: Experiment, fused: Fused) -> tuple[dict[str, Any], Findings, Findings | None]:
    by_class = validated(experiment)
    cases = by_class.against_reference()
    study = study_of(experiment, cases)
    findings = audit(fused.valid[FINAL, FUSION], study, experiment.recipe.audit)
    findings = replace(findings, shifts=shift.results(experiment))
    test_results, test_findings = _test_results(experiment, fused)
    pretraining = {name: experiment.read_json(f"pretrain/{name}/summary.json") for name in pretrain.models(experiment)}
    results = {
        "format_version": FORMAT_VERSION,
        "recipe": experiment.name,
        "synthetic": experiment.summary["synthetic"],
        "pooling": fused.pooling,
        "warnings": _warnings(experiment, pretraining),
        **valid_metrics(experiment, fused, cases),
        **class_metrics(experiment.conventions, fused.valid_by_class[FINAL, FUSION], by_class),
        **test_results,
        "comparisons": comparisons(experiment, fused.valid, cases, study.cases),
        **learning.results(experiment, cases, overall(experiment, fused.valid)),
        "audit": as_json(findings),
        "data": {key: value for key, value in experiment.summary.items() if key not in ("settings", "format_version")},
        "pretraining": pretraining,
        "codebook_use": _codebook_use(experiment),
    }
    summary = opening(
        results, findings, test_findings, _unit_of(experiment, cases), has_given_folds=study.has_given_folds
    )
    return (
        results | {"summary": summary, "methods": methods(results, findings, experiment.recipe)},
        findings,
        test_findings,
    )


def _write(experiment: Experiment) -> list[Path]:
    from respira.report.page import write_report

    recipe, fused = experiment.recipe, combine(experiment)
    results, findings, test_findings = _results(experiment, fused)
    cases, scores = validated(experiment).against_reference(), overall(experiment, fused.valid)
    return [
        write_json(experiment.folder / "results.json", results),
        write_card(experiment.folder / "model", recipe, experiment.sounds, results),
        *write_report(
            experiment.folder,
            results,
            cases,
            scores,
            findings=findings,
            tested=test_findings,
            clips=experiment.clips,
            settings=recipe.report,
        ),
    ]


def run(experiment: Experiment) -> None:
    recipe = experiment.recipe
    retrained = [experiment.stamp(unit.name) for unit in (*shift.retrain(experiment), *learning.retrain(experiment))]
    key = digest(experiment.stamp("fuse"), retrained, recipe.audit, recipe.compare, recipe.report, experiment.name)
    experiment.ensure([Unit("evaluate", key, partial(_write, experiment), (JOINT_ADJUSTMENT,))])
