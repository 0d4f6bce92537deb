"""A run's systems side by side, and what pretraining did for them."""

from collections.abc import Iterator

from downstream.evaluation.decisions import TwoByTwo
from downstream.evaluation.discrimination import Metrics
from downstream.evaluation.intervals import Difference
from respira.recipe.settings import ENSEMBLE, FINAL, FUSION
from respira.report.classes import plots
from respira.report.classes.results import ClassResults, Evaluated, Learning
from respira.report.results import RunResults
from respira.report.section import Cell, Figure, Section, Table, difference_of


def _lines(evaluated: Evaluated) -> Iterator[tuple[str, str, Metrics]]:
    """Of one sound, the ensemble is the final system."""
    sounds = [sound for name, sound in evaluated.systems if name == ENSEMBLE]
    for (name, sound), evaluation in evaluated.systems.items():
        if name != FINAL and (name != ENSEMBLE or len(sounds) > 1):
            yield name, sound, evaluation.metrics
    yield FINAL, FUSION if len(sounds) > 1 else sounds[0], evaluated.systems[FINAL, FUSION].metrics


def systems_table(evaluated: Evaluated, caption: str, *, fold_columns: int = 0) -> Table:
    """The first of the `fold_columns` is the mean of the folds' AUCs, and the second lists them."""
    has_sources = len(set(evaluated.final.cases.sources)) > 1
    header = ["system", "sound", "AUC (95%)", *(["within source (95%)"] if has_sources else [])]
    header += ["sens. at 95% spec.", "unweighted acc.", *["mean of folds", "AUC by fold"][:fold_columns]]
    rows = []
    for name, sound, metrics in _lines(evaluated):
        row: list[Cell] = [name, sound, Figure(metrics.auc_estimate or metrics.auc, 3)]
        if has_sources:
            row.append(Figure(metrics.within_source, 3))
        row += [Figure(metrics.sensitivity_at_95, 3), Figure(metrics.counts.rates()["unweighted_accuracy"], 3)]
        by_fold = " ".join(str(Figure(fold.auc)) for fold in metrics.folds.values())
        of_folds: list[Cell] = [Figure(metrics.mean_fold_auc, 3), by_fold]
        rows.append(row + of_folds[:fold_columns])
    return Table(caption, header, rows, emphasised=FINAL)


def _decisions_table(evaluated: Evaluated) -> Table:
    names = [name for name in TwoByTwo(0, 0, 0, 0).rates() if name != "unweighted_accuracy"]
    rows: list[list[Cell]] = []
    for system, sound, metrics in _lines(evaluated):
        rates = metrics.counts.rates()
        rows.append([system, sound, *(Figure(rates[name], 3) for name in names)])
    threshold = evaluated.systems[FINAL, FUSION].rule.threshold
    at = "thresholds from the other folds" if threshold is None else f"a threshold of {threshold:.3g}"
    header = ["system", "sound", *(name.replace("_", " ").replace("f1", "F1") for name in names)]
    return Table(f"Decisions, at {at}", header, rows, emphasised=FINAL)


def _folds_table(evaluated: Evaluated) -> Table:
    names = list(evaluated.final.metrics.folds)
    rows: list[list[Cell]] = [
        [system, sound, *(Figure(metrics.folds[name].auc, 3) if name in metrics.folds else "" for name in names)]
        for system, sound, metrics in _lines(evaluated)
    ]
    return Table("AUC by fold", ["system", "sound", *(f"fold {name}" for name in names)], rows, emphasised=FINAL)


def _p_value(difference: Difference | None) -> Cell:
    if difference and difference.p < 0.0005:
        return "<0.001"
    return Figure(difference.p if difference else None, 3)


def _kind(within_source: bool) -> str:
    return "within-source AUC" if within_source else "AUC"


def _comparisons_table(results: ClassResults) -> Table:
    rows: list[list[Cell]] = [
        [each.first, each.second, difference_of(each.contrast.difference), _p_value(each.contrast.difference)]
        for each in results.comparisons
    ]
    kind = _kind(any(each.within_source for each in results.comparisons))
    note = "An interval that holds 0 leaves open which system is better. It does not show that they are equal."
    return Table("Paired comparisons, out of fold", ["first", "second", f"difference in {kind} (95%)", "p"], rows, note)


def systems(results: ClassResults, run: RunResults) -> Section:
    valid = results.valid
    tables = {"test": systems_table(results.test, "Test set, by the mean of the fold models")} if results.test else {}
    tables["systems"] = systems_table(valid, "Out of fold", fold_columns=1)
    tables |= {"comparisons": _comparisons_table(results), "decisions": _decisions_table(valid)}
    tables["folds"] = _folds_table(valid)

    sound = FUSION if len(run.sounds) > 1 else run.sounds[0]
    overall = {name: valid.systems[name, sound] for name in run.recipe.systems} | {FINAL: valid.final}
    curves = {name: (each.scores, each.cases.against_reference().labels) for name, each in overall.items()}
    first, table = next(iter(tables.items()))
    return Section(
        "The systems",
        f"Not adjusted, with intervals from resampling {run.terms.people}. {run.pooling}",
        tables,
        {"roc-by-system": plots.roc_curves(curves, strong=FINAL)},
        shown=[first] if len(table.rows) <= 14 else [],
    )


def pretraining_gain(learning: Learning | None) -> list[str]:
    """With the very figures of the table of systems."""
    if not learning or not (found := learning.points[-1].contrast).difference:
        return []
    gain = found.difference.estimate
    effect = "helped" if gain.low > 0 else "did harm" if gain.high < 0 else "made no clear difference"
    return [
        f"With all the labels, pretraining {effect}: the {_kind(learning.within_source)} is {Figure(found.first, 3)} "
        f"with it and {Figure(found.second, 3)} for the untouched checkpoint, "
        f"a difference of {difference_of(found.difference)}."
    ]


def learning(results: ClassResults, run: RunResults) -> Section | None:
    if not (found := results.learning):
        return None
    rows: list[list[Cell]] = []
    for point in found.points:
        pairs = "all folds pooled" if point is found.points[-1] else "within each fold"
        aucs = Figure(point.contrast.first, 3), Figure(point.contrast.second, 3)
        rows.append([point.people, *aucs, difference_of(point.contrast.difference), pairs])
    kind = _kind(found.within_source)
    header = [f"labelled {run.terms.people}", "continued", "untouched", f"difference in {kind} (95%)", "pairs"]
    cause = f"unlabelled recordings or the teacher, {run.teacher}," if run.teacher else "unlabelled recordings"
    note = (
        "The two systems differ only in their pretraining on this corpus, without labels. Where the AUC still rises, "
        f"more labels will help. Where the two lie apart, {cause} did."
    )
    return Section(
        "Label more, or record more?",
        " ".join(pretraining_gain(found)),
        {"learning": Table(f"{found.continued} against {found.untouched}", header, rows, note)},
        {"learning": plots.learning(found)} if len(found.points) > 1 else {},
    )
