"""What a run was asked to do, with the gaps filled from its folder and its corpus."""

import logging
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from audio_frontend.errors import UserError
from manifests.corpora import conventions_of, detect_corpus
from manifests.corpora.reading import EVENTS, Conventions, Data
from respira.compat.detectors import with_detector
from respira.compat.recipe_versions import RECIPE_VERSION, changes_back
from respira.experiment.marker import Marker, read_marker
from respira.recipe.settings import Recipe, read_recipe, recipe_names

log = logging.getLogger("respira")
LUNG = "lung"


@dataclass(frozen=True)
class RunRequest:
    """Paths are absolute, so that the folder's marker can repeat the call from anywhere."""

    config: str
    data: list[Path]
    overrides: list[str]
    folder: Path
    recipe_version: int
    recipe: Recipe

    @property
    def name(self) -> str:
        return Path(self.config).stem

    def as_marker(self, checked: str | None = None) -> Marker:
        # Of a setting that was given twice, the later one counts.
        overrides = list(dict.fromkeys(reversed(self.overrides)))[::-1]
        return Marker(self.config, self.data, overrides, self.recipe_version, checked, asdict(self.recipe))


def _asks_for_events(overrides: Sequence[str]) -> bool:
    given = dict(override.partition("=")[::2] for override in overrides)
    return EVENTS in (given.get("data.target"), given.get("data.task", "").casefold())


def default_recipe(data: Sequence[Path], overrides: Sequence[str] = ()) -> str:
    """The recipe that the settings imply or the first corpus names, or the demo where there is none."""
    if _asks_for_events(overrides):
        return EVENTS
    if not data:
        return "demo"
    # A corpus that is out of reach is stage 0's to report. Later stages do not need it.
    kinds = [detect_corpus(path) for path in data if path.exists()]
    return conventions_of(kinds, Data()).recipe


def _absolute(path: Path | str) -> Path:
    return Path(os.path.abspath(path))


def _unnamed_recipe(data: Sequence[Path], folder: Path | None, overrides: Sequence[str]) -> str:
    """A folder that holds a run on real data keeps its recipe, whatever the corpus would choose."""
    earlier = read_marker(folder or Path("exp", Conventions.recipe))
    if folder and earlier and earlier.data:
        return earlier.config
    if data and earlier and earlier.data == list(data) and not _asks_for_events(overrides):
        return Conventions.recipe
    return default_recipe(data, overrides)


def _for_stethoscopes(config: str, data: Sequence[Path], earlier: Marker | None) -> str:
    """On a stethoscope's corpus, a shipped recipe gives way to its variant for lung sounds, if it has one."""
    variant = f"{config}-{LUNG}"
    if variant not in recipe_names():
        return config
    goes_on = earlier is not None and (earlier.config, earlier.data) == (variant, list(data))
    return variant if goes_on or default_recipe(data) == LUNG else config


def _recipe_version(config: str, overrides: Sequence[str], folder: Path) -> int:
    """The folder's own version of the recipe, if that differs from today's."""
    earlier = read_marker(folder)
    if not earlier or earlier.config != config or earlier.recipe_version >= RECIPE_VERSION:
        return RECIPE_VERSION
    version = earlier.recipe_version
    if read_recipe(config, overrides, version=version) == read_recipe(config, overrides):
        return RECIPE_VERSION
    changes = " ".join(changes_back(config, version)) or "those of the recipe that it extends"
    log.warning(
        f"{folder} was begun by an earlier respira, and keeps that one's settings ({changes}). "
        "For today's recipe, give a new folder with --exp."
    )
    return version


def resolve(
    config: str | None,
    data: Sequence[Path],
    folder: Path | None,
    overrides: Sequence[str],
    cache_dirs: Sequence[Path] = (),
) -> RunRequest:
    """`cache_dirs` are the experiments whose finished work this one may use."""
    earlier = read_marker(folder) if folder else None
    if earlier and not data:
        # Naming only the folder goes on with its run. It never puts the demo over real results.
        data = earlier.data
        if not config:
            config = earlier.config
            overrides = [*earlier.overrides, *overrides]
    data = [_absolute(path) for path in data]
    config = config or _unnamed_recipe(data, folder, overrides)
    folder = _absolute(folder or Path("exp", Path(config).stem))
    earlier = read_marker(folder)
    if not data and earlier and earlier.data:
        raise UserError(f"{folder} holds a run on real data. Go on with it by --exp {folder}, or name another folder.")
    if config not in recipe_names() and Path(config).is_file():
        config = os.path.abspath(config)
    config = _for_stethoscopes(config, data, earlier)
    version = _recipe_version(config, overrides, folder)
    recipe = read_recipe(config, overrides, version=version)
    markers = filter(None, map(read_marker, (folder, *cache_dirs)))
    recipe = replace(recipe, clean=with_detector(recipe.clean, (marker.resolved for marker in markers)))
    return RunRequest(config, data, list(overrides), folder, version, recipe)
