"""run.json: how an experiment folder was last run."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_json
from respira.compat.recipe_versions import FIRST_RECIPE_VERSION

FORMAT_VERSION = 1
MARKER = "run.json"


@dataclass(frozen=True)
class Marker:
    """`config`, `data` and `overrides` repeat the call. `resolved` is the whole recipe that they gave, as JSON.

    `checked` is a key of the settings whose models are known to load. `recipe_version` is stored as `edition`.
    """

    config: str
    data: list[Path]
    overrides: list[str]
    recipe_version: int = FIRST_RECIPE_VERSION
    checked: str | None = None
    resolved: dict[str, Any] = field(default_factory=dict)

    @property
    def recipe_name(self) -> str:
        return Path(self.config).stem


def read_marker(folder: Path) -> Marker | None:
    """None if `folder` is no experiment."""
    try:
        stored = json.loads((folder / MARKER).read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise UserError(f"{folder} was written by a newer respira. Upgrade respira to go on with it.")
        return Marker(
            config=stored["config"],
            data=[Path(path) for path in stored["data"]],
            overrides=stored["overrides"],
            recipe_version=stored.get("edition", FIRST_RECIPE_VERSION),
            checked=stored.get("checked"),
            resolved=stored.get("resolved", {}),
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_marker(folder: Path, marker: Marker) -> None:
    stored = {
        "format_version": FORMAT_VERSION,
        "config": marker.config,
        "data": [str(path) for path in marker.data],
        "overrides": marker.overrides,
        "edition": marker.recipe_version,
        "checked": marker.checked,
        "resolved": marker.resolved,
    }
    write_json(folder / MARKER, stored)
