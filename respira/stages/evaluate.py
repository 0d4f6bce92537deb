"""Stage 5: metrics, the audit and the report."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.files import write_json
from downstream.audit.findings import audit
from downstream.audit.intervals import Cases, auc_with_interval, paired_difference
from downstream.audit.sentences import sentences
from downstream.audit.shortcuts import controls
from downstream.metrics import Ranking, best_threshold, decide_out_of_fold, summarise
from downstream.store import Features
from downstream.subjects import UNLABELLED, Subjects
from manifests.screening import read_channels
from respira import synthetic
from respira.experiment import Experiment
from respira.model_card import write_card
from respira.recipe import FINAL, FUSION
from respira.stages import pretrain, shift
from respira.stages.features import shard_units
from respira.stages.fuse import Fused, Rows, combine
from respira.stages.train import tested, validated
from respira.units import Unit, digest, read_record

FORMAT_VERSION = 1


def _metrics(scores: np.ndarray, people: Subjects, threshold: float | None, has_source: bool) -> dict[str, Any]:
    """Without a `threshold`, each fold takes one from the others."""
    rows = ~np.isnan(scores) & (people.labels != UNLABELLED)
    scores, labels, folds = scores[rows], people.labels[rows], people.folds[rows]
    decisions = decide_out_of_fold(scores, labels, folds) if threshold is None else scores >= threshold
    found: dict[str, Any] = summarise(scores, labels, decisions)
    cases = Cases.of(labels, people.groups[rows], folds)
    found["auc_interval"] = auc_with_interval(scores, cases)[1]
    if has_source:
        found["within_source_auc"], found["within_source_interval"] = auc_with_interval(
            scores, cases, people.sources[rows]
        )
    if threshold is None:
        found["folds"] = {
            str(k): summarise(scores[folds == k], labels[folds == k], decisions[folds == k]) for k in np.unique(folds)
        }
    return found


def _by_system(metrics: dict[tuple[str, str], dict[str, Any]]) -> dict[str, Any]:
    systems: dict[str, dict[str, Any]] = defaultdict(dict)
    for (name, sound), found in metrics.items():
        systems[name][sound] = found
    return {"final": systems.pop(FINAL)[FUSION], "systems": systems}


def _test_metrics(experiment: Experiment, fused: Fused, people: Subjects) -> dict[str, Any]:
    others, found = tested(experiment), {}
    if not np.any(others.labels != UNLABELLED):
        return {}
    for row, scores in fused.test.items():
        known = ~np.isnan(fused.valid[row])
        threshold = (
            best_threshold(fused.valid[row][known], people.labels[known])
            if len(set(people.labels[known])) == 2
            else 0.5
        )
        found[row] = _metrics(scores, others, threshold, len(set(others.sources)) > 1)
    return {"test": _by_system(found)}


def overall(experiment: Experiment, rows: Rows) -> dict[str, np.ndarray]:
    """Each system's scores over all sounds, and the final ones."""
    sound = FUSION if len(experiment.sounds) > 1 else experiment.sounds[0]
    return {name: rows[name, sound] for name in experiment.recipe.systems} | {FINAL: rows[FINAL, FUSION]}


def _comparisons(experiment: Experiment, rows: Rows, people: Subjects, cases: Cases) -> list[dict[str, Any]]:
    strata, recipe = people.sources if experiment.source else None, experiment.recipe
    rankings = {name: Ranking(scores, people.labels, strata) for name, scores in overall(experiment, rows).items()}
    pairs = [*recipe.compare.items(), *((FINAL, name) for name in recipe.systems if len(recipe.systems) > 1)]
    return [
        {
            "first": a,
            "second": b,
            "within_source": strata is not None,
            **paired_difference(rankings[a], rankings[b], cases),
        }
        for a, b in pairs
    ]


def _control_inputs(experiment: Experiment, people: Subjects) -> dict[str, np.ndarray]:
    """For each subject, the channel of one recording of each sound, side by side."""
    row_of = {name: row for row, name in enumerate(people.names)}
    clips = [clip for clip in experiment.clips if clip.subject in row_of]
    channels = read_channels(experiment.folder / "data", clips)
    codecs = sorted({channel["codec"] for channel in channels})
    vectors = {
        "trivia": [
            [*np.arcsinh(list(c["trivia"].values())), *(c["codec"] == codec for codec in codecs)] for c in channels
        ],
        "background": [c["background"] for c in channels],
    }
    inputs = {}
    for name, values in vectors.items():
        x = np.full((len(row_of), len(experiment.sounds), len(values[0])), np.nan)
        x[[row_of[c.subject] for c in clips], [experiment.sounds.index(c.sound) for c in clips]] = values
        inputs[name] = x.reshape(len(x), -1)
    return inputs


def _codebook_use(experiment: Experiment) -> dict[str, Any]:
    """For each sound, how many codes it uses, and their perplexity summed over the codebooks."""
    found, names = {}, [name for name, f in experiment.recipe.front_ends.items() if f.kind == "codes"]
    for sound in experiment.sounds if names else ():
        store = Features([experiment.folder / unit.name for unit in shard_units(experiment, names[0], sound)])
        codes = np.concatenate([store.read(rows[0]) for rows in list(store.rows_of.values())[:5000]])
        shares = [np.unique(column, return_counts=True)[1] / len(codes) for column in codes.T]
        found[sound] = {"used": sum(map(len, shares)), "perplexity": float(sum(np.exp(-p @ np.log(p)) for p in shares))}
    return found


def _warnings(experiment: Experiment, pretraining: dict[str, Any]) -> list[str]:
    summary, said = experiment.summary, []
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


def _write(experiment: Experiment) -> list[Path]:
    from respira.report.page import write_report

    recipe, fused, people, source = experiment.recipe, combine(experiment), validated(experiment), experiment.source
    final, one_split = fused.valid[FINAL, FUSION], len(set(people.folds)) < 2
    cases = Cases.of(people.labels, people.groups, None if one_split else people.folds)
    found = audit(final, cases, people.columns, source, recipe.audit)
    found["controls"] = controls(_control_inputs(experiment, people), final, cases, people.sources if source else None)
    found["shift"] = shift.results(experiment)
    pretraining = {
        sound: experiment.read_json(f"pretrain/{sound}/summary.json") for sound in pretrain.models(experiment)
    }
    by_person = experiment.summary["has_person_ids"] and recipe.data.split_by == "subject"
    results = {
        "format_version": FORMAT_VERSION,
        "recipe": experiment.name,
        "synthetic": experiment.summary["synthetic"],
        "summary": sentences(found, "subjects" if by_person else "clips"),
        "warnings": _warnings(experiment, pretraining),
        **_by_system({row: _metrics(scores, people, None, bool(source)) for row, scores in fused.valid.items()}),
        **_test_metrics(experiment, fused, people),
        "comparisons": _comparisons(experiment, fused.valid, people, cases),
        "audit": found,
        "data": {key: value for key, value in experiment.summary.items() if key not in ("settings", "format_version")},
        "pretraining": pretraining,
        "codebook_use": _codebook_use(experiment),
    }
    return [
        write_json(experiment.folder / "results.json", results),
        write_card(experiment, results),
        *write_report(experiment, results, people, overall(experiment, fused.valid)),
    ]


def run(experiment: Experiment) -> None:
    recipe, retrained = experiment.recipe, [unit.key for unit in shift.retrain(experiment)]
    key = digest(
        read_record(experiment.folder, "fuse")["key"],
        retrained,
        recipe.audit,
        recipe.compare,
        recipe.report,
        experiment.name,
    )
    experiment.ensure([Unit("evaluate", key, partial(_write, experiment))])
