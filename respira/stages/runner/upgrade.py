"""Go on with a folder that an earlier respira made, without doing its long work again."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from audio_frontend.files import write_text
from respira.engine.units import Round, Unit, perform, read_record, write_record
from respira.experiment.dataset import MANIFEST_UNIT, SUMMARY, Dataset, write_summary
from respira.experiment.folder import Folder, hold
from respira.experiment.marker import Marker, read_marker, write_marker
from respira.experiment.migrate import CLEAN_AUDIO, INHERITED, migrate
from respira.experiment.request import RunRequest
from respira.recipe.settings import Ensemble, Recipe, build_recipe
from respira.stages import evaluate, features, prepare, pretrain, train
from respira.stages.pretrain import resuming
from respira.tasks import task_of


def upgrade(path: Path) -> None:
    """Migrate the folder, and give the units that it inherits the keys which its own recipe has today."""
    migrate(path)
    if not (marker := read_marker(path)) or not marker.inherited:
        return
    with hold(path) as folder:
        if (marker := read_marker(path)) and marker.inherited:  # unless another process was first
            _adopt(folder, marker)
            write_marker(path, replace(marker, inherited=[]))


def first_stage(request: RunRequest, wanted: int) -> int:
    """An earlier respira may have misread its corpus, or left wrong work. So no stage that can be run is skipped."""
    if read_record(request.folder, MANIFEST_UNIT).key != INHERITED:
        return wanted
    return 0 if all(path.exists() for path in request.data) else min(wanted, 1)


def _adopt(folder: Folder, marker: Marker) -> None:
    recipe, inherited = build_recipe(marker.resolved), set(marker.inherited)
    dataset = Dataset(folder, recipe.data, task_of(recipe.data).target)
    if CLEAN_AUDIO in inherited:
        files = [folder / name for name in read_record(folder.path, MANIFEST_UNIT).files]
        write_summary(folder / SUMMARY, replace(dataset.summary, settings=prepare.settings_key(marker.data, recipe)))
        perform(folder.path, Unit(MANIFEST_UNIT, INHERITED, lambda: files))
    for unit in _long_units(dataset, recipe, {name.split("/")[0] for name in inherited}):
        if unit.name in inherited:
            write_record(folder.path, unit.name, replace(read_record(folder.path, unit.name), key=unit.key))
        if f"{unit.name}/checkpoints" in inherited:
            write_text(folder / unit.name / resuming.MARKER, unit.key)


def _long_units(dataset: Dataset, recipe: Recipe, subfolders: set[str]) -> Iterator[Unit]:
    """Those that the recipe has in the `subfolders`, in the order of a run."""

    def units(rounds: Iterable[Round]) -> Iterator[Unit]:
        return (unit for batch in rounds for unit in batch.units)

    folder = dataset.folder
    if "pretrain" in subfolders:
        yield from units(pretrain.rounds(dataset, recipe, folder))
    if "features" in subfolders:
        for name, system in recipe.systems.items():
            alone = replace(recipe, systems={name: system}, ensemble=Ensemble(), compare={})
            with contextlib.suppress(KeyError):  # it reads a pretraining that has not finished
                yield from units(features.rounds(dataset, alone, folder))
                yield from units(train.rounds(dataset, alone, folder))
    if "audit" in subfolders:
        yield from units(evaluate.rounds(dataset, recipe, folder))
