"""Whether pretraining helped, and how the AUC grows with the number of labelled people."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, permutations

import numpy as np

from audio_frontend.front_ends.base import PRETRAINED
from downstream.cases import CaseTable
from downstream.evaluation.discrimination import contrast
from downstream.system import Split
from downstream.targets.probabilities import not_reference
from manifests.clip import Clip
from respira.experiment.scores import collect, fold_splits
from respira.recipe.settings import Recipe
from respira.report.content import ReportContent
from respira.report.outcome import Terms
from respira.report.section import Cell, Figure, Section, Table, difference_of
from respira.tasks.classes.report import plots
from respira.tasks.evaluation import Comparison, LearningCurve, LearningPoint, Refit, Run

ROOT = "audit/learning"
PEOPLE = (10, 20, 40, 80, 160, 320, 640)
MOST_SHARE = 0.6
"""Of a fold's training people. A point beyond that would say little more than the run itself."""


def twins(recipe: Recipe) -> tuple[str, str] | None:
    """A system on the model of stage 1, and one that is alike but for the checkpoint."""
    for (name, system), (other_name, other) in permutations(recipe.systems.items(), 2):
        continued, untouched = recipe.features[system.features], recipe.features[other.features]
        source = getattr(untouched, "source", PRETRAINED)
        if getattr(continued, "source", None) != PRETRAINED or source == PRETRAINED:
            continue
        if (
            vars(continued) | {"source": source} == vars(untouched)
            and replace(system, features=other.features) == other
        ):
            return name, other_name
    return None


def some_people(clips: Sequence[Clip], count: int, rng: np.random.Generator) -> list[Clip]:
    """The clips of `count` people. Those with and without a positive case come in their usual proportion."""
    is_positive: dict[str, bool] = defaultdict(bool)
    for clip in clips:
        is_positive[clip.case.group] |= bool(clip.case.label)
    places: dict[str, float] = {}
    for side in (False, True):
        people = rng.permutation(sorted(group for group in is_positive if is_positive[group] == side))
        places |= {str(group): place / len(people) for place, group in enumerate(people)}
    chosen = set(sorted(places, key=places.__getitem__)[:count])
    return [clip for clip in clips if clip.case.group in chosen]


def _trained_on(splits: Sequence[Split]) -> list[int]:
    return [len({clip.case.group for clip in split.train}) for split in splits]


def _smaller_splits(run: Run) -> dict[int, list[Split]]:
    """For each number of people, the folds with only that many to train on. A larger set holds the smaller ones."""
    if not run.recipe.audit.shift:
        return {}
    splits, smaller = fold_splits(run.dataset.clips), {}
    for count in PEOPLE:
        if count <= MOST_SHARE * min(_trained_on(splits)):
            rngs = (np.random.default_rng([run.recipe.seed, number]) for number in range(len(splits)))
            smaller[count] = [
                Split(f"{count}-people-{split.name}", some_people(split.train, count, rng), split.valid)
                for split, rng in zip(splits, rngs, strict=True)
            ]
    return smaller


def refits(run: Run) -> list[Refit]:
    if not (names := twins(run.recipe)):
        return []
    return [Refit("training on fewer people", ROOT, names, [*chain(*_smaller_splits(run).values())])]


def learning_curve(run: Run, cases: CaseTable, whole: Comparison) -> LearningCurve | None:
    """`whole` compares the twins as the run trained them, and is the last point."""
    if whole.contrast.first is None:
        return None
    names, points = (whole.first, whole.second), []
    strata = np.char.add(np.char.add(cases.folds.astype(str), " "), cases.sources)
    for count, splits in _smaller_splits(run).items():
        by_sound = collect(run.dataset, run.folder, ROOT, names, splits, cases, "valid").values()
        stacks = (np.ma.masked_invalid([not_reference(systems[name]) for systems in by_sound]) for name in names)
        continued, untouched = (stack.mean(axis=0).filled(np.nan) for stack in stacks)
        if (aucs := contrast(continued, untouched, cases, strata)).first is not None:
            points.append(LearningPoint(count, aucs.first, aucs.second, True, aucs))
    everyone, aucs = round(np.mean(_trained_on(fold_splits(run.dataset.clips)))), whole.contrast
    points.append(LearningPoint(everyone, aucs.first, aucs.second, False, aucs))
    return LearningCurve(*names, bool(whole.within_source), points)


def content(run: Run, curve: LearningCurve | None, terms: Terms) -> ReportContent:
    if not curve:
        return ReportContent()
    kind, last, said = "within-source AUC" if curve.within_source else "AUC", curve.points[-1], []
    if difference := last.contrast.difference:
        gain = difference.estimate
        effect = "helped" if gain.low > 0 else "did harm" if gain.high < 0 else "made no clear difference"
        said.append(
            f"With all the labels, pretraining {effect}: the {kind} is {Figure(last.continued, 3)} with it and "
            f"{Figure(last.untouched, 3)} for the untouched checkpoint, a difference of {difference_of(difference)}."
        )
    rows: list[list[Cell]] = []
    for point in curve.points:
        figures = Figure(point.continued, 3), Figure(point.untouched, 3), difference_of(point.contrast.difference)
        rows.append([point.people, *figures, "within each fold" if point.within_folds else "all folds pooled"])
    header = [f"labelled {terms.people}", "continued", "untouched", f"difference in {kind} (95%)", "pairs"]
    cause = "unlabelled recordings" + (" or the teacher" if run.recipe.pretrain.teacher else "")
    note = (
        "The two systems differ only in their pretraining on this corpus, without labels. Where the AUC still rises, "
        f"more labels will help. Where the two lie apart, {cause} did."
    )
    tables = {"learning": Table(f"{curve.continued} against {curve.untouched}", header, rows, note)}
    drawn = {"learning": plots.learning(curve)} if len(rows) > 1 else {}
    return ReportContent(
        findings=said, appendix=[Section("Label more, or record more?", " ".join(said), tables, drawn)]
    )
