"""Which earlier pretraining may be kept or resumed."""

from pathlib import Path

import torch

from audio_frontend.files import write_text
from audio_frontend.kernels.compute import working_dtype
from respira.compat.corrections import EXACT_GRADIENTS, MASK_SETTINGS
from respira.engine.units import Correction
from respira.recipe import pretraining
from respira.recipe.settings import Recipe

MASK_DEFAULTS = {"mask_selection": "static", "no_mask_overlap": "false", "mask_dropout": "0"}
PUBLIC_DEPTH = 12
MARKER = "settings.key"
"""Holds the key that the folder's checkpoints were begun with, and the corrections that they have."""
NUMBERED = "checkpoint_[0-9]*_[0-9]*.pt"


def _read_marker(folder: Path) -> list[str]:
    path = folder / MARKER
    return path.read_text(errors="replace").split() if path.exists() else []


def _ran_in_bfloat16(recipe: Recipe) -> bool:
    """An earlier respira did not record its precision, so `auto` is taken to mean what it does on this CPU."""
    settings = recipe.pretrain
    if pretraining.start_of(settings) is None or pretraining.depth(settings) < PUBLIC_DEPTH:
        return False
    return recipe.precision == "auto" and working_dtype(recipe.precision, torch.device("cpu")) == torch.bfloat16


def _changes_masks(recipe: Recipe) -> bool:
    model = {name: value.lower() for name, value in recipe.pretrain.overrides.get("model", {}).items()}
    return any(model.get(name, default) not in (default, f"{default}.0") for name, default in MASK_DEFAULTS.items())


def corrections_for(recipe: Recipe, folder: Path) -> tuple[Correction, ...]:
    """What an earlier respira got wrong in `folder` with these settings."""
    applies = {EXACT_GRADIENTS: _ran_in_bfloat16(recipe), MASK_SETTINGS: _changes_masks(recipe)}
    made = _read_marker(folder)
    return tuple(correction for correction in applies if applies[correction] and correction.name not in made)


def clear_unless_resumable(folder: Path, key: str, corrections: tuple[Correction, ...]) -> None:
    """Checkpoints of other settings, or that lack a correction, must not be resumed."""
    if _read_marker(folder)[:1] == [key] and not corrections:
        return
    stale = [*folder.glob(NUMBERED), *folder.glob("train*.log")]
    stale += [folder / "checkpoint_last.pt", folder / "checkpoint_best.pt"]
    if corrections:
        stale.append(folder / "summary.json")  # or an interruption would leave the old work looking corrected
    for path in stale:
        path.unlink(missing_ok=True)
    write_text(folder / MARKER, f"{key} {EXACT_GRADIENTS.name} {MASK_SETTINGS.name}")
