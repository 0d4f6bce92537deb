"""Keep the work that units replace, until the run knows that it will stand."""

import os
import shutil
from pathlib import Path

from respira.engine.units import delete, files_of


class Backup:
    """The copies are hard links. Units replace their files and never write into them, so a link keeps the old bytes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.store = folder / "records" / "replaced"
        self.kept: dict[str, list[Path]] = {}
        self.discard()

    def keep(self, unit_name: str) -> None:
        """Call it before the unit is run or deleted."""
        if unit_name in self.kept:
            return
        self.kept[unit_name] = [path for path in files_of(self.folder, unit_name) if path.is_file()]
        for path in self.kept[unit_name]:
            copy = self._copy_of(path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(path, copy)
            except OSError:  # no hard links here
                shutil.copy2(path, copy)

    def restore(self) -> None:
        for unit_name, paths in self.kept.items():
            delete(self.folder, unit_name)
            for path in paths:
                os.replace(self._copy_of(path), path)
        self.discard()

    def discard(self) -> None:
        self.kept = {}
        shutil.rmtree(self.store, ignore_errors=True)

    def _copy_of(self, path: Path) -> Path:
        return self.store / path.relative_to(self.folder)
