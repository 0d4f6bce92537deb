"""Tables 1 and 2 of Chen et al. 2022, for a recipe that has the paper's systems and fusions."""

from collections.abc import Mapping, Sequence

from downstream.evaluation.evaluate import ClassificationEvaluation
from downstream.evaluation.intervals import Estimate
from respira.recipe.settings import ENSEMBLE, FINAL, FUSION, Recipe
from respira.report.content import ReportContent
from respira.report.section import Cell, Figure, Section, Table
from respira.tasks.evaluation import Run, RunResults

ClassResults = RunResults[ClassificationEvaluation]
METHODS = {
    "baseline": "Official baseline",
    "bilstm": "Baseline 1",
    "cnn": "Baseline 2",
    "supervised": "Supervised pre-train",
    "self_supervised": "Self-supervised pre-train",
}
"""The paper's name for each system, in its order."""
MODELS = {"bilstm": "BiLSTM", "cnn": "CNN"}
BRANCHES = ["supervised", "self_supervised"]
ABSENT = "-"


def _percent(auc: Estimate | None) -> Figure:
    return Figure(auc and Estimate(100 * auc.value, 100 * auc.low, 100 * auc.high))


def _has_sources(results: ClassResults) -> bool:
    return len(set(results.valid.cases.sources)) > 1


def _auc_header(results: ClassResults) -> list[str]:
    return ["Test", "Validation", *(["Validation, within source"] if _has_sources(results) else [])]


def _aucs(results: ClassResults, system: str, sound: str) -> list[Cell]:
    test, valid = (
        cohort and (cohort.final if system == FINAL else cohort.systems.get(system, {}).get(sound))
        for cohort in (results.test, results.valid)
    )
    cells: list[Cell] = [_percent(metrics.auc_estimate) if metrics else ABSENT for metrics in (test, valid)]
    return [*cells, _percent(valid.within_source)] if valid and _has_sources(results) else cells


def _caption(results: ClassResults, subject: str) -> str:
    caption = f"{subject}, in % with 95% intervals"
    return caption if results.test else f"{caption}. There is no labelled test set"


def _shares(weights: Mapping[str, float], names: Sequence[str]) -> list[float]:
    """As they are applied: a name without a weight has 0, and where all have 0 they count equally."""
    given = [weights.get(name, 0) for name in names]
    return [weight / sum(given) if any(given) else 1 / len(given) for weight in given]


def _written(shares: Sequence[float]) -> str:
    if len(set(shares)) == 1 and len(shares) > 1:
        return f"({', '.join([f'1/{len(shares)}'] * len(shares))})"
    return f"({', '.join(f'{share:.2g}' for share in shares)})"


def _ensemble_name(recipe: Recipe) -> str:
    if recipe.ensemble.fitted:
        return "Model ensemble, fitted"
    if set(recipe.members) != set(BRANCHES):
        return f"Model ensemble of {', '.join(recipe.members)}"
    return f"Model ensemble, mu = {_shares(recipe.ensemble.weights, BRANCHES)[0]:.2g}"


def _model(recipe: Recipe, systems: Sequence[str]) -> str:
    kinds = dict.fromkeys(recipe.systems[name].classifier.kind for name in systems)
    return ", ".join(MODELS.get(kind, kind) for kind in kinds)


def _table_1(results: ClassResults, run: Run) -> Table:
    """Systems that the paper lacks follow its own, under their names in the recipe."""
    recipe = run.recipe
    rows: list[list[Cell]] = []
    for sound in run.dataset.sounds:
        lines = [(METHODS[name], name, [name]) for name in METHODS if name in recipe.systems]
        lines.append((_ensemble_name(recipe), ENSEMBLE, recipe.members))
        lines += [(name, name, [name]) for name in recipe.systems if name not in METHODS]
        rows += [[sound, method, _model(recipe, parts), *_aucs(results, name, sound)] for method, name, parts in lines]
    header = ["Sound", "Method", "Model", *_auc_header(results)]
    return Table(_caption(results, "Table 1: the AUC of each method"), header, rows)


def _table_2(results: ClassResults, run: Run) -> Table:
    fusion, sounds = run.recipe.fusion, run.dataset.sounds
    rows: list[list[Cell]] = []
    if "baseline" in run.recipe.systems:
        aucs = _aucs(results, "baseline", FUSION if len(sounds) > 1 else sounds[0])
        rows.append([METHODS["baseline"], _written(_shares(fusion.weights, sounds)), *aucs])
    for name, weights in (fusion.variants_for(sounds) if len(sounds) > 1 else fusion.variants).items():
        aucs = _aucs(results, name, FUSION) if len(sounds) > 1 else _aucs(results, ENSEMBLE, sounds[0])
        rows.append([name.capitalize(), _written(_shares(weights, sounds)), *aucs])
    final = "fitted" if fusion.fitted else _written(_shares(fusion.weights, sounds))
    rows.append(["Final", final, *_aucs(results, FINAL, FUSION)])

    subject = "Table 2: the AUC of each fusion" if len(sounds) > 1 else "Table 2: the AUC with one sound to fuse"
    header = ["Fusion", f"Weights ({', '.join(sounds)})", *_auc_header(results)]
    note = "The paper's weights are for breathing, cough and speech. Those shown are the ones that were applied here."
    return Table(_caption(results, subject), header, rows, note, emphasised="Final")


def content(run: Run, results: ClassResults) -> ReportContent:
    """Empty for any other recipe."""
    if not set(BRANCHES) <= run.recipe.systems.keys() or "fusion1" not in run.recipe.fusion.variants:
        return ReportContent()
    tables = {"chen2022-table-1": _table_1(results, run), "chen2022-table-2": _table_2(results, run)}
    text = (
        "This run's own figures, laid out as in the paper, and not adjusted. Validation is out of fold, with the folds "
        "pooled. The official baseline is the challenge's system, trained here."
    )
    section = Section("The tables of Chen et al. 2022", text, tables, shown=list(tables))
    return ReportContent(sections=[section], printed=list(tables.values()))
