"""run.json: how an experiment folder was last run."""

import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import write_json
from respira.engine.version import VERSION
from respira.recipe.reader import Tree

FORMAT_VERSION = 2
MARKER = "run.json"


@dataclass(frozen=True)
class Marker:
    """A folder's last run. `config`, `data` and `overrides` repeat the call, and `resolved` is the recipe that it gave.

    `kept` are the folder's settings that differ from those which respira ships at `version`. `checked` is a key of
    the settings whose models are known to load. `inherited` names the units that a migration has yet to give new keys.
    """

    config: str
    data: list[Path]
    overrides: list[str]
    resolved: Tree
    kept: Tree = field(default_factory=dict)
    checked: str | None = None
    inherited: list[str] = field(default_factory=list)
    version: str = VERSION
    format_version: int = FORMAT_VERSION

    @property
    def recipe_name(self) -> str:
        return Path(self.config).stem


def read_marker(folder: Path) -> Marker | None:
    """None if `folder` is no experiment. For the settings of one that may be older, see `migrate.current_marker`."""
    try:
        stored = json.loads((folder / MARKER).read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise UserError(f"{folder} was written by a newer respira. Upgrade respira to go on with it.")
        stored["data"] = [Path(path) for path in stored["data"]]
        return Marker(**{each.name: stored[each.name] for each in fields(Marker) if each.name in stored})
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_marker(folder: Path, marker: Marker) -> None:
    write_json(folder / MARKER, asdict(marker))
