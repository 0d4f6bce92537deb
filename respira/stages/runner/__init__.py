"""Run the stages in order."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from downstream.targets import LabelType
from manifests.corpora import conventions_of, detect_corpus
from respira.engine.keys import digest
from respira.engine.units import Round
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder, hold
from respira.experiment.marker import read_marker, write_marker
from respira.experiment.request import RunRequest, resolve
from respira.recipe.settings import Recipe
from respira.stages import evaluate, features, fuse, prepare, pretrain, train
from respira.stages.runner import checks, rehearsal
from respira.stages.runner.refusals import keeping_the_dataset, keeping_the_marker
from respira.stages.runner.scheduler import Scheduler
from respira.stages.runner.upgrade import first_stage, upgrade
from respira.tasks import target_of, task_of

log = logging.getLogger("respira")


@dataclass(frozen=True)
class Stage:
    """A stage after stage 0, which makes the data set. `announce` logs what came of it."""

    number: int
    title: str
    rounds: Callable[[Dataset, Recipe, Folder], Iterable[Round]]
    subfolders: tuple[str, ...]
    announce: Callable[[Dataset, Recipe, Folder], None] | None = None


STAGES = [
    Stage(1, "pretrain", pretrain.rounds, ("pretrain",), pretrain.announce),
    Stage(2, "features", features.rounds, ("features",)),
    Stage(3, "train", train.rounds, ("models", "scores")),
    Stage(4, "fuse", fuse.rounds, ("submission",)),
    Stage(5, "evaluate", evaluate.rounds, ("audit", "report")),
]
TRAIN, LAST = 3, 5


def run_recipe(
    config: str | None,
    data: Sequence[Path],
    folder: Path | None,
    start: int,
    stop: int,
    overrides: Sequence[str],
    cache_dirs: Sequence[Path] = (),
) -> dict[str, Any] | None:
    """Returns what `results.json` holds, or None if it stops before the last stage."""
    if not 0 <= start <= stop <= LAST:
        raise UserError(f"Stages {start} to {stop} were asked for. They run from 0 to {LAST}, in that order.")
    request = resolve(config, data, folder, overrides)
    for path in (request.folder, *cache_dirs):
        upgrade(path)
    return _run(request, range(first_stage(request, start), stop + 1), cache_dirs)


def _run(request: RunRequest, wanted: range, cache_dirs: Sequence[Path]) -> dict[str, Any] | None:
    recipe = request.recipe
    task = task_of(recipe.data)
    task.training.check(recipe)
    checks.check_cleaning(recipe)
    target = _declared_target(request) if 0 in wanted else None
    checked = _check(request, wanted, target)
    place = rehearsal.describe_place(recipe)

    with hold(request.folder) as folder:
        log.info(f"recipe {request.name}, {place}")
        scheduler = Scheduler(folder.path, recipe, cache_dirs)
        dataset = Dataset(folder, recipe.data, task.target)
        if target is None:
            _check_skipped_stages(request, dataset, scheduler, wanted)
            target = dataset.target
            _check_target(request, wanted, target)
        with keeping_the_marker(folder, scheduler):
            write_marker(folder.path, request.as_marker(checked))
            # A scheduler of its own, since a rehearsal is no work that the folder keeps.
            Scheduler(folder.path, recipe, cache_dirs).run(rehearsal.rounds(dataset, recipe, folder, wanted, target))
            if 0 in wanted:
                _run_stage_0(request, dataset, scheduler, wanted)
            for stage in STAGES:
                if stage.number in wanted:
                    _run_stage(stage, dataset, recipe, scheduler)
        if LAST not in wanted:
            return None
        log.info(f"report: {folder / 'report.html'}")
        return folder.read_json("results.json")


def _declared_target(request: RunRequest) -> LabelType:
    """The target, from the settings and the kinds of corpus alone."""
    conventions = conventions_of([detect_corpus(path) for path in request.data], request.recipe.data)
    return target_of(request.recipe.data, conventions)


def _check_target(request: RunRequest, wanted: range, target: LabelType) -> None:
    if wanted[-1] >= TRAIN:
        checks.check_target(request.recipe, target)


def _check(request: RunRequest, wanted: range, target: LabelType | None) -> str:
    """Returns a key for the marker, by which the same call need not load its models again."""
    if 0 in wanted:
        checks.check_places(request.folder, request.data)
    if target is not None:
        _check_target(request, wanted, target)
    key = digest(request.recipe, wanted[0], wanted[-1])
    earlier = read_marker(request.folder)
    if not earlier or earlier.checked != key:
        checks.check_models(request.recipe, wanted)
    return key


def _check_skipped_stages(request: RunRequest, dataset: Dataset, scheduler: Scheduler, wanted: range) -> None:
    prepare.require_done(request.data, request.recipe, dataset.folder)
    prepare.check_dataset(dataset, request.recipe, stop=wanted[-1])
    for stage in STAGES:
        if stage.number < wanted[0]:
            scheduler.check(stage.rounds(dataset, request.recipe, dataset.folder), stage.number)


def _run_stage_0(request: RunRequest, dataset: Dataset, scheduler: Scheduler, wanted: range) -> None:
    recipe, folder = request.recipe, dataset.folder
    log.info("stage 0: prepare")
    began = time.monotonic()
    with keeping_the_dataset(folder) as backup:
        worked = scheduler.run(prepare.rounds(request.data, recipe, folder), backup)
        prepare.announce(dataset)
        prepare.check_dataset(dataset, recipe, stop=wanted[-1])
    folder.write_about("data", recipe, overwrite=worked)
    _log_outcome(0, worked, began)


def _run_stage(stage: Stage, dataset: Dataset, recipe: Recipe, scheduler: Scheduler) -> None:
    folder = dataset.folder
    log.info(f"stage {stage.number}: {stage.title}")
    began = time.monotonic()
    worked = scheduler.run(stage.rounds(dataset, recipe, folder))
    if stage.announce:
        stage.announce(dataset, recipe, folder)
    for subfolder in stage.subfolders:
        folder.write_about(subfolder, recipe, overwrite=worked)
    _log_outcome(stage.number, worked, began)


def _log_outcome(number: int, worked: bool, began: float) -> None:
    outcome = f"done in {time.monotonic() - began:.0f} s" if worked else "skipped, up to date"
    log.info(f"stage {number}: {outcome}")
