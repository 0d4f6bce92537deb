"""The report of a run: what its target says, in a frame that holds for any target."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from downstream.evaluation.phrases import joined
from respira.recipe.settings import Recipe
from respira.report import plots
from respira.report.account import Account, Report, capitalised
from respira.report.classes import run as classes
from respira.report.classes.results import ClassResults
from respira.report.events import run as events
from respira.report.events.results import EventResults
from respira.report.flow import coverage, run_flow
from respira.report.number import run as number
from respira.report.number.run import NumberResults
from respira.report.reading import reading_section
from respira.report.results import RunResults
from respira.report.section import Section, Table

FORMAT_VERSION = 1


def _pretraining(run: RunResults) -> Section:
    curves = {"loss": "contrastive loss, bits", "perplexity": "code perplexity"} if run.pretraining else {}
    rows = [[sound, str(use.used), f"{use.perplexity:.0f}"] for sound, use in run.codebook_use.items()]
    return Section(
        "Pretraining",
        "The loss should fall below chance while many codes stay in use. Thin lines are training batches.",
        {"codebook": Table("Use of the codebook", ["sound", "codes used", "perplexity"], rows)},
        {f"pretraining-{key}": plots.pretraining(run.pretraining, key, label) for key, label in curves.items()},
    )


ACCOUNTS: dict[type, Callable[[Any, RunResults], Account]] = {
    ClassResults: classes.account,
    NumberResults: number.account,
    EventResults: events.account,
}
"""For each target's dataclass of figures, what says them."""
SECTIONS: list[Callable[[RunResults], Section | None]] = [_pretraining, reading_section]
"""What follows the target's own sections, in any run."""


def _members(recipe: Recipe) -> list[str]:
    return [
        f"{name} (classifier {system.classifier.kind}, on {recipe.features[system.features].kind} features)"
        for name, system in recipe.systems.items()
        if name in recipe.members
    ]


def _methods(run: RunResults) -> str:
    """How the scores were made. The target says how they were measured."""
    said = [
        f"Of {run.counts.recordings} recordings, {run.counts.usable} passed the checks for damage, silence and copies.",
        f"The scores were those of {joined(_members(run.recipe))}.",
    ]
    if run.pretraining:
        how = "pretrained from scratch" if run.is_from_scratch else "further pretrained"
        said.append(f"A wav2vec 2.0 was {how} on the development audio, without labels.")
    if run.teacher:
        said.append(f"As a second loss, it predicted the hidden states of a frozen {run.teacher}.")
    folds = {clip.case.fold for clip in run.clips} - {None}
    splitting = "a single split" if run.recipe.data.valid_fraction else f"{len(folds)}-fold cross-validation"
    said.append(f"Models were evaluated by {splitting}, by {'person' if run.terms.has_person_ids else 'clip'}.")
    return " ".join([*said, run.pooling])


def _fields(run: RunResults) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "recipe": run.name,
        "outcome": asdict(run.terms.outcome),
        "synthetic": run.synthetic,
        "pooling": run.pooling,
        "coverage": coverage(run.counts),
        "data": {key: value for key, value in run.stored_summary.items() if key not in ("settings", "format_version")},
        "pretraining": run.pretraining,
        "codebook_use": {sound: asdict(use) for sound, use in run.codebook_use.items()},
    }


def report_run(run: RunResults) -> Report:
    account = ACCOUNTS[type(run.measured)](run.measured, run)
    account = replace(
        account,
        limits=[coverage(run.counts), *account.limits],
        sections=[run_flow(run), *account.sections, *filter(None, (section(run) for section in SECTIONS))],
        methods=f"{_methods(run)} {account.methods}",
        fields=_fields(run) | dict(account.fields),
    )
    title = capitalised(account.title or run.terms.outcome.title) + (" (synthetic)" if run.synthetic else "")
    subtitle = f"A model of {joined(run.sounds)} recordings, trained on {run.corpus} with the recipe {run.name}"
    return Report(title, subtitle, account, run.warnings)
