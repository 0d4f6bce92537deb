"""An experiment folder: its lock, and what its records say of finished work."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from audio_frontend.errors import UserError
from audio_frontend.files import remove_partials, write_json
from respira.engine.units import read_record
from respira.experiment.marker import MARKER, read_marker

if TYPE_CHECKING:  # the recipe brings PyTorch, which `audit` does without
    from respira.recipe.settings import Recipe

FORMAT_VERSION = 1
CURVES = "tensorboard"
OWN_FOLDERS = ("corpus", "data", "pretrain", "features", "models", "scores", "submission", "model", "audit", "report")
OWN_NAMES = (*OWN_FOLDERS, "records", "slurm", "results.json", "report.html", MARKER)
PACKAGES = ("respira", "torch", "fairseq-fixed", "numpy", "scipy", "scikit-learn", "soundfile", "soxr", "av")


@dataclass(frozen=True)
class Folder:
    """An experiment folder. `folder / "data"` is a path inside it."""

    path: Path

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def recipe_name(self) -> str:
        """Of the run that holds the folder, or else of its last one."""
        marker = read_marker(self.path)
        return marker.recipe_name if marker else ""

    def stamp(self, unit_name: str) -> str | None:
        """What identifies a finished unit's work, for the keys of the units that read it."""
        return read_record(self.path, unit_name).key

    def contents(self, unit_name: str) -> list[tuple[str, int]]:
        """The checksums of a finished unit's files, for the keys of the units that read them."""
        files = read_record(self.path, unit_name).files
        return sorted((file, state.checksum) for file, state in files.items())

    def read_json(self, name: str) -> Any:
        return json.loads((self / name).read_bytes())

    def write_about(self, subfolder: str, recipe: "Recipe", *, overwrite: bool) -> None:
        """Leave in a stage's folder how it was made."""
        path = self / subfolder / "about.json"
        if path.parent.is_dir() and (overwrite or not path.exists()):
            about = {"format_version": FORMAT_VERSION, "seed": recipe.seed, "packages": versions()}
            write_json(path, about | {"config": asdict(recipe)})


@contextlib.contextmanager
def hold(path: Path) -> Iterator[Folder]:
    """The lock is the operating system's, so it ends with the process that took it."""
    _refuse_foreign(path)
    (path / "records").mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path / "records" / "lock")
    try:
        lock.acquire(timeout=1)
    except filelock.Timeout:
        raise UserError(f"Another run is using {path}. Wait for it, or give another folder with --exp.") from None
    try:
        for name in OWN_NAMES:
            remove_partials(path / name)
        yield Folder(path)
    finally:
        lock.release()


def _refuse_foreign(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise UserError(f"{path} is a file. Give a folder with --exp.")
    if (path / "records" / "lock").exists() or read_marker(path):
        return
    for name in OWN_NAMES:
        if name != "records" and (path / name).exists():
            raise UserError(f"{path} holds '{name}', which respira did not make. Give another folder with --exp.")


@cache
def versions() -> dict[str, str]:
    installed = {}
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            installed[package] = metadata.version(package)
    return installed
