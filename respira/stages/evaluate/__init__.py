"""Stage 5: metrics, the audit and the report."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from audio_frontend.files import write_json, write_text
from downstream.cases import CaseTable
from downstream.evaluation.json_form import to_json
from downstream.evaluation.phrases import joined
from manifests.recording import span_name
from respira.engine.keys import digest
from respira.engine.units import Round, Unit
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.report.content import Report, ReportContent, capitalised, errors_csv
from respira.report.model_card import write_card
from respira.report.outcome import Cohort, Terms, named_outcome, terms_of
from respira.report.page import write_page, write_parts
from respira.report.section import Section
from respira.stages.evaluate import provenance
from respira.stages.train import fit_rounds
from respira.tasks import task_of
from respira.tasks.evaluation import Run, RunResults

FORMAT_VERSION = 1
ERRORS = "audit/errors.csv"


def _terms(run: Run) -> Terms:
    dataset, recipe = run.dataset, run.recipe
    outcome = named_outcome(recipe.data, dataset.conventions, recipe.report.names)
    if recipe.data.split_by == "segment":
        return Terms(outcome, "clips", has_person_ids=False)
    return terms_of(outcome, CaseTable.of(dataset.clips, None), has_person_ids=dataset.summary.counts.has_person_ids)


def _describe_cohorts(run: Run, results: RunResults[Any], terms: Terms) -> ReportContent:
    """One cohort leads, and the other's sections are folded at the end."""

    def describe(evaluation: Any, context: str, origin: str) -> ReportContent:
        content = task_of(run.recipe.data).report.describe(Cohort(evaluation, terms, context)).qualified(origin)
        return replace(content, card={f"{name}, {context.lower()}": figure for name, figure in content.card.items()})

    valid = describe(results.valid, "Out of fold", ", each scored by models that were not trained on it")
    if results.test is None:
        return valid
    test = describe(results.test, "On the test set", ", in a test set that had no part in training")
    test = replace(test, errors=[{**row, "fold": "test"} for row in test.errors]).named("test set", "test-")
    valid = valid.named("development set", "")
    leading, other = (test, valid) if results.test_leads else (valid, test)
    return leading + ReportContent(
        findings=[f"{other.opening.context}: {sentence}" for sentence in other.findings[:2]],
        appendix=[replace(section, shown=()) for section in (*other.sections, *other.appendix)],
        printed=other.printed,
        card=other.card,
        errors=other.errors,
    )


def _review(run: Run, content: ReportContent) -> ReportContent:
    """Ids and audio stay out of the report. The settings that ask for them lead to the page that has both."""
    listed = f"{ERRORS} lists every case with its files, the worst first. " if content.errors else ""
    command = "To see and hear the errors, run respira review EXP --html review.html on this experiment's folder."
    section = Section("Errors to review", f"{listed}{command} Ids and audio are no part of this page.")
    return ReportContent(findings=[command] * (run.recipe.report.ids or run.recipe.report.audio), appendix=[section])


def report_run(run: Run) -> Report:
    dataset, task, terms = run.dataset, task_of(run.recipe.data), _terms(run)
    results = task.evaluation.evaluate_run(run)
    content = _describe_cohorts(run, results, terms)
    fields = {"format_version": FORMAT_VERSION, "target": task.name, "outcome": content.fields["outcome"]}
    content = replace(task.evaluation.describe_run(run, results, terms, content), fields=fields | to_json(results))
    if changed := provenance.corrections(dataset.summary.counts):
        content = content.qualified(f"; {changed} after the scores were seen, which flatters these figures")
    title = capitalised(content.title) + (" (synthetic)" if dataset.summary.synthetic else "")
    subtitle = (
        f"A model of {joined(dataset.sounds)} recordings, "
        f"trained on {provenance.corpus_name(dataset)} with the recipe {run.folder.recipe_name}"
    )
    content = provenance.data(run, terms, results.pooling) + content + _review(run, content) + provenance.training(run)
    return Report(title, subtitle, content, provenance.warnings(run))


def _write(run: Run) -> list[Path]:
    report, folder = report_run(run), run.folder
    written = [
        write_json(folder / "results.json", report.fields),
        write_card(folder / "model", report, provenance.card_lines(run)),
        write_page(folder / "report.html", report),
        *write_parts(folder / "report", report),
    ]
    if report.content.errors:
        files: dict[str, dict[str, None]] = defaultdict(dict)
        for clip in run.dataset.clips:
            files[clip.case.id][span_name(clip.origin.name, *clip.origin.span)] = None
        written.append(write_text(folder / ERRORS, errors_csv(report.content.errors, files)))
    return written


def rounds(dataset: Dataset[Any], recipe: Recipe, folder: Folder) -> Iterator[Round]:
    run, retrained = Run(dataset, recipe, folder), []
    for refit in task_of(recipe.data).evaluation.refits(run):
        fits = fit_rounds(dataset, recipe, folder, refit.root, refit.systems, refit.splits, refit.title)
        yield from fits
        retrained += [folder.stamp(unit.name) for unit in fits[-1].units]
    key = digest(folder.stamp("fuse"), retrained, recipe.audit, recipe.compare, recipe.report, folder.recipe_name)
    yield Round([Unit("evaluate", key, partial(_write, run))])
