"""A run's classifiers side by side."""

from collections.abc import Iterator
from functools import partial

from downstream.evaluation.discrimination import Metrics
from downstream.evaluation.evaluate import ClassificationEvaluation
from respira.recipe.settings import ENSEMBLE, FINAL, FUSION
from respira.report.outcome import Terms
from respira.report.section import Cell, Figure, Section, Table
from respira.tasks.classes.report import plots
from respira.tasks.evaluation import Run, RunResults, comparisons_table
from respira.tasks.report import MOST_ROWS_SHOWN


def _lines(evaluation: ClassificationEvaluation) -> Iterator[tuple[str, str, Metrics]]:
    """Of one sound, the ensemble is the final system."""
    first, *others = evaluation.systems[ENSEMBLE]
    for name, by_sound in evaluation.systems.items():
        if name != ENSEMBLE or others:
            yield from ((name, sound, metrics) for sound, metrics in by_sound.items())
    yield FINAL, FUSION if others else first, evaluation.final


def _fold_aucs(metrics: Metrics) -> dict[str, float | None]:
    return {name: fold.auc for name, fold in metrics.by_fold.folds.items()} if metrics.by_fold else {}


def systems_table(evaluation: ClassificationEvaluation, caption: str, *, fold_columns: int = 0) -> Table:
    """The first of the `fold_columns` is the mean of the folds' AUCs, and the second lists them."""
    has_sources = len(set(evaluation.cases.sources)) > 1
    header = ["system", "sound", "AUC (95%)", *(["within source (95%)"] if has_sources else [])]
    header += ["sens. at 95% spec.", "unweighted acc.", *["mean of folds", "AUC by fold"][:fold_columns]]
    rows = []
    for name, sound, metrics in _lines(evaluation):
        aucs = [metrics.auc_estimate, *[metrics.within_source] * has_sources]
        figures = [*aucs, metrics.sensitivity_at_95_specificity, metrics.rates["unweighted_accuracy"]]
        mean = Figure(metrics.by_fold.mean_fold_auc if metrics.by_fold else None, 3)
        of_folds: list[Cell] = [mean, " ".join(str(Figure(auc)) for auc in _fold_aucs(metrics).values())]
        rows.append([name, sound, *(Figure(figure, 3) for figure in figures), *of_folds[:fold_columns]])
    return Table(caption, header, rows, emphasised=FINAL)


def _decisions_table(evaluation: ClassificationEvaluation) -> Table:
    names = [name for name in evaluation.final.rates if name != "unweighted_accuracy"]
    rows: list[list[Cell]] = [
        [system, sound, *(Figure(metrics.rates[name], 3) for name in names)]
        for system, sound, metrics in _lines(evaluation)
    ]
    threshold = evaluation.final.threshold
    at = "thresholds from the other folds" if threshold is None else f"a threshold of {threshold:.3g}"
    header = ["system", "sound", *(name.replace("_", " ").replace("f1", "F1") for name in names)]
    return Table(f"Decisions, at {at}", header, rows, emphasised=FINAL)


def _folds_table(evaluation: ClassificationEvaluation) -> Table:
    names, rows = list(_fold_aucs(evaluation.final)), list[list[Cell]]()
    for system, sound, metrics in _lines(evaluation):
        aucs = _fold_aucs(metrics)
        rows.append([system, sound, *(Figure(aucs[name], 3) if name in aucs else "" for name in names)])
    return Table("AUC by fold", ["system", "sound", *(f"fold {name}" for name in names)], rows, emphasised=FINAL)


def section(run: Run, results: RunResults[ClassificationEvaluation], terms: Terms) -> Section:
    valid = results.valid
    kind = "within-source AUC" if any(each.within_source for each in results.comparisons) else "AUC"
    tables = {"test": systems_table(results.test, "Test set, by the mean of the fold models")} if results.test else {}
    tables |= {
        "systems": systems_table(valid, "Out of fold", fold_columns=1),
        "comparisons": comparisons_table(results.comparisons, f"difference in {kind}", partial(Figure, digits=3)),
        "decisions": _decisions_table(valid),
        "folds": _folds_table(valid),
    }
    curves = {name: valid.systems[name][sound] for name, sound in map(run.over_all_sounds, run.recipe.systems)}
    first, table = next(iter(tables.items()))
    return Section(
        "The systems",
        f"Not adjusted, with intervals from resampling {terms.people}. {results.pooling}",
        tables,
        {"roc-by-system": plots.roc_curves(curves | {FINAL: valid.final}, strong=FINAL)},
        shown=[first] if len(table.rows) <= MOST_ROWS_SHOWN else [],
    )
