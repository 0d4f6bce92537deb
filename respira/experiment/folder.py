"""An experiment folder while a run holds it."""

import contextlib
import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock

from audio_frontend.errors import UserError
from audio_frontend.files import remove_partials, write_json
from manifests.corpora import conventions_of
from manifests.corpora.reading import Conventions
from manifests.folds import assign_folds
from manifests.recording import Recording, read_manifest
from respira.compat.keys import digest
from respira.engine.jobs import Jobs
from respira.engine.units import Correction, Unit, borrow, is_done, lacking_corrections, perform, read_record
from respira.recipe.settings import Recipe

log = logging.getLogger("respira")
FORMAT_VERSION = 1
MARKER = "run.json"
CURVES = "tensorboard"
HEARD = "pretraining.jsonl"
OWN_FOLDERS = ("corpus", "data", "pretrain", "features", "models", "scores", "submission", "model", "audit", "report")
OWN_NAMES = (*OWN_FOLDERS, "records", "slurm", "results.json", "report.html", MARKER)
PACKAGES = ("respira", "torch", "fairseq-fixed", "numpy", "scipy", "scikit-learn", "soundfile", "soxr", "av")


def read_marker(folder: Path) -> dict[str, Any]:
    """How the folder was last run, or nothing."""
    try:
        marker = json.loads((folder / MARKER).read_bytes())
        newer = marker["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    if newer:
        raise UserError(f"{folder} was written by a newer respira. Upgrade respira to go on with it.")
    return marker


@contextlib.contextmanager
def hold(folder: Path) -> Iterator[None]:
    """The lock is the operating system's, so it ends with the process that took it."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file. Give a folder with --exp.")
    if not (folder / "records" / "lock").exists() and not read_marker(folder):
        foreign = [name for name in OWN_NAMES if name != "records" and (folder / name).exists()]
        if foreign:
            raise UserError(
                f"{folder} holds '{foreign[0]}', which respira did not make. Give another folder with --exp."
            )
    (folder / "records").mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / "records" / "lock")
    try:
        lock.acquire(timeout=1)
    except filelock.Timeout:
        raise UserError(f"Another run is using {folder}. Wait for it, or give another folder with --exp.") from None
    try:
        for name in OWN_NAMES:
            remove_partials(folder / name)
        yield
    finally:
        lock.release()


@dataclass
class Experiment:
    """`cache_dirs` are experiments whose equal work is linked and not redone.

    While `checking` names a stage, the user asked to skip that stage, and work that is not done is an error.
    """

    folder: Path
    name: str
    recipe: Recipe
    corpora: list[Path]
    stop: int = 5
    cache_dirs: Sequence[Path] = ()
    checking: int | None = None
    worked: bool = field(default=False, init=False)
    announced: set[Correction] = field(default_factory=set, init=False)

    def ensure(self, units: Sequence[Unit], description: str | None = None, *, gpu: bool = False) -> None:
        """Do what is not done: as jobs under a progress bar if there is a `description`, or else here."""
        needed = [unit for unit in units if self._is_needed(unit)]
        if not needed:
            return
        if self.checking is not None:
            raise UserError(
                f"Stage {self.checking} is not done for these settings ({needed[0].name}). "
                f"Start with --stage {self.checking}, or give the settings of the earlier run."
            )
        self.worked = True
        needed = [
            unit for unit in needed if not any(borrow(self.folder, unit, cache_dir) for cache_dir in self.cache_dirs)
        ]
        if description is None:
            for unit in needed:
                perform(self.folder, unit)
        elif needed:
            self.jobs.run(self.folder, needed, description, gpu=gpu and self.recipe.device != "cpu")

    def _is_needed(self, unit: Unit) -> bool:
        """Work that a release got wrong is redone when its own stage runs. Until then it serves, with a warning."""
        if not is_done(self.folder, unit.name, unit.key):
            return True
        lacking = lacking_corrections(self.folder, unit)
        for correction in lacking:
            self._announce(correction)
        return bool(lacking) and self.checking is None

    def _announce(self, correction: Correction) -> None:
        if correction in self.announced:
            return
        self.announced.add(correction)
        if self.checking is None:
            log.info(f"Work of an earlier respira is done again, because {correction.reason}.")
        else:
            log.warning(
                f"Stage {self.checking} is from an earlier respira, in which {correction.reason}. "
                f"To correct that, start with --stage {self.checking}."
            )

    def stamp(self, name: str) -> str:
        """What identifies a finished unit's work, for the keys of the units that read it."""
        record = read_record(self.folder, name)
        return digest(record["key"], record["corrections"]) if record.get("corrections") else record["key"]

    def contents(self, name: str) -> list[tuple[str, int]]:
        """The checksums of a finished unit's files, for the keys of the units that read them."""
        return sorted((file, crc) for file, (_, _, crc) in read_record(self.folder, name)["files"].items())

    def describe(self, subfolder: str) -> None:
        """Leave in a stage's folder how it was made."""
        path = self.folder / subfolder / "about.json"
        if path.parent.is_dir() and (self.worked or not path.exists()):
            about = {"format_version": FORMAT_VERSION, "seed": self.recipe.seed, "packages": versions()}
            write_json(path, about | {"config": asdict(self.recipe)})

    def read_json(self, name: str) -> Any:
        return json.loads((self.folder / name).read_bytes())

    @cached_property
    def jobs(self) -> Jobs:
        import torch

        recipe = self.recipe
        gpus = torch.cuda.device_count() if recipe.device != "cpu" else 0
        return Jobs(recipe.jobs, recipe.threads, recipe.slurm if recipe.launcher == "slurm" else None, gpus)

    @cached_property
    def clips(self) -> list[Recording]:
        return read_manifest(self.folder / "data" / "manifest.jsonl")

    @cached_property
    def pretraining_clips(self) -> list[Recording]:
        """The clips, with whole files in place of spans."""
        has_spans = f"data/{HEARD}" in dict(self.contents("data/manifest"))
        return read_manifest(self.folder / "data" / HEARD) if has_spans else self.clips

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.read_json("data/summary.json")

    @property
    def source(self) -> str | None:
        return self.summary["source"]

    @cached_property
    def conventions(self) -> Conventions:
        return conventions_of((clip.corpus for clip in self.clips), self.recipe.data)

    @property
    def class_count(self) -> int:
        return max(len(self.conventions.classes), 2)

    @cached_property
    def has_given_folds(self) -> bool:
        """True if the folds may truly differ: neither respira nor a challenge drew them at random."""
        data = self.recipe.data
        if data.valid_fraction or data.split_by == "segment" or self.conventions.has_drawn_folds:
            return False
        dealt = assign_folds([replace(clip, fold=None) for clip in self.clips], data, self.source)
        return any(clip.fold != other.fold for clip, other in zip(self.clips, dealt, strict=True))

    @cached_property
    def sounds(self) -> list[str]:
        return sorted({clip.sound for clip in self.clips if clip.fold is not None})


@cache
def versions() -> dict[str, str]:
    found = {}
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
