"""A task's part `evaluation`: the results of a run, and what the tasks with a score for each case share of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.channels import control_inputs
from downstream.evaluation.json_form import Hidden, Inline, Omitted
from downstream.evaluation.results import AuditPlan, Contrast
from downstream.system import Split
from manifests.screening import read_channels
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import tested
from respira.recipe.settings import FINAL, FUSION, Recipe
from respira.report.content import ReportContent
from respira.report.outcome import Terms
from respira.report.section import Cell, Figure, Table
from respira.tasks.fusion import FINAL_ROW

E = TypeVar("E")


@dataclass(frozen=True)
class Comparison:
    """Two systems out of fold, over all sounds. `within_source` says that only pairs from one source count."""

    first: str
    second: str
    contrast: Inline[Contrast]
    within_source: Omitted[bool | None] = None


@dataclass(frozen=True)
class LearningPoint:
    """The AUCs of the continued and the untouched system, each trained on `people`.

    Models of few people each have a scale of their own, so only pairs `within_folds` count for them.
    """

    people: int
    continued: float | None
    untouched: float | None
    within_folds: bool
    contrast: Inline[Contrast]


@dataclass(frozen=True)
class LearningCurve:
    """Two systems that differ only in their pretraining. The last of the `points` has all the labels."""

    continued: str
    untouched: str
    within_source: bool
    points: Sequence[LearningPoint]


@dataclass(frozen=True)
class RunResults(Generic[E]):
    """The figures of a run, in the shape of results.json: the task's evaluation out of fold, and on a `test` set.

    `pooling` says how the folds were joined. `model` is what stage 4 fixed, such as the threshold, by its key.
    """

    valid: Inline[E]
    test: Omitted[E | None]
    pooling: str
    model: Inline[Mapping[str, Any]] = field(default_factory=dict)
    comparisons: Sequence[Comparison] = ()
    learning: Omitted[LearningCurve | None] = None
    test_leads: Hidden[bool] = True


@dataclass(frozen=True)
class Run:
    """An experiment whose stage 4 is done."""

    dataset: Dataset[Any]
    recipe: Recipe
    folder: Folder

    def audit_plan(self, cases: CaseTable) -> AuditPlan:
        """With the controls that only a run can have."""
        dataset, names = self.dataset, set(cases.names)
        clips = [clip for clip in dataset.clips if clip.case.id in names and clip.sound in dataset.sounds]
        measured = read_channels(self.folder / "data", clips)
        channels = control_inputs(cases, clips, measured, keep_level=self.recipe.clean.keep_level)
        return AuditPlan(self.recipe.audit, dataset.source, channels, dataset.has_given_folds)

    def test_cases(self, rows: Mapping[tuple[str, str], np.ndarray]) -> CaseTable | None:
        """The test set as one fold, or None if no case has both a label and one of the final scores in `rows`."""
        cases = tested(self.dataset)
        if not cases.is_labelled.any() or np.isnan(rows[FINAL_ROW][cases.is_labelled]).all():
            return None
        return replace(cases, folds=cases.folds * 0)

    def over_all_sounds(self, name: str) -> tuple[str, str]:
        """A system's row, or the final one."""
        return name, FUSION if len(self.dataset.sounds) > 1 or name == FINAL else self.dataset.sounds[0]


@dataclass(frozen=True)
class Refit:
    """A check that trains again: the named `systems` on each of the `splits`, under the folder `root`."""

    title: str
    root: str
    systems: Sequence[str]
    splits: Sequence[Split]


class EvaluationPart(Protocol):
    """A task's share of stage 5."""

    def refits(self, run: Run) -> list[Refit]:
        """What must be trained before `evaluate_run`."""

    def evaluate_run(self, run: Run) -> RunResults[Any]:
        """The figures out of fold and on the test set, each from the function that `validate` and `audit` call."""

    def describe_run(self, run: Run, results: RunResults[Any], terms: Terms, content: ReportContent) -> ReportContent:
        """The `content` of the two evaluations, with what only a run has, such as its systems."""


def comparisons_table(comparisons: Sequence[Comparison], heading: str, figure: Callable[..., Figure]) -> Table:
    rows: list[list[Cell]] = []
    for each in comparisons:
        difference = each.contrast.difference
        p = "<0.001" if difference and difference.p < 0.0005 else Figure(difference.p if difference else None, 3)
        rows.append([each.first, each.second, figure(difference.estimate if difference else None, signed=True), p])
    note = "An interval that holds 0 leaves open which system is better. It does not show that they are equal."
    return Table("Paired comparisons, out of fold", ["first", "second", f"{heading} (95%)", "p"], rows, note)
