"""Run the stages in order."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_json
from manifests.corpora import conventions_of, detect_corpus
from respira.compat.keys import digest
from respira.experiment.folder import FORMAT_VERSION, MARKER, Experiment, hold, read_marker
from respira.experiment.request import RunRequest, resolve
from respira.stages import evaluate, features, fuse, prepare, pretrain, train
from respira.stages.runner import checks, rehearsal

log = logging.getLogger("respira")


@dataclass(frozen=True)
class Stage:
    number: int
    title: str
    run: Callable[[Experiment], None]
    subfolders: tuple[str, ...]


STAGES = [
    Stage(0, "prepare", prepare.run, ("data",)),
    Stage(1, "pretrain", pretrain.run, ("pretrain",)),
    Stage(2, "features", features.run, ("features",)),
    Stage(3, "train", train.run, ("models", "scores")),
    Stage(4, "fuse", fuse.run, ("submission",)),
    Stage(5, "evaluate", evaluate.run, ("audit", "report")),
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
    wanted = range(start, stop + 1)
    call = resolve(config, data, folder, overrides)
    classes = _declared_classes(call) if start == 0 else None
    checked = _check(call, wanted, classes)
    place = rehearsal.describe_place(call.recipe)

    with hold(call.folder):
        log.info(f"recipe {call.name}, {place}")
        experiment = Experiment(call.folder, call.name, call.recipe, call.data, stop, cache_dirs)
        for stage in STAGES[:start]:
            _require_done(stage, experiment)
        if classes is None:
            classes = experiment.class_count
            _check_classes(call, wanted, classes)
        marker = {"format_version": FORMAT_VERSION, **call.as_marker(), "checked": checked}
        write_json(call.folder / MARKER, marker | {"resolved": asdict(call.recipe)})

        experiment.checking = None
        rehearsal.run(experiment, wanted, classes)
        for stage in STAGES[start : stop + 1]:
            _run_stage(stage, experiment)
        if stop < LAST:
            return None
        log.info(f"report: {call.folder / 'report.html'}")
        return experiment.read_json("results.json")


def _declared_classes(call: RunRequest) -> int:
    """The number of classes, from the settings and the kinds of corpus alone."""
    conventions = conventions_of([detect_corpus(path) for path in call.data], call.recipe.data)
    return max(len(conventions.classes), 2)


def _check_classes(call: RunRequest, wanted: range, classes: int) -> None:
    if wanted[-1] >= TRAIN:
        checks.check_classes(call.recipe, classes)


def _check(call: RunRequest, wanted: range, classes: int | None) -> str:
    """Returns a key for the marker, by which the same call need not load its models again."""
    if 0 in wanted:
        checks.check_places(call.folder, call.data)
    if classes is not None:
        _check_classes(call, wanted, classes)
    key = digest(call.recipe, wanted[0], wanted[-1])
    if read_marker(call.folder).get("checked") != key:
        checks.check_models(call.recipe, wanted)
    return key


def _require_done(stage: Stage, experiment: Experiment) -> None:
    experiment.checking = stage.number
    stage.run(experiment)


def _run_stage(stage: Stage, experiment: Experiment) -> None:
    log.info(f"stage {stage.number}: {stage.title}")
    experiment.worked = False
    began = time.monotonic()
    stage.run(experiment)
    for subfolder in stage.subfolders:
        experiment.describe(subfolder)
    outcome = f"done in {time.monotonic() - began:.0f} s" if experiment.worked else "skipped, up to date"
    log.info(f"stage {stage.number}: {outcome}")
