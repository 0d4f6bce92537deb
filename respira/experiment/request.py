"""What a run was asked to do, with the gaps filled from its folder and its corpus."""

import json
import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.corpora import conventions_of, detect_corpus
from manifests.corpora.reading import Conventions, Data
from respira.engine.version import VERSION
from respira.experiment.marker import Marker
from respira.experiment.migrate import current_marker
from respira.recipe.reader import Tree, apply_overrides, difference
from respira.recipe.resources import recipe_names
from respira.recipe.settings import Recipe, build_recipe, read_recipe, recipe_of_task

log = logging.getLogger("respira")
LUNG = "lung"


@dataclass(frozen=True)
class RunRequest:
    """A call, made whole. Paths are absolute, so that the folder's marker can repeat it from anywhere."""

    config: str
    data: list[Path]
    overrides: list[str]
    folder: Path
    kept: Tree
    recipe: Recipe

    @property
    def name(self) -> str:
        return Path(self.config).stem

    def as_marker(self, checked: str | None = None) -> Marker:
        # Of a setting that was given twice, the later one counts.
        overrides = list(dict.fromkeys(reversed(self.overrides)))[::-1]
        return Marker(self.config, self.data, overrides, asdict(self.recipe), self.kept, checked)


def default_recipe(data: Sequence[Path], overrides: Sequence[str] = ()) -> str:
    """The recipe of the task or of the first corpus, or the demo where there is none."""
    if name := recipe_of_task(apply_overrides({}, overrides)):
        return name
    if not data:
        return "demo"
    # A corpus that is out of reach is stage 0's to report. Later stages do not need it.
    kinds = [detect_corpus(path) for path in data if path.exists()]
    return conventions_of(kinds, Data()).recipe


def _absolute(path: Path | str) -> Path:
    return Path(os.path.abspath(path))


def _unnamed_recipe(data: Sequence[Path], folder: Path | None, overrides: Sequence[str]) -> str:
    """A folder that holds a run on real data keeps its recipe, whatever the corpus would choose."""
    earlier = current_marker(folder or Path("exp", Conventions.recipe))
    if folder and earlier and earlier.data:
        return earlier.config
    if data and earlier and earlier.data == list(data) and not recipe_of_task(apply_overrides({}, overrides)):
        return Conventions.recipe
    return default_recipe(data, overrides)


def _for_stethoscopes(config: str, data: Sequence[Path], earlier: Marker | None) -> str:
    """On a stethoscope's corpus, a shipped recipe gives way to its variant for lung sounds, if it has one."""
    variant = f"{config}-{LUNG}"
    if variant not in recipe_names():
        return config
    goes_on = earlier is not None and (earlier.config, earlier.data) == (variant, list(data))
    return variant if goes_on or default_recipe(data) == LUNG else config


def _kept_settings(marker: Marker) -> Tree:
    """What makes the folder's last call give the recipe that it gave, whatever an upgrade has changed since."""
    if marker.version == VERSION:
        return marker.kept

    todays = asdict(read_recipe(marker.config, marker.overrides))
    kept = _changes(asdict(build_recipe(marker.resolved)), todays)
    # The user's file wins where it has been edited since. What thus has no effect is not kept.
    return _changes(asdict(read_recipe(marker.config, marker.overrides, kept)), todays)


def _changes(recipe: Tree, base: Tree) -> Tree:
    """As `difference`, but without what a system inherits from `train` in both."""
    for name in recipe["systems"].keys() & base["systems"].keys():
        own, other = recipe["systems"][name]["train"], base["systems"][name]["train"]
        own |= {key: other[key] for key in own if (own[key], other[key]) == (recipe["train"][key], base["train"][key])}
    return difference(recipe, base)


def _as_overrides(tree: Tree, prefix: str = "") -> Iterator[str]:
    for key, value in tree.items():
        if isinstance(value, dict) and "kind" not in value:
            yield from _as_overrides(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={value if isinstance(value, str) else json.dumps(value)}"


def _own_recipe(earlier: Marker, overrides: Sequence[str], folder: Path) -> tuple[Tree, Recipe]:
    """The folder's recipe under `overrides`, and the settings that it keeps for that."""
    if earlier.config not in recipe_names() and not Path(earlier.config).is_file():
        log.info(f"{earlier.config} is gone, so {folder} goes on with the settings of its last run.")
        tree = asdict(build_recipe(earlier.resolved))
        for system in tree["systems"].values():
            system["train"] = difference(system["train"], tree["train"])
        return earlier.kept, build_recipe(apply_overrides(tree, overrides))
    if kept := _kept_settings(earlier):
        log.info(
            f"{folder} keeps the settings that it was begun with: {' '.join(_as_overrides(kept))}. "
            "For today's recipe, give a new folder with --exp."
        )
    return kept, read_recipe(earlier.config, overrides, kept)


def resolve(config: str | None, data: Sequence[Path], folder: Path | None, overrides: Sequence[str]) -> RunRequest:
    earlier = current_marker(folder) if folder else None
    if earlier and not data:
        # Naming only the folder goes on with its run. It never puts the demo over real results.
        data = earlier.data
        if not config:
            config = earlier.config
            overrides = [*earlier.overrides, *overrides]
    data = [_absolute(path) for path in data]
    config = config or _unnamed_recipe(data, folder, overrides)
    folder = _absolute(folder or Path("exp", Path(config).stem))
    earlier = current_marker(folder)
    if not data and earlier and earlier.data:
        raise UserError(f"{folder} holds a run on real data. Go on with it by --exp {folder}, or name another folder.")
    if config not in recipe_names() and Path(config).is_file():
        config = os.path.abspath(config)
    config = _for_stethoscopes(config, data, earlier)
    if earlier and earlier.config == config:
        return RunRequest(config, data, list(overrides), folder, *_own_recipe(earlier, overrides, folder))
    return RunRequest(config, data, list(overrides), folder, {}, read_recipe(config, overrides))
