"""Stage 4 for a number: the fused estimates within the label's bounds, and an interval for each unit of prediction."""

from dataclasses import dataclass, replace

import numpy as np

from downstream.cases import CaseTable
from downstream.targets import Target
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import ENSEMBLE, Recipe
from respira.tasks import fusion
from respira.tasks.fusion import FINAL_ROW, MOSTLY_SINGLE, FeatureSource, Fitted, Fused, HeldOut
from respira.tasks.number.prediction import NumberHead, clipped

COVERAGE = 0.9
RATING_LEVELS = 11


@dataclass(frozen=True)
class PredictionInterval:
    """The half width of a case's 90% interval, for each sound and `fused`, beside the training labels' `median`.

    With `is_of_averages`, a case's estimate is the mean over several recordings of one sound.
    """

    median: float
    by_sound: dict[str, float]
    fused: float
    is_of_averages: bool


@dataclass(frozen=True)
class FusedEstimates(Fused):
    """Fused scores with their interval, and the `bounds` that no estimate or limit leaves."""

    spread: PredictionInterval
    bounds: dict[str, float]


def bounds_of(labels: np.ndarray) -> dict[str, float]:
    """The `min` and `max` that the labels show their scale to have. An estimate may leave their range, but not these.

    A rating scale of a few whole numbers ends where its labels do. Otherwise what is never negative stays so, and
    what stays under 1 or under 100 may be a share.
    """
    levels = np.unique(labels)
    if len(levels) <= RATING_LEVELS and np.array_equal(levels, np.arange(round(levels[0]), levels[-1] + 1)):
        return {"min": float(levels[0]), "max": float(levels[-1])}
    if levels[0] < 0:
        return {}
    return {"min": 0.0} | next(({"max": top} for top in (1.0, 100.0) if levels[-1] <= top), {})


def conformal_margin(estimates: np.ndarray, cases: CaseTable) -> float:
    """The error that a new person's estimate stays within nine times in ten (Vovk, Gammerman and Shafer 2005).

    It is a quantile of the errors out of fold, in which each person weighs the same. With under nine people it is the
    largest error, and covers less.
    """
    is_scored = ~np.isnan(estimates)
    errors = np.abs(estimates - cases.labels)[is_scored]
    _, people, sizes = np.unique(cases.groups[is_scored], return_inverse=True, return_counts=True)
    level = min(1.0, COVERAGE * (len(sizes) + 1) / len(sizes))
    return float(np.quantile(errors, level, weights=1 / sizes[people], method="inverted_cdf"))


def _fuse(dataset: Dataset[Target], recipe: Recipe, held_out: HeldOut) -> FusedEstimates:
    fused, cases = fusion.fuse(held_out, recipe, dataset.target), held_out.valid.cases
    labelled = CaseTable.of([clip for clip in dataset.clips if clip.case.fold is not None], None)
    bounds = bounds_of(labelled.labels)

    def out_of_fold(estimates: np.ndarray) -> np.ndarray:
        """Each fold within the bounds that the others show."""
        estimates = estimates.copy()
        for fold in np.unique(cases.folds):
            own = cases.folds == fold
            estimates[own] = clipped(estimates[own], bounds_of(labelled.labels[labelled.folds != fold]))
        return estimates

    valid = {row: out_of_fold(estimates) for row, estimates in fused.valid_by_class.items()}
    fused = replace(
        fused,
        valid_by_class=valid,
        test_by_class={row: clipped(estimates, bounds) for row, estimates in fused.test_by_class.items()},
        clinical={name: replace(fit, valid=out_of_fold(fit.valid)) for name, fit in fused.clinical.items()},
    )
    recordings = {(clip.case.id, clip.sound, clip.origin) for clip in dataset.clips if clip.case.fold is not None}
    spread = PredictionInterval(
        median=float(np.median(cases.labels)),
        by_sound={sound: conformal_margin(valid[ENSEMBLE, sound][:, 0], cases) for sound in dataset.sounds},
        fused=conformal_margin(valid[FINAL_ROW][:, 0], cases),
        is_of_averages=len(recordings) > MOSTLY_SINGLE * len({each[:2] for each in recordings}),
    )
    return FusedEstimates(**vars(fused), spread=spread, bounds=bounds)


def combine(dataset: Dataset, recipe: Recipe, folder: Folder) -> FusedEstimates:
    return _fuse(dataset, recipe, fusion.read_held_out(dataset, recipe, folder))


def fit(dataset: Dataset, recipe: Recipe, folder: Folder, features: FeatureSource) -> Fitted:
    held_out = fusion.read_held_out(dataset, recipe, folder)
    fused, labels = _fuse(dataset, recipe, held_out), held_out.valid.cases.labels
    units = fusion.prediction_units(dataset, recipe, held_out.valid, features)
    (usual, _), *others = units.items()
    margins = {usual.name: fused.spread.fused}
    for unit, members in others:
        margins[unit.name] = conformal_margin(clipped(fused.unit_scores(unit, members), fused.bounds), members.cases)
    label_range = float(labels.min()), float(labels.max())
    head = NumberHead(fused.combination, fused.spread.median, margins, fused.bounds, label_range)
    files = [*fusion.write_fused(folder, held_out, fused), *fusion.write_submissions(folder, held_out, fused)]
    return Fitted(head, files, list(units), fused.clinical_weights)
