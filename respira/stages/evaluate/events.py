"""Stage 5 for events: the figures out of fold, of each system, and of a marked test set."""

from itertools import compress

from downstream.evaluation.events import EventEvaluation, Matches, evaluate_events, match_all
from downstream.events.finder import Finder
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.report.events.results import EventResults
from respira.stages.fuse.events import Found, FusedEvents, combine_events


def _select(found: Found, is_kept: list[bool]) -> Found:
    recordings, tracks = list(compress(found.recordings, is_kept)), list(compress(found.tracks, is_kept))
    return Found(recordings, tracks, list(compress(found.events, is_kept)))


def _evaluate(found: Found, finder: Finder) -> EventEvaluation:
    return evaluate_events(found.recordings, found.events, found.tracks, finder)


def measure(dataset: Dataset, recipe: Recipe, folder: Folder, fused: FusedEvents) -> EventResults:
    def matches(found: Found) -> Matches:
        return match_all(found.recordings, found.events, recipe.collars)

    systems = {}
    for name in recipe.systems:
        alone = fused if recipe.members == [name] else combine_events(dataset, recipe, folder, [name])
        systems[name] = matches(alone.valid)
    folds = [recording.fold for recording in fused.valid.recordings]
    by_fold = {fold: matches(_select(fused.valid, [each == fold for each in folds])) for fold in sorted(set(folds))}
    tested = _select(fused.test, [recording.marks is not None for recording in fused.test.recordings])
    return EventResults(
        finder=fused.finder,
        valid=_evaluate(fused.valid, fused.finder),
        test=_evaluate(tested, fused.finder) if tested.recordings else None,
        systems=systems,
        folds=by_fold,
    )
