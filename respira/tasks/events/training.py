"""Stage 3 for events: a tagger of frames, and the settings that it has no use for."""

from collections.abc import Iterator
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.events.windows import CONTEXT
from audio_frontend.settings import SAMPLE_RATE
from downstream.events.fitting import fit_and_tag
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.tasks.training import changed, changed_schedules

USED_CLEANING = ("windows", "low_pass_hz", "min_seconds", "keep_level")
UNUSED_SCHEDULE = ("stride", "whole_clips", "l1", "mixup", "valid_fraction", "patience")
UNUSED_SECTIONS = ("fusion", "audit", "report", "decision", "clinical")
WITHOUT_FRAMES = ("descriptors", "codes", "cnn14")
"""The front ends whose output is no even series of measurements."""

fit = fit_and_tag


def write_scores(dataset: Dataset, recipe: Recipe, folder: Folder) -> list[Path]:
    """A system's frames become events only in stage 4."""
    return []


def check(recipe: Recipe) -> None:
    """Refuse whatever would be ignored."""
    if not recipe.clean.windows:
        raise UserError(
            "data.target=events needs a recipe that keeps whole recordings and answers for each frame. "
            "Give --config events, or begin your own with 'extends: events'."
        )
    if unused := next(_unused(recipe), None):
        raise UserError(f"{unused} has no use with data.target=events. Remove it.")
    _check_frames(recipe)


def _unused(recipe: Recipe) -> Iterator[str]:
    yield from (key for key in changed(recipe.clean, "clean") if key.removeprefix("clean.") not in USED_CLEANING)
    yield from changed_schedules(recipe, UNUSED_SCHEDULE)
    for section in UNUSED_SECTIONS:
        yield from changed(getattr(recipe, section), section)
    yield from (key for key in changed(recipe.ensemble, "ensemble") if not key.endswith((".members", ".weights")))
    if recipe.compare:
        yield "compare"
    for name, system in recipe.systems.items():
        if system.train.balance == "source":
            yield f"systems.{name}.train.balance=source"
        if system.train.decay == "plateau":
            yield f"systems.{name}.train.decay=plateau"


def _check_frames(recipe: Recipe) -> None:
    context_ms = CONTEXT * 1000 // SAMPLE_RATE
    if context_ms % recipe.train.frame_ms or not 10 <= recipe.train.frame_ms <= 500:
        allowed = ", ".join(str(ms) for ms in range(10, 501) if context_ms % ms == 0)
        raise UserError(f"train.frame_ms is {recipe.train.frame_ms}. Choose from: {allowed}.")
    for name, system in recipe.systems.items():
        if system.train.frame_ms != recipe.train.frame_ms:
            raise UserError(f"systems.{name}.train.frame_ms: all systems share their frames. Set train.frame_ms.")
    for name, front_end in recipe.front_ends.items():
        if front_end.pool:
            raise UserError(f"features.{name}.pool leaves no frames to find events in. Set it to false.")
        if front_end.augment.count:
            raise UserError(f"features.{name}.augment would move the sounds away from their marks. Remove it.")
        if front_end.rate != SAMPLE_RATE:
            raise UserError(f"features.{name}: events are found at {SAMPLE_RATE} Hz. Set its sample_rate to that.")
        if front_end.kind in WITHOUT_FRAMES:
            raise UserError(f"features.{name}: {front_end.kind} gives no frames to find events in. Use log_mel.")
