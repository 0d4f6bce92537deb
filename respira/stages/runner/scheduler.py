"""Run the rounds of a stage, or only check that they are done."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from audio_frontend.errors import UserError
from respira.engine.backup import Backup
from respira.engine.jobs import Jobs
from respira.engine.units import Round, Unit, delete, is_done, link_from_cache, perform, recorded_units
from respira.recipe.settings import Recipe


@dataclass
class Scheduler:
    """`cache_dirs` are experiments whose equal work is linked and not redone."""

    folder: Path
    recipe: Recipe
    cache_dirs: Sequence[Path] = ()
    _begun: list[Unit] = field(default_factory=list, init=False)

    def run(self, rounds: Iterable[Round], backup: Backup | None = None) -> bool:
        """Do what is not done, each round before the next is asked for. Returns False if all was done already."""
        worked = False
        for batch in rounds:
            needed = [unit for unit in batch.units if not is_done(self.folder, unit.name, unit.key)]
            wanted = {unit.name for unit in batch.units}
            recorded = (name for prefix in batch.replaces for name in recorded_units(self.folder, prefix))
            stale = [name for name in recorded if name not in wanted]
            if backup:
                for name in (*(unit.name for unit in needed), *stale):
                    backup.keep(name)
            worked |= bool(needed)
            self._begun += needed
            self._perform([unit for unit in needed if not self._link_from_cache(unit)], batch)
            for name in stale:
                delete(self.folder, name)
        return worked

    def has_changed_the_folder(self) -> bool:
        """True if any work of this scheduler is finished, and still there."""
        return any(is_done(self.folder, unit.name, unit.key) for unit in self._begun)

    def check(self, rounds: Iterable[Round], stage: int) -> None:
        """For a stage that the user asked to skip."""
        for unit in (unit for batch in rounds for unit in batch.units):
            if not is_done(self.folder, unit.name, unit.key):
                raise UserError(
                    f"Stage {stage} is not done for these settings ({unit.name}). "
                    f"Start with --stage {stage}, or give the settings of the earlier run."
                )

    def _link_from_cache(self, unit: Unit) -> bool:
        return any(link_from_cache(self.folder, unit, cache_dir) for cache_dir in self.cache_dirs)

    def _perform(self, units: Sequence[Unit], batch: Round) -> None:
        if batch.title is None:
            for unit in units:
                perform(self.folder, unit)
        elif units:
            self._jobs.run(self.folder, units, batch.title, gpu=batch.gpu and self.recipe.device != "cpu")

    @cached_property
    def _jobs(self) -> Jobs:
        from audio_frontend.kernels.gpus import least_memory, usable_gpus

        recipe = self.recipe
        gpus = usable_gpus() if recipe.device != "cpu" else 0
        slurm = recipe.slurm if recipe.launcher == "slurm" else None
        return Jobs(recipe.jobs, recipe.threads, slurm, gpus, least_memory(gpus))
